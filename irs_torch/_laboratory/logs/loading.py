"""From the names that `irs-solve` was given to the indices and the readings of a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._files import (
    MOST_TORN,
    ChannelFileError,
    CompanionReader,
    Condition,
    LineError,
    Table,
    Variable,
    check_size,
    flag,
    open_variables,
    own_name,
    short,
    total_size,
    with_joined_parts,
)
from .codebook import Codebook
from .patterns import Board, read_codes
from .readings import read_readings
from .recording import Recording, joined, rows_with_a_pattern, selected, side_by_side
from .sources import Source, as_columns, common_count, find, tables_in

LEAST_SHARED = 0.9  # of the patterns, in the files of receivers that listened together


@dataclass(frozen=True)
class LogWishes:
    patterns: str
    readings: Sequence[str]  # one for each user, or one for all
    in_dbm: bool
    levels: int | None  # or `None` if the variable `states` says
    grid: tuple[int, int] | None
    max_gb: float
    per_element: Mapping[str, str | None]
    codebook: Codebook | None = None
    where: Sequence[Condition] = ()

    @property
    def keyword(self) -> str:
        return "readings_dbm" if self.in_dbm else "readings"


@dataclass(frozen=True)
class Log:
    indices: np.ndarray  # [T, N]
    readings: np.ndarray  # watts, [T, U], or complex samples, [T, U, M]. For a band, S is in front.
    band: bool
    unread: int  # patterns without any reading, which are left out of both
    companions: dict[str, Any]
    report: str


def load_log(paths: Sequence[Path], wishes: LogWishes) -> Log:
    """A few torn lines are left out, and the report names them."""
    torn: dict[Table, set[int]] = {}
    first_fault: dict[Table, LineError] = {}
    with open_variables(paths, wishes.max_gb * 1e9) as stored:
        variables = with_joined_parts(stored, [*wishes.readings, *filter(None, wishes.per_element.values())])
        while True:
            try:
                return _load(paths, variables, wishes, torn, first_fault)
            except LineError as error:
                table = next((table for table in tables_in(variables) if table.path == error.path), None)
                if table is None:
                    raise
                before = torn.get(table, set())
                if error.lines <= before or len(before | error.lines) > MOST_TORN * len(table.lines):
                    raise
                first_fault.setdefault(table, error.with_traceback(None))
                torn[table] = before | error.lines
                table.leave_out(error.lines)


def _load(
    paths: Sequence[Path],
    variables: Sequence[Variable],
    wishes: LogWishes,
    torn: Mapping[Table, set[int]],
    first_fault: Mapping[Table, LineError],
) -> Log:
    limit, parts = wishes.max_gb * 1e9, _parts(variables, wishes)
    for sources in parts:
        for table, fault in first_fault.items():  # without the line, rows of two files would no longer match
            if {source.table is table for source in sources} == {True, False}:
                raise fault
    used = [source.variable for sources in parts for source in sources if source.variable is not None]
    check_size("the log", total_size(used), limit)
    reader = CompanionReader(variables, used, limit, True, wishes.grid)
    levels = wishes.levels or reader.count_states(wishes.per_element["states"] or "")
    board = Board(levels, None if wishes.grid is None else wishes.grid[0] * wishes.grid[1])
    recordings = [_recording(sources, variables, wishes, board, reader.notes) for sources in parts]
    codes, readings, unread, spelling = joined(recordings)
    if len(parts) > 1:
        _check_receivers(parts, min(len(one.codes) for one in recordings) / len(codes), wishes)
        reader.notes.append(f"Each file is a receiver: {', '.join(str(own[0].columns[0].path) for own in parts)}.")
    for table in dict.fromkeys(source.table for sources in parts for source in sources if source.table):
        reader.notes += table.notes()
    for table, lines in torn.items():
        listed = ", ".join(map(str, sorted(lines)[:10])) + (f" and {len(lines) - 10} more" if len(lines) > 10 else "")
        reader.notes.append(f"Left out as torn: line{'s' if len(lines) > 1 else ''} {listed} of {table.path}.")

    _, points, users, antennas = readings.shape
    sizes = {"b": 1, "u": users, "n": codes.shape[1]} | ({"s": points} if points > 1 else {})
    companions = reader.options(wishes.per_element, sizes, levels)
    shown = {"N": codes.shape[1], "K": levels, "U": users}
    shown |= {"M": antennas} if np.iscomplexobj(readings) else {}
    shown |= {"S": points} if points > 1 else {}
    heading = f"Read {', '.join(map(str, paths[:4]))} as {len(codes) + unread} patterns in {spelling}"
    heading += f"   ({', '.join(f'{letter}={size}' for letter, size in shown.items())})"
    readings = readings if np.iscomplexobj(readings) else readings[..., 0]
    readings = readings.swapaxes(0, 1) if points > 1 else readings[:, 0]
    return Log(codes, readings, points > 1, unread, companions, "\n  ".join([heading, *dict.fromkeys(reader.notes)]))


def _parts(variables: Sequence[Variable], wishes: LogWishes) -> list[list[Source]]:
    """Each is some patterns, and then their readings. Where several files have patterns, each has its own."""
    patterns = find(variables, wishes.patterns, "patterns")
    heard = [source for name in wishes.readings for source in find(variables, name, wishes.keyword)]
    if len(patterns) == 1:
        return [[*patterns, *heard]]
    own = {source.table: source for source in patterns}
    if strays := [source for source in heard if source.table not in own]:
        path = patterns[0].columns[0].path
        raise ChannelFileError(
            f"several files have a column {short(wishes.patterns)}. Say which goes with {short(strays[0].name)}, "
            f"as in {flag('patterns', f'{path}.{wishes.patterns}')}"
        )
    return [[own[source.table], source] for source in heard]


def _check_receivers(parts: list[list[Source]], shared: float, wishes: LogWishes) -> None:
    """Files with different patterns may as well be the pieces of one receiver's log."""
    names = [(source.columns[0].path, source.name) for _, source in parts]
    if shared < LEAST_SHARED and all(own_name(path, name) == name for path, name in names):
        flags = " ".join(flag(wishes.keyword, f"{path}.{name}") for path, name in names)
        raise ChannelFileError(
            "the files have different patterns. If they are pieces of one receiver's log, join them into one file. "
            f"If each is a receiver, write {flags}"
        )


