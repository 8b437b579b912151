"""Codes follow the order of the files, which the numbers in their names must not contradict."""

import itertools
import re
from collections.abc import Sequence

_NUMBER = re.compile(r"(?<![\w.])-\d+(?:\.\d+)?|(?<=_)-\d+(?:\.\d+)?|\d+(?:\.\d+)?")
_BEFORE_A_CODE = re.compile(r"(?:^|[/\\]|code|state|index)[-_ ]?$", re.IGNORECASE)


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
