"""A log whose patterns are numbers, names or angles that point into a codebook."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._files import (
    ChannelFileError,
    Column,
    Table,
    Variable,
    bare_name,
    candidates,
    check_size,
    flag,
    is_named,
    open_variables,
    short,
    some,
    split_unit,
    total_size,
)
from .patterns import Board, holds_codes, read_codes
from .sources import Source, as_column, find

Key = tuple[float | str, ...]
DIGITS = 6  # of a key that count, since a log and its codebook may round an angle differently
_WORD = re.compile(r"[!#\[]?(0x)?[\da-f, ]+\]?", re.IGNORECASE)


class Codebook(NamedTuple):
    path: Path
    name: str  # of its patterns, as NAME[:AXES], or "" if it has nothing else

    @classmethod
    def named(cls, text: str) -> "Codebook":
        """From FILE or FILE:NAME. A path may have colons of its own."""
        ends = [len(text), *(at for at, letter in enumerate(text) if letter == ":")]
        end = next((end for end in ends if Path(text[:end]).is_file()), len(text))
        return cls(Path(text[:end]), text[end + 1 :])

    def look_up(self, pointers: list[Column], board: Board, limit: float, notes: list[str]) -> tuple[np.ndarray, str]:
        """The codes for each row of these columns of the log, [T, N], and how they were found.

        Several columns make one key if the codebook has their names. Otherwise each is a board with a key of its own.
        """
        with open_variables([self.path], limit) as variables:
            boards = 1 if len(pointers) == 1 or self._has_keys(variables, pointers) else len(pointers)
            whose = "" if boards == 1 else f" for {boards} boards, from {pointers[0].title!r} to {pointers[-1].title!r}"
            if boards > 1:
                pointers = [_interleaved(pointers)]
                board = board.shared_by(boards)
            wanted = _keys(pointers)
            if (table := variables[0].table if variables else None) is not None:
                keys, patterns = self._in_table(table, variables, pointers, set(wanted), board.levels)
                notes += table.notes()
            else:
                keys, patterns = self._in_variables(variables, pointers, limit)
            count = len(keys[0].cells) if keys else self._count(patterns, wanted, board)
            codes, spelling = read_codes(patterns, count, np.arange(count), board)
        if keys:
            entries, how = _entries(keys, codes), f"by {' and '.join(repr(key.title) for key in keys)}"
        else:
            first = self._first_number(set(wanted), count)
            entries, how = {(float(first + at),): at for at in range(count)}, f"counted from {first}"
        if unknown := [row for row, key in enumerate(wanted) if key not in entries]:
            raise pointers[0].fault(unknown, f"is not among the {count} entries of {self.path}, {how}")
        found = codes[[entries[key] for key in wanted]].reshape(len(wanted) // boards, -1)
        return found, f"{self.path} ({count} entries {how}, as {spelling}){whose}"

    def _has_keys(self, variables: Sequence[Variable], pointers: list[Column]) -> bool:
        if variables and (table := variables[0].table) is not None:
            return bool(_columns_with(table, pointers))
        return bool(self._key_variables(variables, pointers))

    def _key_variables(self, variables: Sequence[Variable], pointers: list[Column]) -> list[Variable]:
        """They have the log's names, unless the codebook is in the log's own file."""
        found = [one for pointer in pointers for one in candidates(variables, bare_name(pointer.name))[:1]]
        return [] if len(found) < len(pointers) or pointers[0].path.resolve() == self.path.resolve() else found

    def _in_table(
        self, table: Table, variables: Sequence[Variable], pointers: list[Column], wanted: set[Key], levels: int
    ) -> tuple[list[Column], Source]:
        """The columns of keys, if any, and the patterns. Keys have the log's names, or else hold all its values."""
        names = [bare_name(pointer.name) for pointer in pointers]
        columns = _columns_with(table, pointers)
        keys = [next(column for column in columns if is_named(column.name, name)) for name in names if columns]
        columns = [column for column in columns or table.numbered_columns() if any(column.cells)]
        if not keys and len(columns) > 1:
            fitting = [one for one in columns if wanted <= (own := set(_keys([one]))) and len(own) == len(one.cells)]
            keys = [one for one in fitting if _keys([one]) != _keys(fitting[:1])] + fitting[:1]
            if len(keys) > 1:
                raise ChannelFileError(
                    f"{self.path} has several columns that fit. Name one as the log does, {names[0]!r}."
                )
        if self.name:
            return keys, find(variables, self.name, "codebook")[0]
        others = [column for column in columns if column not in keys]
        if not others:
            raise ChannelFileError(f"{self.path} holds no patterns.")
        if len(others) > 1 and not all(holds_codes(column, levels) for column in others):
            titles = " or ".join(repr(column.title) for column in others[:6])
            likeliest = max(others, key=lambda column: sum(len(cell) for cell in column.cells if _WORD.fullmatch(cell)))
            example = flag("codebook", f"{self.path}:{likeliest.title}")
            raise ChannelFileError(f"the patterns of {self.path} may be {titles}. Name them, as in {example}")
        return keys, Source(str(self.path), others, table=table)

    def _in_variables(
        self, variables: Sequence[Variable], pointers: list[Column], limit: float
    ) -> tuple[list[Column], Source]:
        found = self._key_variables(variables, pointers)
        others = [one for one in variables if one not in found and (len(one.extents) > 1 or one.raw)]
        if not self.name and len(others) != 1:
            example = flag("codebook", f"{self.path}:{others[0].name if others else 'NAME'}")
            raise ChannelFileError(
                f"{self.path} has {some(variables) if variables else 'nothing'}. Name the patterns, as in {example}"
            )
        (patterns,) = find(variables, self.name or others[0].name, "codebook")
        check_size(str(self.path), total_size([*found, *filter(None, [patterns.variable])]), limit)
        return [as_column(Source(one.name, [], one)) for one in found], patterns

    def _count(self, patterns: Source, wanted: list[Key], board: Board) -> int:
        """The entries are the lines of a text. In a matrix they lie along the end that fits the log and the board."""
        if patterns.columns:
            return len(patterns.columns[0].cells)
        shape = patterns.array.shape
        if "t" in patterns.axes:
            return shape[patterns.axes.index("t")]
        largest = max((key[0] for key in wanted if isinstance(key[0], float)), default=0)
        ends = {end for end in (shape[0], shape[-1]) if board.elements in (None, math.prod(shape) // end)}
        ends = {end for end in ends if end >= largest}
        if len(ends) > 1:
            rows, columns = (flag("codebook", f"{self.path}:{patterns.name}:{axes}") for axes in ("tn", "nt"))
            raise ChannelFileError(
                f"{short(patterns.name)} has shape {list(shape)}. If its rows are the patterns, write {rows}, "
                f"and if its columns are, {columns}"
            )
        return ends.pop() if ends else shape[0]

    def _first_number(self, wanted: set[Key], count: int) -> int:
        if ((0,) in wanted) == ((count,) in wanted):
            raise ChannelFileError(
                f"{self.path} has no column with the log's values, and those do not count its {count} patterns either "
                "from 0 or from 1 to the last. Give it such a column, with the name that the log has for it."
            )
        return 0 if (0,) in wanted else 1


def _columns_with(table: Table, pointers: list[Column]) -> list[Column]:
    """All, if the header has the names of these. Or else none."""
    names = [bare_name(pointer.name) for pointer in pointers]
    return table.columns(lambda header: all(any(is_named(one, name) for one in header) for name in names), True)


def _interleaved(columns: list[Column]) -> Column:
    """One column with all their cells, row by row."""
    cells = [cell for row in zip(*(column.cells for column in columns), strict=True) for cell in row]
    lines = [line for line in columns[0].lines for _ in columns]
    return columns[0]._replace(name=" or ".join(column.title for column in columns), cells=cells, lines=lines)


def _keys(columns: Sequence[Column]) -> list[Key]:
    def key(cell: str) -> float | str:
        if (number := split_unit(cell)) is None or not math.isfinite(number[0]):
            return "".join(cell.lower().split())
        return number[0] if number[0].is_integer() else float(f"{round(number[0], 9):.{DIGITS}g}")

    return list(zip(*(map(key, column.cells) for column in columns), strict=True))


def _entries(keys: list[Column], codes: np.ndarray) -> dict[Key, int]:
    entries: dict[Key, int] = {}
    for row, key in enumerate(_keys(keys)):
        if not np.array_equal(codes[entries.setdefault(key, row)], codes[row]):
            raise ChannelFileError(f"{keys[0].at(row)} comes a second time, with another pattern.")
    return entries
