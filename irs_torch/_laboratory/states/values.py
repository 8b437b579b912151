"""The numbers in a column of magnitudes, phases or frequencies, in their units."""

import re
from collections.abc import Sequence

import numpy as np

from ..._data import LOWEST_CARRIER
from ..._files import HERTZ, Column

MAGNITUDE_UNITS, PHASE_UNITS = ("dB", "linear"), ("deg", "rad")
SMALL_GAIN = 1.0  # dB, that an error of calibration can give to a column of losses


def filled(column: Column) -> tuple[np.ndarray, str]:
    values, unit = column.numbers()
    if len(empty := np.flatnonzero(np.isnan(values))):
        raise ValueError(f"{column.at(empty[0])} is not a number")
    return values, unit


def magnitudes(columns: Sequence[Column], units: Sequence[str]) -> list[np.ndarray]:
    """Linear. `units` are the caller's, for those that the table lacks."""
    losses = [column for column in columns if "loss" in column.name.lower()]
    found = []
    for column in columns:
        values, stated = filled(column)
        if stated in ("", *HERTZ):
            stated = "linear" if re.match(r"(mag|abs)\(s", column.name.lower()) else ""
        if _unit(column, stated, units, MAGNITUDE_UNITS) == "dB":
            values = 10 ** (values * (_sign_of_losses(losses) if column in losses else 1) / 20)
        elif column in losses or (values < 0).any():
            raise ValueError(f"{column.at(int(values.argmin()))} cannot be a linear magnitude of the reflection")
        found.append(values)
    return found


def _sign_of_losses(columns: Sequence[Column]) -> int:
    """That makes them gains. People write a loss with either sign, but all of a table with one."""
    decibels = np.concatenate([filled(column)[0] for column in columns])
    if decibels.min() < -SMALL_GAIN and decibels.max() > SMALL_GAIN:
        raise ValueError(
            f"{columns[0].path} has losses from {decibels.min():g} to {decibels.max():g} dB, so their sign is unclear. "
            "Save them as gains, under a name such as 'magnitude (dB)'"
        )
    return -1 if decibels.max() >= -decibels.min() else 1


def phasors(column: Column, units: Sequence[str]) -> np.ndarray:
    phase, stated = filled(column)
    in_degrees = _unit(column, "" if stated in HERTZ else stated, units, PHASE_UNITS) == "deg"
    return np.exp(1j * (np.radians(phase) if in_degrees else phase))


def _unit(column: Column, stated: str, units: Sequence[str], choices: tuple[str, str]) -> str:
    given = next((unit for unit in units if unit in choices), "")
    if given and stated and given not in stated.split():
        raise ValueError(f"{column.path} has the column {column.title!r} in {stated}, but --units says {given}")
    if (given or stated) not in choices:
        raise ValueError(
            f"{column.path} does not say whether the column {column.title!r} is in {' or '.join(choices)}. "
            f"Write that in its header, or add --units {choices[0]} or {choices[1]}; for both columns, as in dB,deg"
        )
    return given or stated


def frequencies(column: Column) -> np.ndarray:
    values, unit = filled(column)
    if unit not in HERTZ and (unit or not values.max() >= LOWEST_CARRIER):
        raise ValueError(
            f"{column.path} gives no unit for the column {column.title!r}. Write it as in 'frequency (GHz)'"
        )
    return values * HERTZ[unit or "Hz"]
