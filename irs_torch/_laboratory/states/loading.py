"""`load_states`: gather a sweep for each state, take them at the frequencies, and normalise them."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._files import Condition, as_conditions, check_applied, checked_text, unit_in
from ..._model import Array, as_states
from .codes import check_order
from .halves import completed
from .sweep import SAME, Sweep, as_hertz, gigahertz
from .table import TableReader
from .touchstone import is_touchstone, read_touchstone, sweep_of
from .values import MAGNITUDE_UNITS, PHASE_UNITS

Source = Any  # a path, or a `Network` of scikit-rf


def load_states(
    sources: Source | Sequence[Source],
    *,
    frequency: Array | str | Sequence[str] | None = None,
    parameter: str | None = None,
    metal: Source | None = None,
    empty: Source | None = None,
    units: str | Sequence[str] = (),
    magnitude: str | int | None = None,
    phase: str | int | None = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    max_gb: float = 8.0,
    quiet: bool = False,
) -> Tensor:
    """The `states` of a surface from its measurements, as `irs-solve --states-from` reads them.

    With S for the S-parameter that was measured under each code::

        states = S,    or with a metal plate    states = -(S - empty) / (metal - empty)

    Args:
        sources: One for each code, in the order of the codes: Touchstone files, tables of text, or networks of
            scikit-rf. Or one table with all states, under a header such as "code,magnitude (dB),phase (deg)".
            Magnitudes and phases may be in separate tables.
        frequency: In Hz, or as "5.3GHz". Magnitude and phase are interpolated, and never extrapolated. For
            subcarriers give several, [S], or "5.2GHz:5.4GHz:33". It is needed unless the sources have only one.
        parameter: Such as "S21". It is needed where a source has several.
        metal: The same measurement of a metal plate in place of the surface.
        empty: The same with nothing in its place. It needs `metal`.
        units: For a table that states none: "dB" or "linear", and "deg" or "rad".
        magnitude, phase: The columns that hold them, by name or by number from 1, where the header does not say.
        where: Which rows of a table are meant, such as `{"scan_theta": 0}` or "scan_theta=0".
        max_gb: A file that would take more gigabytes than this to read is refused.
        quiet: Do not print each code with its source to standard error.

    Returns:
        [K] in complex128, or for several frequencies [S, 1, K].

    Example:
        >>> import irs_torch as irs
        >>> with open("cell.csv", "w") as file:
        ...     for line in "code,S11 (dB),phase (deg)", "0,0,0", "1,-20,180":
        ...         print(line, file=file)
        >>> irs.load_states("cell.csv", quiet=True).real.round(decimals=3).tolist()
        [1.0, -0.1]
    """
    conditions = as_conditions(where)
    tables = table_reader(parameter, units, magnitude, phase, conditions)
    states, report = read_states(sources, frequency, metal, empty, tables, max_gb)
    check_applied(conditions)
    if not quiet:
        print(report, file=sys.stderr)
    return states


def table_reader(
    parameter: str | None,
    units: str | Sequence[str],
    magnitude: str | int | None,
    phase: str | int | None,
    where: Sequence[Condition],
) -> TableReader:
    named = {role: str(column) for role, column in (("magnitude", magnitude), ("phase", phase)) if column is not None}
    return TableReader(parameter, _as_units(units), named, where)


def read_states(
    sources: Any, frequency: Any, metal: Any, empty: Any, tables: TableReader, max_gb: float
) -> tuple[Tensor, str]:
    """And the report."""
    if empty is not None and metal is None:
        raise ValueError("--empty needs --metal: the states are -(S - empty) / (metal - empty)")
    hertz = None if frequency is None else as_hertz(frequency)
    sources = [sources] if isinstance(sources, str | os.PathLike) or hasattr(sources, "z0") else list(sources)
    check_order([_name(source) for source in sources])
    each = [_sweeps(source, tables, max_gb) for source in sources]
    in_halves = {own[0].lacks for own in each} == {"magnitude", "phase"} and len(each) == 2
    for own in each if len(each) > 1 and not in_halves else ():
        _only([sweep for sweep in own if sweep.lacks == own[0].lacks])
    sweeps = completed([sweep for own in each for sweep in own])
    references = [_only(completed(_sweeps(one, tables, max_gb))) for one in (metal, empty) if one is not None]
    tables.check_all_found()
    if len(sweeps) < 2:
        raise ValueError(f"found {len(sweeps)} of at least 2 states. Give a file for each, or a table with all of them")
    columns = [_values(sweep, hertz, sweeps + references) for sweep in sweeps + references]
    _check_impedances(sweeps + references, hertz)
    states = np.stack(columns[: len(sweeps)], -1)
    if references:
        plate, nothing = (*columns[len(sweeps) :], 0 * columns[0])[:2]
        if (plate == nothing).any():
            raise ValueError(
                f"{references[0].label} must differ from the empty room, since the states are divided by that"
            )
        states = -(states - nothing[:, None]) / (plate - nothing)[:, None]
    table = as_states(torch.from_numpy(states))
    report = "\n  ".join([_report(states, sweeps, references, hertz), *tables.notes])
    return table[0] if hertz is None or not hertz.ndim else table[:, None], report


def _as_units(units: str | Sequence[str]) -> list[str]:
    found = [unit_in(word) for word in (units.split(",") if isinstance(units, str) else units)]
    counts = [sum(unit in choices for unit in found) for choices in (MAGNITUDE_UNITS, PHASE_UNITS)]
    if max(counts) > 1 or sum(counts) < len(found):
        raise ValueError(f"units must be dB or linear, and deg or rad, as in 'dB,deg', got {units!r}")
    return found


def _name(source: Source) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", ""))


def _sweeps(source: Source, tables: TableReader, max_gb: float) -> list[Sweep]:
    if not isinstance(source, str | os.PathLike):
        if not all(hasattr(source, name) for name in ("f", "s", "z0")):
            raise TypeError(f"a source of states must be a path or a scikit-rf Network, got {type(source).__name__}")
        return [sweep_of(source, f"the network {getattr(source, 'name', None) or 'without a name'}", tables.parameter)]
    path = Path(source)
    text = checked_text(path, max_gb * 1e9, "a Touchstone file")
    return [read_touchstone(path, text, tables.parameter)] if is_touchstone(path, text) else tables.sweeps(path, text)


def _only(sweeps: list[Sweep]) -> Sweep:
    if len(sweeps) > 1:
        raise ValueError(f"one measurement was expected, but a file holds {len(sweeps)}, from {sweeps[0].label} on")
    return sweeps[0]


def _check_impedances(sweeps: list[Sweep], hertz: np.ndarray | None) -> None:
    """At the frequencies that are used, since a simulator's port has another impedance at each."""
    known = [
        (sweep.label, sweep.impedance[:1] if hertz is None else sweep.ohms_at(hertz.ravel()))
        for sweep in sweeps
        if sweep.impedance is not None
    ]
    for label, ohms in known:
        first, wanted = known[0]
        for at in np.flatnonzero(abs(ohms - wanted) > 0.01 * abs(ohms)):
            raise ValueError(
                f"{label} refers to {ohms[at].real:g} ohms, but {first} to {wanted[at].real:g}. Renormalise one"
            )


