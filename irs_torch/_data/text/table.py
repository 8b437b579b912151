"""A file of text as rows of cells, and the columns under its header."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..file_checks import check_file, check_size
from .cells import ANY_UNIT, cleaned, is_missing, is_only_unit, split_unit, unit_in

DELIMITERS = "\t", ";", "|", ",", " "  # a comma may be a decimal mark, so it counts only if those before it do not
LINES_EXAMINED, MOST_TITLES = 100, 2000
BYTES_PER_BYTE = 40  # of memory for a file of short cells, or of words that hold four elements in a digit
_COMMENT = re.compile(r"(?:#(?!N/?[AV]\b)|%|!(?!0[xX])|//)+\s*")
_WORD = re.compile(rf'"[^"]*"|\[[^\]]*\]|\S+(?:\s(?:[\[(][^\d\])]*[\])]|(?:/ )?(?i:{ANY_UNIT})(?!\S)))?')
_HEX = re.compile(r"!?(?:0x)?[0-9a-f]{4,}|!?0x[0-9a-f]+", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:(?:grand )?total|sum|summe|mean|average|avg|mittelwert):?", re.IGNORECASE)
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def checked_text(path: Path, limit: float) -> str | None:
    """In the encoding of its byte-order mark, or UTF-8, or else that of Windows. `None` if it is not text."""
    check_file(path)
    check_size(str(path), BYTES_PER_BYTE * path.stat().st_size, limit)
    data = path.read_bytes()
    try:
        text = data.decode(next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")  # what a logger or DOS leaves at the end
    return None if re.search("[\0-\b]", text) else re.sub("\r+\n|\r", "\n", text)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    comment: bool


class Column(NamedTuple):
    path: Path
    name: str  # with any unit from the row below it
    cells: list[str]
    lines: list[int]

    def at(self, row: int) -> str:
        """For a message."""
        return f"{self.path}, line {self.lines[row]}: {self.cells[row][:80]!r} in the column {self.name[:80]!r}"

    def numbers(self) -> tuple[np.ndarray, str]:
        """With NaN for an empty cell, and the one unit that the header or the cells state, or ""."""
        values, unit = np.empty(len(self.cells)), unit_in(self.name)
        with contextlib.suppress(ValueError):  # plain numbers need no more
            return np.array(self.cells, float), unit
        for row, cell in enumerate(self.cells):
            if (number := split_unit(cell)) is None:
                raise ValueError(f"{self.at(row)} is not a number")
            if number[1] and unit and number[1] != unit:
                raise ValueError(f"{self.at(row)} is in {number[1]}, but the rest is in {unit}")
            values[row], unit = number[0], unit or number[1]
        return values, unit


class Table:
    def __init__(self, path: Path, text: str) -> None:
        self.path, lines = path, text.split("\n")
        stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
        lines[0] = "" if stated else lines[0]
        marks = [_COMMENT.match(line.lstrip()) for line in lines]
        self.delimiter = (
            stated[1] if stated else _delimiter([line for line, mark in zip(lines, marks, strict=True) if not mark])
        )
        bare = [line.lstrip()[mark.end() :] if mark else line for line, mark in zip(lines, marks, strict=True)]
        rows = (Row(first + 1, cells, bool(marks[first])) for first, cells in _split(bare, self.delimiter))
        self.rows = [row for row in rows if row.cells]

    def columns(self, is_header: Callable[[Sequence[str]], bool], spare_cells: bool = False) -> list[Column]:
        """Under the first row that `is_header` and has values below it, or none. Titles above it are left out.

        So are comments, notes of one cell, totals, and repeats of the header. Rows may be longer only if `spare_cells`.
        """
        for at, header in enumerate(self.rows[:MOST_TITLES]):
            words = [cell for cell in header.cells if cell and not _is_number(cell)]
            if len(words) < 2 and any(map(_is_number, header.cells)):  # a setting, such as "Power;10 dBm"
                continue
            names, below = header.cells, at + 1
            if below < len(self.rows) and _holds_units(units := self.rows[below].cells):
                units, below = units + [""] * len(names), below + 1
                names = [
                    f"{name} [{unit.strip('[]()')}]" if unit else name for name, unit in zip(names, units, strict=False)
                ]
            if not is_header(names):
                continue
            repeats = [row.cells for row in self.rows[at:below]]
            body = [
                row
                for row in self.rows[below:]
                if not (row.comment or row.cells in repeats or _is_note(row, len(names)))
            ]
            before_data = itertools.takewhile(lambda row: sum(map(_is_value, row.cells)) < 2, body)
            is_title = any(is_header(row.cells) and not any(map(_is_number, row.cells)) for row in before_data)
            if body and any(map(_is_value, body[0].cells)) and not is_title:
                return self._under(names, header.line, body, spare_cells)
        return []

    def unnamed_columns(self) -> list[Column]:
        """From the first row that holds only values, without the numbers that pandas gives to rows and columns."""
        rows = [row for row in self.rows if not row.comment]
        rows = rows[next((at for at, row in enumerate(rows) if all(map(_is_entry, row.cells))), len(rows)) :]
        numbered = bool(rows) and rows[0].cells == ["", *map(str, range(len(rows[0].cells) - 1))]
        if not (rows := rows[numbered:]):
            raise ValueError(f"{self.path} has no row that holds only values")
        margin = numbered or min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
        return self._under([str(at + 1) for at in range(max(len(row.cells) for row in rows))], 0, rows, True)[margin:]

    def header(self) -> list[str]:
        """The likeliest, for a message."""
        return [column.name for column in self.columns(lambda cells: len(cells) > 1, True) if column.name]

    def _under(self, names: list[str], line: int, body: list[Row], spare_cells: bool) -> list[Column]:
        if len(names) == 1 and self.delimiter == ",":  # then a comma is the decimal mark
            body = [row._replace(cells=[",".join(row.cells)]) for row in body]
        longest = max(body, key=lambda row: len(row.cells))
        unsure = self.delimiter in ", " or not spare_cells
        if (len(longest.cells) > len(names) and unsure) or (len(longest.cells) < len(names) and self.delimiter == " "):
            raise ValueError(
                f"{self.path}, line {longest.line} has {len(longest.cells)} cells, but the header in line {line} has "
                f"{len(names)}. Name every column, and with decimal commas separate the cells by semicolons or tabs"
            )
        lines = [row.line for row in body]
        return [
            Column(self.path, name, [row.cells[at] if at < len(row.cells) else "" for row in body], lines)
            for at, name in enumerate(names)
        ]


def _split(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row's first line, from 0, and its cells. A cell in quotes may have several lines."""
    if delimiter in ("", " "):
        rows = [(at, _WORD.findall(line) if delimiter else [line]) for at, line in enumerate(lines)]
    else:
        csv.field_size_limit(max([csv.field_size_limit(), *map(len, lines)]))  # a word can be longer than its default
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
        rows, first = [], 0
        for cells in reader:
            if reader.line_num > first + 1 and "".join(lines[first : reader.line_num]).count('"') % 2:
                raise ValueError(f"line {first + 1} opens a quotation that never ends")
            rows.append((first, cells))
            first = reader.line_num
    for _, cells in rows:
        cells[:] = map(cleaned, cells)
        while cells and not cells[-1]:
            cells.pop()
    return rows