def _recording(
    sources: list[Source], variables: Sequence[Variable], wishes: LogWishes, board: Board, notes: list[str]
) -> Recording:
    patterns, *heard = sources
    count = common_count(patterns, heard[0])
    readings = side_by_side([read_readings(source, count, wishes.in_dbm, notes) for source in heard])
    chosen, points = selected(wishes.where, variables, sources, readings.shape)
    if not (chosen.all() and points.all()):
        band = f", at {points.sum()} of {len(points)} points of the band" if len(points) > 1 else ""
        notes.append(f"--where keeps {chosen.sum()} of {count} patterns{band}.")
    if points.sum() > 1:
        one = flag("where", f"s={np.flatnonzero(points)[points.sum() // 2] + 1}")
        notes.append(f"Each of {points.sum()} points is fitted, and all share one setting. For one point: {one}")
    readings = readings[:, points]
    rows = np.flatnonzero(chosen & np.isfinite(readings).any((1, 2, 3)) & rows_with_a_pattern(patterns, count))
    if not len(rows):
        raise ChannelFileError(f"no pattern has a reading in {', '.join(map(short, wishes.readings))}.")
    if wishes.codebook is None:
        codes, spelling = read_codes(patterns, count, rows, board)
    else:
        pointers = [column.only(rows) for column in patterns.columns or as_columns(patterns, count)]
        codes, spelling = wishes.codebook.look_up(pointers, board, wishes.max_gb * 1e9, notes)
        board.check_elements(codes.shape[1])
    return Recording(codes, readings[rows], int(chosen.sum()) - len(rows), spelling)
