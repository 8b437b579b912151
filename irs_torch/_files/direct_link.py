"""Where the direct link is, if it has no variable of its own: in a row of the cascaded array, or overlooked."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .axes import readings
from .checks import ChannelFileError, flag
from .complex_parts import PART
from .layouts import Layout, Reading
from .names import Family, Kinship
from .powers import resembled_power
from .variables import Role, Variable, short

ROWS = {"first": 0, "last": -1, "none": None}
DRAWS_EXAMINED = 64
# What people call it, in lower case.
_NAMES = re.compile(r".*direct(?!ion|iv).*|h_?(d|dir|bu|bs_?ue|bs_?user)(_.*|k|\d*|re|im|real|imag)")


class Ends(NamedTuple):
    """Whether each end row of a cascaded array stands out from the rows between them."""

    first: bool
    last: bool


class Overlooked(NamedTuple):
    """A variable that is not in use, and is likely the direct link."""

    variable: Variable
    layout: Layout | None  # if one fits without further letters

    @property
    def flag(self) -> str:
        return flag("direct", self.variable.name) if self.layout is None else self.layout.as_flag("direct")


def overlooked(family: Family, reading: Reading, named: Sequence[Variable]) -> Overlooked | None:
    """By its name or its sizes. Other flags have `named` some variables, and an earlier answer's file has no link."""
    parts = any(link.role is Role.PART for link in family.links)
    answers = {one.place for one in family.variables if one.leaf == "irs_torch_version"}
    sizes = _sizes_of_direct(reading)
    is_real = any(link.kind == "real" for link in family.links)
    likely = [
        one
        for one in family.variables
        if one.read and one.role is not Role.ATTRIBUTE and (parts or one.role is not Role.PART)
        if _looks_direct(one, sizes, is_real)
        if one not in family.links and one not in named and one.place not in answers and not resembled_power(one)
        if family.kinship(one, as_link=True) is not Kinship.FOREIGN
    ]
    if not likely:
        return None
    variable = min(likely, key=lambda one: (one.leaf != "direct", not _NAMES.fullmatch(one.leaf)))
    variables = {link: layout.variable for link, layout in reading.items()}
    fitting = readings({"direct": variable} | variables, {link: layout.axes for link, layout in reading.items()})
    layouts = {found["direct"].essence: found["direct"] for found in reversed(fitting)}
    return Overlooked(variable, layouts.popitem()[1] if len(layouts) == 1 else None)


def _sizes_of_direct(reading: Reading) -> list[list[int]]:
    """Each list of axes longer than 1 that the direct link may have, sorted."""
    size = reading.size
    choices = [
        [[size("u"), size("r")], [size("u") * size("r")]],
        [[size("a"), reading.antennas // size("a")], [reading.antennas]],
        [[size("b")], []],
        [[size("s")], []],
    ]
    return [sorted(one for one in itertools.chain(*axes) if one != 1) for axes in itertools.product(*choices)]


def _looks_direct(variable: Variable, sizes: list[list[int]], links_are_real: bool) -> bool:
    extents = sorted(variable.extents)
    if 0 in extents:
        return False
    if variable.kind == "complex":
        return bool(_NAMES.fullmatch(variable.leaf)) or extents in sizes
    if len(extents) < 2:
        return variable.leaf == "direct"
    has_pairs = extents[0] == 2 and extents[1:] in sizes
    may_be_link = links_are_real or PART.search(variable.leaf) is not None
    return bool(_NAMES.fullmatch(variable.leaf)) or (may_be_link and (extents in sizes or has_pairs))


def choose_row(rows: np.ndarray, name: str, direct: np.ndarray | None, unused: Overlooked | None) -> str:
    """Which of the `rows`, [..., U, rows, M], is the direct link, where the user has not said.

    That is none beside a `direct` link. Otherwise it is the first, if the data show that.
    """
    name = short(name)
    ends = _standing_out(rows)
    other = direct if unused is None or unused.layout is None else unused.layout.read("direct")
    copies = Ends(*(other is not None and _same(rows[..., at, :], other) for at in (0, -1)))
    if direct is not None:
        if any(ends) or any(copies):
            end = "first" if copies.first or (ends.first and not copies.last) else "last"
            raise ChannelFileError(
                f"the {end} row of {name} looks like a direct link too. If it is, leave out --direct and add "
                f"--direct-row {end}; if it is an element, add --direct-row none"
            )
        return "none"
    if copies.first:
        return "first"
    if copies.last or (ends.last and not ends.first):
        raise ChannelFileError(
            f"the last row of {name} looks like the direct link, and the first like an element. "
            "Say which row it is: --direct-row last, --direct-row first or --direct-row none"
        )
    if unused is not None:
        raise ChannelFileError(
            f"{short(unused.variable.name)} may be the direct link. If it is that, add {unused.flag}; "
            f"if the first row of {name} is, add --direct-row first"
        )
    if ends != Ends(first=True, last=False):
        raise ChannelFileError(
            f"no row of {name} stands out as the direct link. Say which it is: --direct-row first or "
            "--direct-row last, or if all rows are elements, --direct-row none"
        )
    return "first"


def with_direct_first(rows: np.ndarray, row: str, direct: np.ndarray | None) -> np.ndarray:
    """The array that `CascadedChannels` takes."""
    if row != "none":
        return rows if row == "first" else np.roll(rows, 1, -2)
    first = np.zeros_like(rows[..., :1, :]) if direct is None else direct[..., None, :]
    batch = np.broadcast_shapes(first.shape[:-3], rows.shape[:-3])
    return np.concatenate([np.broadcast_to(part, batch + part.shape[-3:]) for part in (first, rows)], -2)


def _same(row: np.ndarray, link: np.ndarray) -> bool:
    """Up to conjugation and rounding."""
    return bool(np.allclose(abs(row), abs(link), rtol=1e-4, atol=0, equal_nan=True))


def _standing_out(rows: np.ndarray) -> Ends:
    """An element's row is about as strong as the others, and over users and antennas it has rank one."""
    draws = rows.reshape(-1, *rows.shape[-3:])[:DRAWS_EXAMINED].swapaxes(1, 2)  # [draw, row, U, M]
    draws = draws[np.isfinite(draws).all((1, 2, 3)) & draws.any((1, 2, 3))]
    if not draws.size or draws.shape[1] < 4:
        return Ends(False, False)
    draws = draws.astype(complex) / abs(draws).max((1, 2, 3), keepdims=True)
    spectrum = np.linalg.svd(draws, compute_uv=False) ** 2
    energy = spectrum.sum(-1).clip(min=1e-30)
    level, excess_rank = 10 * np.log10(energy).mean(0), (spectrum[..., 1:].sum(-1) / energy).mean(0)
    offset = level - np.median(level[1:-1])
    chance = 2 + 12 / math.sqrt(len(draws) * spectrum.shape[-1])  # dB by which fading alone can move a row
    outside = (offset > max(2 * offset[1:-1].max(), chance)) | (offset < min(2 * offset[1:-1].min(), -2 * chance))
    outside |= excess_rank > 10 * excess_rank[1:-1].max() + 1e-3
    return Ends(bool(outside[0]), bool(outside[-1]))
