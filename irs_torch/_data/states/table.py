"""States in a table of text: a row for each, or sweeps across frequency side by side or one below the other."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ..paths import LOWEST_CARRIER
from ..text import HERTZ, Column, Table, split_unit
from .sweep import Sweep

MAGNITUDE_UNITS, PHASE_UNITS = ("dB", "linear"), ("deg", "rad")
# What a column holds, by the first of these that its name has. One in brackets counts only if there is no other.
_ROLES = [
    ("impedance", r"imped|(?<![a-z])imp(?![a-z])|ohm"),
    ("real", r"(?<![a-z])re(al)?(?![a-z])"),
    ("imaginary", r"(?<![a-z])im(ag(inary)?)?(?![a-z])"),
    ("phase", r"phase|(?<![a-z])(c?ang|arg|ph|pha)(?![a-z])|∠"),
    ("magnitude", r"(?<![a-z])(log|lin)?mag|ampl|(?<![a-z])(amp|abs)(?![a-z])|betrag|loss|\|.*\||db(?![a-z])"),
    ("(phase)", r"angle|winkel|deg|°|(?<![a-z])g?rad(?![a-z])"),
    ("frequency", r"freq|hz(?![a-z])|^f$"),
    ("code", r"(?<![a-z])(code|state|index|bits?|level|zustand)(?![a-z])"),
    ("(magnitude)", r"(?<![a-z])s[ (]*\d|gamma|γ|refl|gain|(?<![a-z])lin"),  # noqa: RUF001
]


def sweeps_in(table: Table, parameter: str | None, units: Sequence[str]) -> list[Sweep]:
    """One for each state, in the order of the codes. `units` are the caller's, for those that the table lacks."""
    columns = table.columns(lambda names: _parts(_roles(names)) is not None)
    if not columns:
        raise ValueError(
            f"{table.path} has no header with a magnitude and a phase, such as 'code,magnitude (dB),phase (deg)', or "
            f"with real and imaginary parts. It has {', '.join(table.header()[:12]) or 'no header with values below'}"
        )
    columns = _of_parameter(columns, parameter)
    roles = _roles([column.name for column in columns])
    firsts, seconds, frequency, codes = (
        [column for column, role in zip(columns, roles, strict=True) if role == wanted]
        for wanted in (*(_parts(roles) or ("none", "none")), "frequency", "code")
    )
    if not firsts or len(firsts) != len(seconds) or len(frequency) > 1 or (len(firsts) > 1 and not frequency):
        names = ", ".join(repr(column.name) for column in (*firsts, *seconds, *frequency))
        raise ValueError(
            f"{table.path} must have one magnitude for each phase, and for several of them a frequency: {names}"
        )
    polar = _parts(roles) == ("magnitude", "phase")
    values = [
        _polar(*pair, units) if polar else _filled(pair[0])[0] + 1j * _filled(pair[1])[0]
        for pair in zip(firsts, seconds, strict=True)
    ]
    hertz = _hertz(frequency[0]) if frequency else None
    if len(values) > 1:
        return [Sweep(f"{table.path}, {column.name}", hertz, own) for column, own in zip(firsts, values, strict=True)]
    others = [column for column, role in zip(columns, roles, strict=True) if role in ("", "(phase)")]
    states = _rows_of_states(firsts[0].lines, codes, others, hertz)
    return [
        Sweep(
            ", ".join(filter(None, [str(table.path), label])), None if hertz is None else hertz[rows], values[0][rows]
        )
        for label, rows in states.items()
    ]


def _roles(names: Sequence[str]) -> list[str]:
    roles = [next((role for role, words in _ROLES if re.search(words, name.lower())), "") for name in names]
    return [role if role.strip("()") in roles else role.strip("()") for role in roles]


def _parts(roles: Sequence[str]) -> tuple[str, str] | None:
    return next((pair for pair in (("real", "imaginary"), ("magnitude", "phase")) if set(pair) <= set(roles)), None)


def _of_parameter(columns: list[Column], parameter: str | None) -> list[Column]:
    """Without those that name another S-parameter."""

    def named(text: str) -> str:
        match = re.search(r"(?<![a-z])s(\d,?\d|\([^()]*,[^()]*\))", text.lower().replace(" ", "_"))
        return re.sub(r"[\W_]", "", match[0]).upper() if match else ""

    found = sorted({named(column.name) for column in columns} - {""})
    wanted = named(parameter or "")
    if (parameter is None and len(found) > 1) or (parameter is not None and found and wanted not in found):
        raise ValueError(
            f"{columns[0].path} holds {' and '.join(found)}. Say which is the reflection, with --parameter"
        )
    return [column for column in columns if parameter is None or named(column.name) in ("", wanted)]