def _delimiter(lines: list[str]) -> str:
    """The first that parts most lines of data, with a value of its own in a cell. "" for a single column."""
    lines = [line for line in lines if re.search(r"\d", line)][-LINES_EXAMINED:]
    lines = [re.sub(r'"[^"]*"', "0", line).replace('"', "") for line in lines]
    for delimiter in DELIMITERS:
        parted = sum(
            len(cells) > 1 and any(map(_is_value, cells)) and not any(cell.endswith((",", ";")) for cell in cells)
            for _, cells in _split(lines, delimiter)
        )
        if parted and 3 * parted >= len(lines):
            return delimiter
    return next(
        (mark for mark in DELIMITERS[:-1] if lines and all(line.rstrip(" ").endswith(mark) for line in lines)), ""
    )


def _is_number(cell: str) -> bool:
    return not is_missing(cell) and split_unit(cell) is not None


def _is_value(cell: str) -> bool:
    return _is_number(cell) or _HEX.fullmatch(cell) is not None


def _is_entry(cell: str) -> bool:
    return _is_value(cell) or is_missing(cell)


def _is_note(row: Row, columns: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if _SUMMARY.fullmatch(filled[0]):
        return True
    return (columns > 1 and len(filled) == 1 and not _is_value(filled[0])) or not re.search(r"\w", "".join(filled))


def _holds_units(cells: list[str]) -> bool:
    return any(map(is_only_unit, cells)) and not any(map(_is_value, cells))
