"""`--where COLUMN=VALUE`: the rows of a table that are meant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import ChannelFileError, flag
from .cells import HERTZ, split_unit, unit_in
from .columns import Column

SAME = 1e-6  # the relative difference of two numbers that is only the rounding of single precision
MOST_LISTED = 8


@dataclass
class Condition:
    """Several readers may be handed one, and each applies it if it has the column."""

    column: str
    value: str
    applied: bool = False

    def __str__(self) -> str:
        return flag("where", f"{self.column}={self.value}")

    def rows_in(self, column: Column) -> np.ndarray:
        """Whether each cell meets it. Numbers are compared as numbers, and text in any letter case."""
        self.applied = True
        meets = {cell: self._meets(cell, unit_in(column.name)) for cell in column.cells}
        if not any(meets.values()):
            values = [cell for cell in meets if cell]
            listed = ", ".join(values[:MOST_LISTED]) + (f", ... {values[-1]}" if len(values) > MOST_LISTED else "")
            raise ChannelFileError(f"nothing in {column.path} meets {self}: {column.title!r} has {listed}.")
        return np.array([meets[cell] for cell in column.cells])

    def _meets(self, cell: str, unit: str) -> bool:
        found, wanted = split_unit(cell), split_unit(self.value)
        if found is None or wanted is None or math.isnan(wanted[0]):
            return cell.lower() == self.value.lower()
        unit = found[1] or unit or ("Hz" if wanted[1] in HERTZ else "")
        if unit in HERTZ and wanted[1] in HERTZ:
            return math.isclose(found[0] * HERTZ[unit], wanted[0] * HERTZ[wanted[1]], rel_tol=SAME)
        if unit and wanted[1] and unit != wanted[1]:
            return False
        whole = found[0].is_integer() and wanted[0].is_integer()
        return math.isclose(found[0], wanted[0], rel_tol=0 if whole else SAME, abs_tol=1e-12)


def as_conditions(where: Mapping[Any, Any] | str | Sequence[str] | None) -> list[Condition]:
    """From {"theta": 0}, or from texts such as "theta=0"."""
    if isinstance(where, Mapping):
        return [Condition(str(column), str(value)) for column, value in where.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else where or ():
        column, _, value = str(text).rpartition("=")
        if not column.strip():
            raise ValueError(f"--where takes COLUMN=VALUE, as in --where theta=0, not {text!r}")
        conditions.append(Condition(column.strip(), value.strip()))
    return conditions


def check_applied(conditions: Sequence[Condition]) -> None:
    if unused := [condition for condition in conditions if not condition.applied]:
        raise ChannelFileError(f"there is no column {unused[0].column!r} for {unused[0]}.")
