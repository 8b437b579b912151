"""States in a table of text: a row for each, or sweeps across frequency side by side or one below the other."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._files import Column, Condition, Table, flag, picked
from .blocks import blocks_in, stacked
from .codes import rows_of_states
from .roles import MEASURED, is_direction, of_parameter, partners, roles_of
from .sweep import Sweep
from .values import filled, frequencies, magnitudes, phasors


@dataclass(frozen=True)
class TableReader:
    """What the user said of the tables. `named` maps "magnitude" and "phase" to their columns."""

    parameter: str | None
    units: Sequence[str]
    named: dict[str, str]
    where: Sequence[Condition]
    found: set[str] = field(default_factory=set)  # those of the `named` that some table had
    notes: list[str] = field(default_factory=list)  # on the rows that were left out

    def sweeps(self, path: Path, text: str) -> list[Sweep]:
        """One for each state, in the order of the codes. They may hold only magnitudes, or only phases."""
        tables = stacked([(self._checked_columns(table), parameters) for table, parameters in blocks_in(path, text)])
        kept = iter(of_parameter([column.name for columns, _ in tables for column in columns], self.parameter, path))
        sweeps = []
        for columns, parameters in tables:
            wanted = [next(kept) for _ in columns]
            if any(role in MEASURED for role in self._roles(columns, wanted)):
                sweeps += self._sweeps(columns, wanted, parameters)
        if not sweeps:
            raise self._no_header(path, [column.name for column in tables[0][0]])
        return sweeps

    def check_all_found(self) -> None:
        for role in self.named.keys() - self.found:
            raise ValueError(f"no table of states has a column for {flag(role, self.named[role])}")

    def _checked_columns(self, table: Table) -> list[Column]:
        """One row too many would be a state that the board does not have."""
        columns = self._columns(table)
        for row in table.body.doubtful[:1]:
            raise ValueError(
                f"{table.path}, line {row.line}: {next(filter(None, row.cells))!r} may be a state, or else a "
                f"{'comment' if row.mark else 'total'}. Remove that row, or give the state another label"
            )
        self.notes.extend(table.notes())
        return columns

    def _columns(self, table: Table) -> list[Column]:
        """Under a header with the user's names, or with both parts of a complex number, or else with one."""
        for text in self.named.values():
            if columns := table.beside(text):
                return columns
        for wanted in ({"magnitude", "phase"}, {"real", "imaginary"}, {"phase"}, {"magnitude"}):
            if columns := table.columns(lambda names: wanted <= set(roles_of(names))):  # noqa: B023
                return columns
        raise self._no_header(table.path, table.header())

    def _no_header(self, path: Path, names: Sequence[str]) -> ValueError:
        return ValueError(
            f"{path} has no header with a magnitude and a phase, such as 'code,magnitude (dB),phase (deg)', or with "
            f"real and imaginary parts. It has {', '.join(names[:12]) or 'no header with values below'}. "
            "Name or number the columns, as in --magnitude 2 --phase 3"
        )

    def _roles(self, columns: list[Column], wanted: list[bool]) -> list[str]:
        """A column that is measured, but not `wanted` or not the user's, is "unused"."""
        given = {column.number: role for role, text in self.named.items() for column in picked(columns, text)}
        self.found.update(given.values())
        replaced = {*given.values(), *(("real", "imaginary") if given else ())}
        by_name = iter(roles_of([column.name for column, keep in zip(columns, wanted, strict=True) if keep]))
        roles = []
        for column, keep in zip(columns, wanted, strict=True):
            role = next(by_name) if keep else "unused"
            if keep and column.number in given:
                role = given[column.number]
            elif role in ("phase", "(phase)") and is_direction(column):
                role = "direction"
            elif role in replaced:
                role = "unused"
            roles.append(role)
        return roles

    def _sweeps(self, columns: list[Column], wanted: list[bool], parameters: list[Column]) -> list[Sweep]:
        roles = self._roles(columns, wanted)
        roles += ["code" if re.fullmatch("(?i)code|state", column.name) else "" for column in parameters]
        columns = self._selected(columns + parameters)

        def having(*kinds: str) -> list[Column]:
            return [column for column, role in zip(columns, roles, strict=True) if role in kinds]

        polar = not (having("real") and having("imaginary"))
        firsts, seconds = (having("magnitude"), having("phase")) if polar else (having("real"), having("imaginary"))
        firsts, seconds = _paired(firsts, seconds, having("frequency"))
        if not polar:
            values = [
                filled(real)[0] + 1j * filled(imaginary)[0] for real, imaginary in zip(firsts, seconds, strict=True)
            ]
        elif firsts and seconds:
            values = [
                size * phasors(one, self.units)
                for size, one in zip(magnitudes(firsts, self.units), seconds, strict=True)
            ]
        else:
            values = magnitudes(firsts, self.units) or [phasors(column, self.units) for column in seconds]
        lacks = "" if firsts and seconds else "phase" if firsts else "magnitude"
        hertz = frequencies(having("frequency")[0]) if having("frequency") else None
        leading, path = firsts or seconds, columns[0].path
        if len(values) > 1:
            return [
                Sweep(f"{path}, {one.title}", hertz, own, lacks=lacks) for one, own in zip(leading, values, strict=True)
            ]
        states = rows_of_states(values[0], leading[0].lines, having("code"), having("", "(phase)", "direction"), hertz)
        return [
            Sweep(
                f"{path}, {label}" if label else str(path),
                None if hertz is None else hertz[rows],
                values[0][rows],
                lacks=lacks,
            )
            for label, rows in states.items()
        ]

    def _selected(self, columns: list[Column]) -> list[Column]:
        chosen = np.ones(len(columns[0].cells), bool)
        for condition in self.where:
            for column in picked(columns, condition.column)[:1]:
                chosen &= condition.rows_in(column)
        if not chosen.any():
            raise ValueError(f"nothing in {columns[0].path} meets all of {' '.join(map(str, self.where))}")
        return [column.only(np.flatnonzero(chosen)) for column in columns]


def _paired(firsts: list[Column], seconds: list[Column], frequency: list[Column]) -> tuple[list[Column], list[Column]]:
    """The seconds in the order of the firsts. Either may be none."""
    counts = {len(firsts), len(seconds)} - {0}
    order = list(range(len(seconds))) if not (firsts and seconds) else None
    if len(counts) == 1 and order is None:
        order = partners([column.name for column in firsts], [column.name for column in seconds])
    if order is None or len(counts) != 1 or len(frequency) > 1 or (max(counts) > 1 and not frequency):
        everyone = [*firsts, *seconds, *frequency]
        named = (("magnitude", firsts), ("phase", seconds))
        flags = " ".join(flag(role, own[0].title) for role, own in named if own)
        raise ValueError(
            f"{everyone[0].path} must have one magnitude for each phase, with a name that pairs them, and for several "
            f"of them one frequency: {', '.join(repr(column.title) for column in everyone)}. Or choose, as in {flags}"
        )
    return firsts, [seconds[at] for at in order]
