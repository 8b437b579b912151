"""The readings of a log as watts or complex samples, with their axes in our order."""

import re

import numpy as np

from ..._files import HERTZ, ChannelFileError, Column, flag, short, unit_in
from .sources import Source, with_count_first

WATTS = {"": 1.0, "W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12, "fW": 1e-15, "linear": 1.0}
DECIBELS = {"": 0.0, "dBm": 0.0, "dB": 0.0, "dBW": 30.0}  # to add for dBm. A level in plain dB gives the same setting.
OVERLOAD = 1e30  # instruments report 9.9e37 for a reading that they do not have
# Where a unit stands in a name, and what may stand there instead: a receiver's number, or a remark on the readings.
_STATED = re.compile(
    r"[\[(]([^\])]+)[\])]$|(?: in |[ _/])(db\w+|[a-zµμ]?[vw](?:rms|pp)?|[muµμ]a|volts?)$", re.IGNORECASE
)
_REMARK = re.compile(r"[a-z ]*\d+|avg|average|mean|max|min|peak|measured|-", re.IGNORECASE)
_FACTOR = re.compile(r"\d(?:e|\^|\*\*)[-+(]?\d", re.IGNORECASE)
AXES = "tsum"  # patterns, the points of a band, users, antennas


def read_readings(source: Source, count: int, in_dbm: bool, notes: list[str]) -> np.ndarray:
    """[T, S, U, M]. Powers have M = 1."""
    if source.columns:
        _check_decimal_commas(source)
        values = np.stack([_column_in_watts(column, source, in_dbm) for column in source.columns], 1)
        return _in_order(values if source.axes != "t" else values.squeeze(), source, count, in_dbm, notes)
    assert source.variable is not None
    values = source.array
    is_complex = values.dtype.kind == "c"
    most_axes = len(source.axes) or (3 if is_complex else 2)
    if values.dtype.kind not in "iufc" or values.ndim > most_axes or (in_dbm and is_complex):
        wanted = "powers in dBm, [T, U]" if in_dbm else "watts, [T, U], or complex samples, [T, U, M]"
        raise ChannelFileError(f"{source.variable} must hold {wanted}. Name any other axes, as in NAME:tsu")
    values = _in_order(values, source, count, in_dbm, notes)
    if is_complex:
        return values
    unit = unit_in(source.variable.unit) or source.variable.unit or _unit_of(source.variable.leaf)
    return _watts(values.astype(float), unit, in_dbm, source.name)


def _column_in_watts(column: Column, source: Source, in_dbm: bool) -> np.ndarray:
    """A file that is one bare column may have its unit in a title."""
    values, in_cells = column.numbers()
    titles = [" ".join(row.cells) for row in source.table.titles[-1:]] if source.table else []
    unit = _unit_of(column.name) or ("" if in_cells == unit_in(column.name) else in_cells)
    unit = unit or next(map(_unit_of, titles), "")
    return _watts(values, unit, in_dbm, column.title)


def _unit_of(name: str) -> str:
    """Also one that we do not know, as it is written. A frequency in the name says where the power was read."""
    known = unit_in(name)
    stated = _STATED.search(name)
    written = "" if stated is None else (stated[1] or stated[2]).strip()
    if _FACTOR.search(written) and known not in HERTZ:
        return written
    if known:
        return "" if known in HERTZ and re.search(r"\d ?[kmgt]?hz", name.lower()) else known
    return "" if _REMARK.fullmatch(written) else written


def _check_decimal_commas(source: Source) -> None:
    table = None if source.variable is None else source.variable.table
    halves = len(source.columns) == 2 and all(cell.isdecimal() or not cell for cell in source.columns[1].cells)
    if table is not None and table.delimiter == "," and halves:
        raise ChannelFileError(f"{table.path} may have two columns, or one with decimal commas. Use decimal points.")


def _in_order(values: np.ndarray, source: Source, count: int, in_dbm: bool, notes: list[str]) -> np.ndarray:
    axes, keyword = source.axes, "readings_dbm" if in_dbm else "readings"
    if not axes:
        spelled = "t{}" if len(values) == count else "{}t"
        if values.dtype.kind == "c" and values.ndim == 2:
            choices = " or ".join(f"{source.name}:{spelled.format(letter)}" for letter in "ums")
            raise ChannelFileError(f"{short(source.name)} may hold users, antennas or frequencies. Write {choices}")
        values, axes = with_count_first(values, count, source.name), "tum"[: values.ndim]
        if values.ndim == 2 and values.shape[1] > 1:
            band = flag(keyword, f"{source.name}:{spelled.format('s')}")
            notes.append(
                f"{short(source.name)} is taken to hold {values.shape[1]} users. If they are frequencies: {band}"
            )
        if values.ndim == 3:
            notes.append(
                f"{short(source.name)} is taken to hold {values.shape[1]} users and {values.shape[2]} antennas."
            )
    letters = AXES if values.dtype.kind == "c" else AXES[:-1]
    if len(set(axes)) != len(axes) or not {"t"} <= set(axes) <= set(letters) or len(axes) < values.ndim:
        raise ChannelFileError(f"{short(source.name)} needs a letter from {', '.join(letters)} for each axis.")
    axes += "".join(letter for letter in AXES if letter not in axes)
    values = values.reshape(values.shape + (1,) * (4 - values.ndim)).transpose([axes.index(letter) for letter in AXES])
    if len(values) != count:
        raise ChannelFileError(f"{short(source.name)} has {len(values)} readings, but the log has {count} entries.")
    return values


def _watts(values: np.ndarray, unit: str, in_dbm: bool, name: str) -> np.ndarray:
    values = np.where(abs(values) < OVERLOAD, values, np.where(in_dbm and values == -np.inf, values, np.nan))
    known = values[np.isfinite(values)]
    if unit not in (DECIBELS if in_dbm else WATTS):
        if unit in WATTS | DECIBELS:
            other = "--readings" if unit in WATTS else "--readings-dbm"
            raise ChannelFileError(f"{short(name)} is in {unit}, so name it with {other}.")
        raise ChannelFileError(
            f"{short(name)} is in {unit}, which is no unit of power that can be read. Convert it if need be, and "
            "name its unit as one of dBm, dBW, W, mW, uW, nW, pW or fW, as in 'Power (dBm)'."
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
