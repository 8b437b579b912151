"""One list of patterns with its readings, and several such lists as one."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._files import ChannelFileError, Column, Condition, Variable, candidates, flag, is_missing, places
from .sources import Source, as_column, columns_named


class Recording(NamedTuple):
    codes: np.ndarray  # [T, N]
    readings: np.ndarray  # [T, S, U, M]
    unread: int  # rows without a reading or a pattern, which are in neither
    spelling: str


def rows_with_a_pattern(patterns: Source, count: int) -> np.ndarray:
    """A row without one may be a mean below the log."""
    if not patterns.columns or len(patterns.columns[0].cells) != count:
        return np.ones(count, bool)
    rows = zip(*(column.cells for column in patterns.columns), strict=True)
    return np.array([not all(map(is_missing, cells)) for cells in rows])


def selected(
    where: Sequence[Condition], variables: Sequence[Variable], sources: Sequence[Source], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the T rows and of the S points of the band meet the conditions that are about this log."""
    rows, points = np.ones(shape[0], bool), np.ones(shape[1], bool)
    for condition in where:
        if condition.column.lower() == "s" and len(points) > 1:
            points &= _numbered_point(condition, len(points))
        elif (column := _column_for(condition, variables, sources)) is not None:
            if len(column.cells) not in shape[:2] or shape[0] == shape[1]:
                raise ChannelFileError(
                    f"{column.title!r} has {len(column.cells)} values, which does not tell what {condition} chooses "
                    f"from: the log has {shape[0]} patterns, each with {shape[1]} readings along the axis s."
                )
            along = rows if len(column.cells) == len(rows) else points
            along &= condition.rows_in(column)
    if not (rows.any() and points.any()):
        raise ChannelFileError(f"nothing in the log meets all of {' '.join(map(str, where))}.")
    return rows, points


def _numbered_point(condition: Condition, count: int) -> np.ndarray:
    condition.applied = True
    if not (numbers := places(condition.value)) or numbers.stop > count:
        raise ChannelFileError(f"the band has the points 1 to {count}. Choose one as in {flag('where', 's=1')}")
    return np.isin(np.arange(count), numbers)


def _column_for(condition: Condition, variables: Sequence[Variable], sources: Sequence[Source]) -> Column | None:
    """In the tables of these sources, or else a variable."""
    tables = [source.table for source in sources]
    own = [variable for variable in variables if variable.table is not None and variable.table in tables]
    if found := columns_named(own, condition.column, "where"):
        return found[0].columns[0]
    meant = [variable for variable in candidates(variables, condition.column) if variable.table is None]
    return as_column(Source(condition.column, [], meant[0])) if len(meant) == 1 else None


def joined(recordings: Sequence[Recording]) -> Recording:
    """With the users of all. Rows are matched by their patterns, and a reading that a user lacks is NaN."""
    if len(recordings) == 1:
        return recordings[0]
    if len({one.codes.shape[1] for one in recordings}) > 1:
        raise ChannelFileError("the patterns of all receivers must have the same number of elements.")
    known: dict[tuple[bytes, int], int] = {}
    rows = []
    for recording in recordings:
        repeats: collections.Counter[bytes] = collections.Counter()
        own = []
        for pattern in map(np.ndarray.tobytes, recording.codes):
            own.append(known.setdefault((pattern, repeats[pattern]), len(known)))
            repeats[pattern] += 1
        rows.append(own)
    codes = np.empty((len(known), recordings[0].codes.shape[1]), np.int16)
    parts = [np.full((len(known), *one.readings.shape[1:]), np.nan, one.readings.dtype) for one in recordings]
    for recording, own, part in zip(recordings, rows, parts, strict=True):
        codes[own] = recording.codes
        part[own] = recording.readings
    unread = max(one.unread + len(one.codes) for one in recordings) - len(known)
    return Recording(codes, side_by_side(parts), max(unread, 0), recordings[0].spelling)


def side_by_side(users: Sequence[np.ndarray]) -> np.ndarray:
    if len({(one.shape[1], one.shape[3], one.dtype.kind) for one in users}) > 1:
        raise ChannelFileError("the readings of all users must be of one kind, with the same antennas and band.")
    return np.concatenate(users, 2)