def _filled(column: Column) -> tuple[np.ndarray, str]:
    values, unit = column.numbers()
    if len(empty := np.flatnonzero(np.isnan(values))):
        raise ValueError(f"{column.at(empty[0])} is not a number")
    return values, unit


def _polar(magnitudes: Column, phases: Column, units: Sequence[str]) -> np.ndarray:
    (magnitude, stated), (phase, angular) = _filled(magnitudes), _filled(phases)
    stated = (
        stated if stated not in ("", *HERTZ) else "linear" * bool(re.match(r"(mag|abs)\(s", magnitudes.name.lower()))
    )
    is_loss = "loss" in magnitudes.name.lower()
    if _unit(magnitudes, stated, units, MAGNITUDE_UNITS) == "dB":
        magnitude = 10 ** ((-magnitude if is_loss and (magnitude >= 0).all() else magnitude) / 20)
    elif is_loss or (magnitude < 0).any():
        raise ValueError(f"{magnitudes.at(int(magnitude.argmin()))} cannot be a linear magnitude of the reflection")
    in_degrees = _unit(phases, "" if angular in HERTZ else angular, units, PHASE_UNITS) == "deg"
    return magnitude * np.exp(1j * (np.radians(phase) if in_degrees else phase))


def _unit(column: Column, stated: str, units: Sequence[str], choices: tuple[str, str]) -> str:
    given = next((unit for unit in units if unit in choices), "")
    if given and stated and given not in stated.split():
        raise ValueError(f"{column.path} has the column {column.name!r} in {stated}, but --units says {given}")
    if (given or stated) not in choices:
        raise ValueError(
            f"{column.path} does not say whether the column {column.name!r} is in {' or '.join(choices)}. "
            f"Write that in its header, or add --units {choices[0]} or {choices[1]}; for both columns, as in dB,deg"
        )
    return given or stated


def _hertz(column: Column) -> np.ndarray:
    values, unit = _filled(column)
    if unit not in HERTZ and (unit or not values.max() >= LOWEST_CARRIER):
        raise ValueError(
            f"{column.path} gives no unit for the column {column.name!r}. Write it as in 'frequency (GHz)'"
        )
    return values * HERTZ[unit or "Hz"]


def _rows_of_states(
    lines: list[int], codes: list[Column], others: list[Column], hertz: np.ndarray | None
) -> dict[str, list[int]]:
    """Each state's label and rows. Where frequencies repeat, the remaining columns tell the states apart."""
    if hertz is not None and len(set(hertz)) == len(hertz):
        return {"": list(range(len(lines)))}
    keys = codes or [
        column for column in others if len(set(column.cells)) > 1 and hertz is not None and len(set(hertz)) > 1
    ]
    states: dict[str, list[int]] = {}
    for row, line in enumerate(lines):
        label = ", ".join(f"{column.name} {column.cells[row]}" for column in keys)
        states.setdefault(label or ("" if hertz is not None and len(set(hertz)) > 1 else f"line {line}"), []).append(
            row
        )
    if twice := [rows for rows in states.values() if len(rows) > 1 and hertz is None]:
        raise ValueError(f"{codes[0].at(twice[0][1])} comes a second time")
    if len(codes) != 1:
        return states
    order = _code_order(codes[0], [codes[0].cells[rows[0]] for rows in states.values()])
    return dict(list(states.items())[at] for at in order)


def _code_order(column: Column, cells: list[str]) -> list[int]:
    """By the codes, in decimal, binary or hexadecimal, if they count the states. Or else as the rows come."""
    decimal = [(split_unit(cell) or (np.nan,))[0] for cell in cells]
    spellings = [decimal, *([_integer(cell, base) for cell in cells] for base in (2, 16))]
    for numbers in spellings:
        if sorted(numbers) == list(range(len(cells))):
            return np.argsort(numbers).tolist()
    if np.isnan(decimal).sum() == 1 and np.isnan(decimal[-1]):
        raise ValueError(f"{column.at(-1)} is no number, as the other codes are. Remove that row if it is no state")
    from_one = sorted(decimal) == list(range(1, len(cells) + 1))
    if np.isfinite(decimal).all():
        outcome = "So index 0 is its code 1" if from_one else "So the indices count its rows"
        message = f"The column {column.name!r} of {column.path} does not count from 0 to {len(cells) - 1}. {outcome}."
        warnings.warn(message, RuntimeWarning, stacklevel=7)
    return np.argsort(decimal).tolist() if from_one else list(range(len(cells)))


def _integer(cell: str, base: int) -> float:
    try:
        return int(cell, base)
    except ValueError:
        return np.nan
