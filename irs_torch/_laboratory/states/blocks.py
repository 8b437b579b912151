"""A simulator's export of a parameter sweep, as CST writes it: a block with a header of its own for each run."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from ..._files import Column, Table, unit_in
from .roles import parameter_in, roles_of

_PARAMETERS = re.compile(r"\W*Parameters\s*=\s*\{(.*)\}\W*")
_RULE = re.compile(r"#?\s*-{4,}\s*")


def blocks_in(path: Path, text: str) -> list[tuple[Table, dict[str, str]]]:
    """Each with its parameters. A block starts at those, or else at a header with a rule below it."""
    lines = text.split("\n")
    starts = [at for at, line in enumerate(lines) if _PARAMETERS.fullmatch(line)]
    if not starts:
        starts = [at for at, line in enumerate(lines[1:]) if _RULE.fullmatch(line) and "freq" in lines[at].lower()]
        starts = starts if len({lines[at].strip() for at in starts}) > 1 else []
    if not starts or (len(starts) == 1 and starts[0] > 0):
        return [(Table(path, text), {})]
    return [
        (Table(path, "\n".join(lines[start:end]), start + 1), _parameters(lines[start]))
        for start, end in itertools.pairwise([*starts, len(lines)])
    ]


def _parameters(line: str) -> dict[str, str]:
    return {name: value.strip() for name, value in re.findall(r"(\w+)\s*=\s*([^;,(){}]+(?:,\d+)?)", line)}


def stacked(blocks: Sequence[tuple[list[Column], dict[str, str]]]) -> list[tuple[list[Column], list[Column]]]:
    """The blocks of each kind as one table: its columns, and one for each parameter that all of them have."""
    kinds: dict[tuple[tuple[str, str, str], ...], list[tuple[list[Column], dict[str, str]]]] = {}
    for columns, parameters in blocks:
        names = [column.name for column in columns]
        kind = zip(roles_of(names), map(parameter_in, names), map(unit_in, names), strict=True)
        kinds.setdefault(tuple(kind), []).append((columns, parameters))
    return [_one_table(own) for own in kinds.values()]


def _one_table(blocks: list[tuple[list[Column], dict[str, str]]]) -> tuple[list[Column], list[Column]]:
    lines = [line for columns, _ in blocks for line in columns[0].lines]
    measured = [
        first._replace(cells=[cell for columns, _ in blocks for cell in columns[at].cells], lines=lines)
        for at, first in enumerate(blocks[0][0])
    ]
    settings = {
        name: [own[name] for _, own in blocks] for name in blocks[0][1] if all(name in own for _, own in blocks)
    }
    if len(blocks) > 1 and all(len(set(values)) == 1 for values in settings.values()):
        settings["block"] = [str(number + 1) for number in range(len(blocks))]
    counts = [len(columns[0].lines) for columns, _ in blocks]
    return measured, [
        Column(
            measured[0].path,
            name,
            [one for one, count in zip(values, counts, strict=True) for _ in range(count)],
            lines,
        )
        for name, values in settings.items()
    ]
