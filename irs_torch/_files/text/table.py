"""The columns of a file of text, under its header or by their places."""

import collections
import itertools
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ..checks import LineError
from .body import Body, body_of, has_value
from .cells import cleaned, is_entry, is_named, is_number, is_only_unit, is_value
from .columns import Column, own_name, picked, places
from .rows import Row, likeliest_delimiter, split_lines, without_comment_marks

MOST_TITLES = 2000
MOST_NAMED = 5


class Table:
    """Its text starts in the line `start` of the file."""

    def __init__(self, path: Path, text: str, start: int = 1) -> None:
        self.path, self.start, lines = path, start, text.split("\n")
        stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
        lines[0] = "" if stated else lines[0]
        self.lines, self._marks = without_comment_marks(lines)
        unmarked = [line for line, mark in zip(self.lines, self._marks, strict=True) if not mark]
        self.delimiter = stated[1] if stated else likeliest_delimiter(unmarked, path)
        if not self.delimiter and not any(is_value(cleaned(line)) for line in unmarked):
            self.delimiter = likeliest_delimiter(self.lines, path)
        self.body = Body([], [], [])  # of the columns that were asked for last
        self.titles: list[Row] = []  # above its `unnamed_columns`
        self._rows: dict[str, list[Row]] = {}

    @property
    def rows(self) -> list[Row]:
        if self.delimiter not in self._rows:
            split = split_lines(self.lines, self.delimiter, self.path, self.start)
            self._rows[self.delimiter] = [Row(at, cells, self._marks[at - self.start]) for at, cells in split if cells]
        return self._rows[self.delimiter]

    def leave_out(self, lines: Collection[int]) -> None:
        self.lines = ["" if at in lines else line for at, line in enumerate(self.lines, self.start)]
        self._rows.clear()

    def notes(self) -> list[str]:
        """For a report, on the rows that are not plainly data."""
        rows = {"Left out of {} as no data: {}.": self.titles + self.body.left_out}
        rows["Read from {} as data, and not as a comment or a total: {}."] = self.body.doubtful
        return [sentence.format(self.path, _listed(own)) for sentence, own in rows.items() if own]

    def named(self, text: str) -> list[Column]:
        """The columns of this name, or else of this number."""
        return picked(self.beside(text), text)

    def beside(self, text: str) -> list[Column]:
        """All columns, if one has this name or number. Or else none."""
        name = own_name(self.path, text)
        if places(name) and picked(columns := self.numbered_columns(), name):
            return columns
        return self.columns(lambda names: any(is_named(one, text) or is_named(one, name) for one in names), True)

    def columns(self, is_header: Callable[[Sequence[str]], bool], spare_cells: bool = False) -> list[Column]:
        """Under the first row that `is_header` and has values below it, or none. Titles above it are left out.

        So are its repeats, and the rows that cannot be data. Rows may be longer only if `spare_cells`.
        """
        found = self._columns(is_header, spare_cells)
        if not found and self.delimiter in (";", "|"):  # which may be part of a label, between commas
            likeliest, self.delimiter = self.delimiter, ","
            try:
                found = self._columns(lambda names: len(names) > 1 and is_header(names), spare_cells)
            except LineError as error:
                if len(error.lines) < len(self.lines) / 2:
                    raise
            self.delimiter = "," if found else likeliest
        return found

    def numbered_columns(self) -> list[Column]:
        """All of them, with the names of the header if there is one. The values start where rows are like the rest."""
        rows = [row for row in self.rows[:MOST_TITLES] if any(map(_has_digit, row.cells))]
        if any(not row.mark and any(map(is_value, row.cells)) for row in rows):
            rows = [row for row in rows if not row.mark]
        if not rows:
            return []
        counts = collections.Counter(len(row.cells) for row in rows)
        width = max(counts, key=lambda count: (counts[count], count))
        rows = [row for row in rows if len(row.cells) == width]
        numeric = [at for at in range(width) if 2 * sum(is_value(row.cells[at]) for row in rows) > len(rows)]
        start = self.rows.index(next((row for row in rows if _is_data([row.cells[at] for at in numeric])), rows[0]))
        while start and _may_be_data(self.rows[start - 1], numeric):
            start -= 1
        for at in range(max(start - 2, 0), start):
            names, below = self._names(at)
            if below == start and len(names) == width and not any(is_value(names[place]) for place in numeric[:1]):
                return self._under(names, self.rows[at].line, self._body(at, below), True)
        return self._under([""] * width, 0, body_of(self.rows[start:], width), True)

    def unnamed_columns(self) -> list[Column]:
        """From the first row that holds only values, without the numbers that pandas gives to rows and columns."""
        has_unmarked = any(not row.mark and all(map(is_entry, row.cells)) for row in self.rows)
        rows = [row for row in self.rows if not (row.mark and has_unmarked)]
        rows = rows[next((at for at, row in enumerate(rows) if all(map(is_entry, row.cells))), len(rows)) :]
        first = rows[0].line if rows else 0
        self.titles = [row for row in self.rows if row.line < first]
        comments = [row for row in self.rows if row.line > first and row.mark and has_unmarked]
        numbered = bool(rows) and rows[0].cells == ["", *map(str, range(len(rows[0].cells) - 1))]
        if not (rows := rows[numbered:]):
            raise ValueError(f"{self.path} has no row that holds only values")
        margin = numbered or min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
        names = [str(at + 1) for at in range(max(len(row.cells) for row in rows))]
        return self._under(names, 0, Body(rows, comments, []), True)[margin:]

    def header(self) -> list[str]:
        """The likeliest, for a message."""
        return [column.name for column in self.columns(lambda cells: len(cells) > 1, True) if column.name]

    def _columns(self, is_header: Callable[[Sequence[str]], bool], spare_cells: bool) -> list[Column]:
        for at, header in enumerate(self.rows[:MOST_TITLES]):
            names, below = self._names(at)
            if not is_header(names):
                continue
            words = [cell for cell in header.cells if cell and not is_number(cell)]
            if len(words) < 2 and any(map(is_number, header.cells)):  # a setting, such as "Power;10 dBm"
                continue
            body = self._body(at, below)
            before_data = itertools.takewhile(lambda row: sum(map(is_value, row.cells)) < 2, body.rows)
            is_title = any(is_header(row.cells) and not any(map(is_number, row.cells)) for row in before_data)
            if body.rows and any(map(is_value, body.rows[0].cells)) and not is_title:
                return self._under(names, header.line, body, spare_cells)
        return []

    def _names(self, at: int) -> tuple[list[str], int]:
        """That row as a header, with the units of the next if it holds those. And the row below both."""
        names = self.rows[at].cells
        if at + 1 == len(self.rows) or not _holds_units(units := self.rows[at + 1].cells):
            return names, at + 1
        pairs = zip(names, units + [""] * len(names), strict=False)
        return [f"{name} [{unit.strip('[]()')}]" if unit else name for name, unit in pairs], at + 2

    def _body(self, header: int, below: int) -> Body:
        repeats = [row.cells for row in self.rows[header:below]]
        return body_of([row for row in self.rows[below:] if row.cells not in repeats], len(repeats[0]))

    def _under(self, names: list[str], line: int, below: Body, spare_cells: bool) -> list[Column]:
        """The header is in this `line`, or there is none if that is 0."""
        self.body = below
        body = below.rows
        if len(names) == 1 and self.delimiter == ",":  # then a comma is the decimal mark
            body = [row._replace(cells=[",".join(row.cells)]) for row in body]
        width = max(len(row.cells) for row in body)
        if self.delimiter == " " and width < len(names):  # names with spaces in them, in aligned columns
            aligned = re.split(r"\s{2,}", self.lines[line - self.start].strip())
            names = aligned if len(aligned) == width else names
        unsure = self.delimiter in ", " or not spare_cells
        if (width > len(names) and unsure) or (width < len(names) and self.delimiter == " "):
            odd = [row for row in body if len(row.cells) > len(names)] or body
            usual = f"the header in line {line} has" if line else "most lines have"
            raise LineError(
                f"{self.path}, line {odd[0].line} has {len(odd[0].cells)} cells, but {usual} {len(names)}. "
                "Name every column, and with decimal commas separate the cells by semicolons or tabs",
                self.path,
                (row.line for row in odd),
            )
        lines = [row.line for row in body]
        return [
            Column(self.path, name, [row.cells[at] if at < len(row.cells) else "" for row in body], lines, at + 1)
            for at, name in enumerate(names)
        ]


def _is_data(cells: list[str]) -> bool:
    """These stand where values do. A damaged number still has digits, and is then refused like any other."""
    return any(map(is_value, cells)) and all(is_entry(cell) or _has_digit(cell) for cell in cells)


def _may_be_data(row: Row, numeric: list[int]) -> bool:
    """A short row of values, or one with a mark and then values in the `numeric` columns."""
    if row.mark:
        return bool(numeric) and all(has_value(row, at) for at in numeric)
    return any(map(is_value, row.cells)) and all(map(is_entry, row.cells))


def _has_digit(cell: str) -> bool:
    return re.search(r"\d", cell) is not None


def _listed(rows: list[Row]) -> str:
    named = [f"line {row.line} ({(row.mark + ', '.join(filter(None, row.cells)))[:30]!r})" for row in rows[:MOST_NAMED]]
    return ", ".join(named) + (f" and {len(rows) - MOST_NAMED} more" if len(rows) > MOST_NAMED else "")


def _holds_units(cells: list[str]) -> bool:
    return any(map(is_only_unit, cells)) and not any(map(is_value, cells))
