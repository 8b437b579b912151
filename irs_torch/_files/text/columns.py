"""One column of a table, and the ways in which a user names some."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..checks import LineError
from .cells import is_named, split_unit, unit_in


class Column(NamedTuple):
    path: Path
    name: str  # with any unit from the row below it
    cells: list[str]
    lines: list[int]
    number: int = 0  # its place in the table, from 1

    @property
    def title(self) -> str:
        """What a flag can call it."""
        return self.name or str(self.number)

    def at(self, row: int) -> str:
        """For a message."""
        return f"{self.path}, line {self.lines[row]}: {self.cells[row][:80]!r} in the column {self.title[:80]!r}"

    def fault(self, rows: Sequence[int] | np.ndarray, what: str) -> LineError:
        """The error for these cells. It says `what` is wrong with the first."""
        return LineError(f"{self.at(rows[0])} {what}", self.path, (self.lines[row] for row in rows))

    def only(self, rows: Sequence[int] | np.ndarray) -> "Column":
        return self._replace(cells=[self.cells[row] for row in rows], lines=[self.lines[row] for row in rows])

    def numbers(self) -> tuple[np.ndarray, str]:
        """With NaN for an empty cell, and the one unit that the header or the cells state, or ""."""
        values, unit = np.empty(len(self.cells)), unit_in(self.name)
        with contextlib.suppress(ValueError):  # plain numbers need no more
            return np.array(self.cells, float), unit
        for row, cell in enumerate(self.cells):
            if (number := split_unit(cell)) is None:
                wrong = [at for at, other in enumerate(self.cells) if split_unit(other) is None]
                raise self.fault(wrong, "is not a number")
            if number[1] and unit and number[1] != unit:
                raise ValueError(f"{self.at(row)} is in {number[1]}, but the rest is in {unit}")
            values[row], unit = number[0], unit or number[1]
        return values, unit


def own_name(path: Path, text: str) -> str:
    """Without the file in front, as in "log.Power" or "log.csv.Power", if that is this one."""
    fronts = str(path), str(path.with_suffix("")), path.name, path.stem
    return next((text[len(front) + 1 :] for front in fronts if text.lower().startswith(f"{front.lower()}.")), text)


def places(text: str) -> range:
    """Of the columns that a number, or a range such as "2-17", counts from 1. Empty for any other text."""
    match = re.fullmatch(r"([1-9]\d{0,8})(?:-([1-9]\d{0,8}))?", text)
    return range(int(match[1]) - 1, int(match[2] or match[1])) if match else range(0)


def picked(columns: Sequence[Column], text: str) -> list[Column]:
    """Those of a table's columns that have this name, or else this number."""
    if not columns:
        return []
    for name in (text, own_name(columns[0].path, text)):
        exact = [column for column in columns if column.name.lower() == name.lower()]
        if found := exact or [column for column in columns if is_named(column.name, name)]:
            return found
        if (numbers := places(name)) and numbers.stop <= len(columns):
            return [columns[at] for at in numbers]
    return []
