"""From the names that `irs-solve` was given to the indices and the readings of a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..file_checks import ChannelFileError, check_size
from ..files import CompanionReader, Variable, open_variables, short, total_size
from ..text import is_missing
from .sources import Source, common_count, find, with_count_first
from .spelling import read_patterns

WATTS = {"": 1.0, "W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "linear": 1.0}
DECIBELS = {"": 0.0, "dBm": 0.0, "dB": 0.0, "dBW": 30.0}  # to add for dBm. A level in plain dB gives the same setting.
OVERLOAD = 1e30  # instruments report 9.9e37 for a reading that they do not have


@dataclass(frozen=True)
class LogWishes:
    patterns: str
    readings: Sequence[str]  # one for each user, or one for all
    in_dbm: bool
    levels: int | None  # or `None` if the variable `states` says
    grid: tuple[int, int] | None
    max_gb: float
    per_element: Mapping[str, str | None]


@dataclass(frozen=True)
class Log:
    indices: np.ndarray  # [T, N]
    readings: np.ndarray  # watts, [T, U], or complex samples, [T, U, M]
    unread: int  # patterns without any reading, which are left out of both
    companions: dict[str, Any]
    report: str


def load_log(paths: Sequence[Path], wishes: LogWishes) -> Log:
    limit, keyword = wishes.max_gb * 1e9, "readings_dbm" if wishes.in_dbm else "readings"
    with open_variables(paths, limit) as variables:
        patterns = find(variables, wishes.patterns, "patterns")
        heard = [find(variables, name, keyword) for name in wishes.readings]
        used: list[Variable] = [source.variable for source in (patterns, *heard) if source.variable is not None]
        check_size("the log", total_size(used), limit)
        count = common_count(patterns, heard[0])
        parts = [_readings(source, count, wishes.in_dbm) for source in heard]
        if len({part.shape[2:] for part in parts}) > 1:
            raise ChannelFileError("the readings of all users must be of one kind, with the same antennas.")
        readings, reader = np.concatenate(parts, 1), CompanionReader(variables, used, limit, True, wishes.grid)

        kept = np.isfinite(readings).reshape(count, -1).any(1) & _has_pattern(patterns, count)
        if not kept.any():
            raise ChannelFileError(f"no pattern has a reading in {', '.join(map(short, wishes.readings))}.")
        levels = wishes.levels or reader.count_states(wishes.per_element["states"] or "")
        indices, spelling = _indices(patterns, count, kept, levels, wishes.grid)
        sizes = {"b": 1, "u": readings.shape[1], "n": indices.shape[1]}
        companions = {name: reader.named(name, text, sizes) for name, text in wishes.per_element.items() if text}
    antennas = f", M={readings.shape[2]}" if readings.ndim > 2 else ""
    heading = f"Read {', '.join(map(str, paths[:4]))} as {count} patterns in {spelling}"
    heading += f"   (N={sizes['n']}, K={levels}, U={sizes['u']}{antennas})"
    return Log(indices, readings[kept], int((~kept).sum()), companions, "\n  ".join([heading, *reader.notes]))


def _readings(source: Source, count: int, in_dbm: bool) -> np.ndarray:
    if source.columns:
        _check_decimal_commas(source)
        users = [_watts(*column.numbers(), in_dbm, column.name) for column in source.columns]
        return with_count_first(np.stack(users, 1), count, source.name)
    assert source.variable is not None
    values = source.array
    if (
        values.dtype.kind not in "iufc"
        or values.ndim > (3 if values.dtype.kind == "c" else 2)
        or (in_dbm and values.dtype.kind == "c")
    ):
        wanted = "powers in dBm, [T, U]" if in_dbm else "watts, [T, U], or complex samples, [T, U, M]"
        raise ChannelFileError(f"{source.variable} must hold {wanted}.")
    values = _in_order(values, source, count)
    return (
        values
        if values.dtype.kind == "c"
        else _watts(values[..., 0].astype(float), source.variable.unit, in_dbm, source.name)
    )


def _check_decimal_commas(source: Source) -> None:
    table = None if source.variable is None else source.variable.table
    halves = len(source.columns) == 2 and all(cell.isdecimal() or not cell for cell in source.columns[1].cells)
    if table is not None and table.delimiter == "," and halves:
        raise ChannelFileError(f"{table.path} may have two columns, or one with decimal commas. Use decimal points.")


def _in_order(values: np.ndarray, source: Source, count: int) -> np.ndarray:
    """[T, U, M]."""
    axes = source.axes
    if not axes:
        if values.dtype.kind == "c" and values.ndim == 2:
            spelled = "t{}" if len(values) == count else "{}t"
            choices = " or ".join(f"{source.name}:{spelled.format(letter)}" for letter in "um")
            raise ChannelFileError(f"{short(source.name)} may hold several users or several antennas. Write {choices}")
        values, axes = with_count_first(values, count, source.name), "tum"[: values.ndim]
    letters = set("tum" if values.dtype.kind == "c" else "tu")
    if len(set(axes)) != len(axes) or not {"t"} <= set(axes) <= letters or len(axes) < values.ndim:
        raise ChannelFileError(f"{short(source.name)} needs a letter from {', '.join(sorted(letters))} for each axis.")
    axes += "".join(letter for letter in "um" if letter not in axes)
    values = values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose([axes.index(letter) for letter in "tum"])
    if len(values) != count:
        raise ChannelFileError(f"{short(source.name)} has {len(values)} readings, but the log has {count} entries.")
    return values


def _watts(values: np.ndarray, unit: str, in_dbm: bool, name: str) -> np.ndarray:
    values = np.where(abs(values) < OVERLOAD, values, np.where(in_dbm and values == -np.inf, values, np.nan))
    known = values[np.isfinite(values)]
    if unit not in (DECIBELS if in_dbm else WATTS):
        other = "--readings" if unit in WATTS else "--readings-dbm" if unit in DECIBELS else None
        raise ChannelFileError(
            f"{short(name)} is in {unit}, " + (f"so name it with {other}." if other else "which is no power.")
        )
    if not in_dbm and (known < 0).any():
        raise ChannelFileError(
            f"{short(name)} has negative values, so it is not in watts. If in dBm, use --readings-dbm."
        )
    if in_dbm and known.size and not unit and ((known >= 0) & (known < 0.1)).all():
        raise ChannelFileError(
            f"{short(name)} lies between 0 and {known.max():g}, as watts would. If so, use --readings."
        )
    with np.errstate(over="ignore"):
        return 10 ** ((values + DECIBELS[unit] - 30) / 10) if in_dbm else values * WATTS[unit]


def _has_pattern(patterns: Source, count: int) -> np.ndarray:
    """A row without one may be a mean below the log."""
    if not patterns.columns:
        return np.ones(count, bool)
    return np.array(
        [not all(map(is_missing, cells)) for cells in zip(*(column.cells for column in patterns.columns), strict=True)]
    )


def _indices(
    patterns: Source, count: int, kept: np.ndarray, levels: int, grid: tuple[int, int] | None
) -> tuple[np.ndarray, str]:
    """Of the rows that are `kept`, and how they were spelled."""
    rows, elements, columns = np.flatnonzero(kept), None if grid is None else grid[0] * grid[1], patterns.columns
    if len(columns) == 1:
        cells = [columns[0].cells[row] for row in rows]
        indices, spelling = read_patterns(cells, levels, elements, lambda at: columns[0].at(rows[at]))
    else:
        values = np.stack([column.numbers()[0] for column in columns], 1) if columns else patterns.array
        values = with_count_first(values, count, patterns.name)[kept].reshape(len(rows), -1)
        indices, spelling = values, "the rows of a matrix"
        if values.dtype.kind in "USO":
            cells = [
                " ".join(part.decode("latin-1") if isinstance(part, bytes) else str(part) for part in row)
                for row in values
            ]
            indices, spelling = read_patterns(
                cells, levels, elements, lambda at: f"pattern {rows[at] + 1} of {short(patterns.name)}"
            )
    if indices.dtype.kind == "c" or (wrong := ~np.isin(indices, np.arange(levels))).any():
        found = (
            "complex numbers"
            if indices.dtype.kind == "c"
            else f"{indices[wrong][0]:g} in pattern {rows[wrong.any(1)][0] + 1}"
        )
        raise ChannelFileError(f"{short(patterns.name)} must hold codes from 0 to {levels - 1}, but has {found}.")
    if elements not in (None, indices.shape[1]):
        raise ChannelFileError(f"the patterns have {indices.shape[1]} elements, but --grid has {elements}.")
    return indices.astype(np.int64), spelling