def _values(sweep: Sweep, hertz: np.ndarray | None, everyone: list[Sweep]) -> np.ndarray:
    """[S]. Without frequencies to take, all sweeps must have the same single one, or none."""
    if hertz is None and sweep.hertz is not None:
        hertz = next(one.hertz[:1] for one in everyone if one.hertz is not None)
        if not np.allclose(sweep.hertz, hertz, rtol=SAME):
            raise ValueError(f"say at which frequency to take the states, as in --frequency 5.3GHz: {sweep.band}")
    values = sweep.values if hertz is None else sweep.at(hertz.ravel())
    if not np.isfinite(values).all():
        raise ValueError(f"{sweep.label} has no finite value there")
    return values


def _report(states: np.ndarray, sweeps: list[Sweep], references: list[Sweep], hertz: np.ndarray | None) -> str:
    """Every code with its source."""
    middle = len(states) // 2
    where = "" if hertz is None else f" at {gigahertz(hertz.ravel()[middle : middle + 1])}"
    where += f" (of {len(states)} frequencies)" * (len(states) > 1)
    where += f", normalised by {' and '.join(sweep.label for sweep in references)}" * bool(references)
    with np.errstate(divide="ignore"):
        decibels, degrees = 20 * np.log10(abs(states[middle])), np.degrees(np.angle(states[middle]))
    lines = [
        f"  code {k}: {decibels[k]:7.2f} dB at {degrees[k]:6.1f} degrees   ({sweep.label})"
        for k, sweep in enumerate(sweeps)
    ]
    return "\n".join([f"The states{where}:", *lines])
