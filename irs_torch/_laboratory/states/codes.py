"""Which rows of a table belong to one state, and in which order the states and their files come."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..._files import Column, bare_name, flag, split_unit
from .roles import is_direction

_NUMBER = re.compile(r"(?<![\w.])-\d+(?:\.\d+)?|(?<=_)-\d+(?:\.\d+)?|\d+(?:\.\d+)?")
_BEFORE_A_CODE = re.compile(r"(?:^|[/\\]|code|state|index)[-_ ]?$", re.IGNORECASE)


def rows_of_states(
    values: np.ndarray, lines: list[int], codes: list[Column], others: list[Column], hertz: np.ndarray | None
) -> dict[str, list[int]]:
    """Each state's label and rows. Where frequencies repeat, the codes tell the states apart, or else the `others`."""
    if hertz is not None and len(set(hertz)) == len(hertz):
        return {"": list(range(len(lines)))}
    swept = hertz is not None and len(set(hertz)) > 1
    others = [column for column in others if len(set(column.cells)) > 1]
    settings = codes or [column for column in others if not is_direction(column)]
    if settings:
        _check_one_value(values, settings, others, hertz)
    keys = codes or (others if swept else [])
    states: dict[str, list[int]] = {}
    for row, line in enumerate(lines):
        label = ", ".join(f"{column.name} {column.cells[row]}" for column in keys)
        states.setdefault(label or ("" if swept else f"line {line}"), []).append(row)
    if twice := [rows for rows in states.values() if len(rows) > 1 and hertz is None]:
        raise ValueError(f"{codes[0].at(twice[0][1])} comes a second time")
    if not codes:
        return states
    firsts = [rows[0] for rows in states.values()]
    return dict(list(states.items())[at] for at in _order([column.only(firsts) for column in codes]))


def _check_one_value(
    values: np.ndarray, settings: list[Column], others: list[Column], hertz: np.ndarray | None
) -> None:
    """A state that was measured at several angles, say, leaves the choice to the user."""
    seen: dict[tuple[str | float, ...], int] = {}
    for row, key in enumerate(zip(*(column.cells for column in settings), strict=True)):
        first = seen.setdefault((*key, 0 if hertz is None else hertz[row]), row)
        differing = [column for column in others if column.cells[first] != column.cells[row]]
        if differing and abs(values[row] - values[first]) > 0.01 * abs(values[first]):
            column = min(differing, key=lambda one: len(set(one.cells)))
            raise ValueError(
                f"{column.path} has each state for {len(set(column.cells))} values of {column.title!r}. Choose one, "
                f"as in {flag('where', f'{bare_name(column.title)}={column.cells[first]}')}"
            )


def _order(codes: list[Column]) -> list[int]:
    """By the column that counts the states, or else as the rows come. One that is named "code" goes before the rest."""
    counting = [column for column in codes if _counted(column, 0) or _counted(column, 1)]
    counting = [column for column in counting if re.search("(?i)code", column.name)] or counting
    orders = [_counted(column, 0) or _counted(column, 1) or [] for column in counting]
    if any(order != orders[0] for order in orders):
        names = " and ".join(repr(column.name) for column in counting)
        raise ValueError(
            f"{codes[0].path} counts its states in different orders, in {names}. "
            "Give the name 'code' to the one that the board takes, and to no other"
        )
    if any(_counted(column, 0) for column in counting):
        return orders[0]
    column = (counting or codes)[0]
    decimal = _decimal(column)
    if len(codes) == 1 and np.isnan(decimal).sum() == 1 and np.isnan(decimal[-1]):
        raise ValueError(f"{column.at(-1)} is no number, as the other codes are. Remove that row if it is no state")
    # A count from 1 may lack its code 0, unless its last number would not fit into the bits of the others.
    if counting and len(decimal).bit_count() == 1:
        return orders[0]
    is_whole = [
        number.is_integer() or cell.lower().startswith(("0x", "0b"))
        for number, cell in zip(decimal, column.cells, strict=True)
    ]
    if all(is_whole) and not re.search(r"[\[(]\s*[^\s\])]", column.name):  # with a unit, they are no codes
        raise ValueError(
            f"the codes in the column {column.name!r} of {column.path} are {', '.join(column.cells[:8])}"
            f"{', ...' if len(decimal) > 8 else ''}, and do not count from 0 to {len(decimal) - 1}. Add the missing "
            "ones, or number them so. If they are no codes, give the column another name"
        )
    return orders[0] if counting else list(range(len(decimal)))


def _counted(column: Column, first: int) -> list[int] | None:
    """The order of its cells, if they count from `first` in decimal, or from 0 in binary or hexadecimal."""
    spellings = [_decimal(column), *([_integer(cell, base) for cell in column.cells] for base in (2, 16) if not first)]
    fitting = (numbers for numbers in spellings if sorted(numbers) == list(range(first, first + len(numbers))))
    return next((np.argsort(numbers).tolist() for numbers in fitting), None)


def _decimal(column: Column) -> list[float]:
    return [(split_unit(cell) or (np.nan,))[0] for cell in column.cells]


def _integer(cell: str, base: int) -> float:
    try:
        return int(cell, base)
    except ValueError:
        return np.nan


def check_order(names: Sequence[str]) -> None:
    """Among the names that differ only in their numbers."""
    series: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        series.setdefault(tuple(_NUMBER.split(name)), []).append(name)
    for texts, alike in series.items():
        columns = zip(*(map(float, _NUMBER.findall(name)) for name in alike), strict=True)
        varying = {at: list(numbers) for at, numbers in enumerate(columns) if len(set(numbers)) > 1}
        if varying:
            _check_series(alike, list(varying.values()))
        for at, numbers in varying.items():
            if _BEFORE_A_CODE.search(texts[at]) and texts[at + 1][:1] in "./\\":
                _check_no_gap(alike, numbers)


def _check_series(names: list[str], columns: list[list[float]]) -> None:
    """Numbers may fall on purpose, as voltages do, unless sorting them as text explains that."""
    rows = list(zip(*columns, strict=True))
    rises = rows == sorted(rows) or any(all(a < b for a, b in itertools.pairwise(numbers)) for numbers in columns)
    if rises or (rows == sorted(rows, reverse=True) and names != sorted(names)):
        return
    ordered = [name for _, name in sorted(zip(rows, names, strict=True))]
    early, late = next(pair for pair in itertools.pairwise(names) if ordered.index(pair[0]) > ordered.index(pair[1]))
    raise ValueError(
        f"{early} comes before {late}, as a shell or a folder may list them, but codes follow the order of the files. "
        f"Give them as {' '.join(ordered[:4])}{' ...' if len(ordered) > 4 else ''}, which `ls -v` does. "
        "If your order is that of the codes, put each code in front of its file's name"
    )


def _check_no_gap(names: list[str], numbers: list[float]) -> None:
    """Numbers that are much further apart are angles or voltages."""
    whole = all(number.is_integer() for number in numbers)
    if whole and min(numbers) in (0, 1) and max(numbers) < 2 * len(set(numbers)):
        for missing in sorted(set(range(int(min(numbers)), int(max(numbers)))) - set(numbers))[:1]:
            raise ValueError(
                f"the files from {names[0]} to {names[-1]} lack the code {missing}, which would shift all later ones. "
                "Add its file, or number them without a gap"
            )
