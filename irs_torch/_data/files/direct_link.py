"""Where the direct link is, if it has no variable of its own: in a row of the cascaded array, or overlooked."""

import math
from typing import NamedTuple

import numpy as np

from ..file_checks import ChannelFileError
from .axes import Layout, Reading, readings
from .names import Family, Kinship
from .powers import resembled_power
from .variables import Role, short

ROWS = {"first": 0, "last": -1, "none": None}
DRAWS_EXAMINED = 64


class Ends(NamedTuple):
    """Whether each end row of a cascaded array stands out from the rows between them."""

    first: bool
    last: bool


def overlooked(family: Family, reading: Reading) -> Layout | None:
    """A variable that is not in use, and fits as the direct link."""
    variables = {link: layout.variable for link, layout in reading.items()}
    axes = {link: layout.axes for link, layout in reading.items()}
    parts = any(link.role is Role.PART for link in family.links)
    arrays = [
        one
        for one in family.variables
        if one.read and one.role is not Role.ATTRIBUTE and (parts or one.role is not Role.PART)
        if one.kind == "complex" or len(one.extents) > 1 or one.leaf == "direct"
        if one not in family.links
        and one.leaf not in ("precoder", "combiner", "sinr", "rate")
        and not resembled_power(one)
        if family.kinship(one, as_link=True) is not Kinship.FOREIGN
    ]
    shapes = {(one.shape, one.kind): one for one in sorted(arrays, key=lambda one: one.leaf == "direct")}
    for variable in sorted(shapes.values(), key=lambda one: one.leaf != "direct"):
        for found in readings({"direct": variable} | variables, axes):
            if all(found.size(letter) == reading.size(letter) for letter in "bs"):
                return found["direct"]
    return None


def choose_row(rows: np.ndarray, name: str, direct: np.ndarray | None, unused: Layout | None) -> str:
    """Which of the `rows`, [..., U, rows, M], is the direct link, where the user has not said.

    That is none beside a `direct` link, and otherwise the first, unless the data or an `unused` variable object.
    """
    name, ends = short(name), _standing_out(rows)
    other = direct if direct is not None else None if unused is None else unused.read("direct")
    copies = Ends(*(other is not None and _same(rows[..., at, :], other) for at in (0, -1)))
    if direct is not None:
        if any(ends) or any(copies):
            end = "first" if copies.first or (ends.first and not copies.last) else "last"
            raise ChannelFileError(
                f"the {end} row of {name} looks like a direct link too. If it is, leave out --direct and add "
                f"--direct-row {end}; if it is an element, add --direct-row none"
            )
        return "none"
    if (copies.last and not copies.first) or (ends.last and not ends.first):
        raise ChannelFileError(
            f"the last row of {name} looks like the direct link, and the first like an element. "
            "Say which row it is: --direct-row last, --direct-row first or --direct-row none"
        )
    if unused is not None and not copies.first and (not ends.first or unused.variable.leaf == "direct"):
        raise ChannelFileError(
            f"{short(unused.variable.name)} fits as the direct link. If it is that, add {unused.as_flag('direct')}; "
            f"if the first row of {name} is, add --direct-row first"
        )
    return "first"


def first_row_stands_out(rows: np.ndarray) -> bool:
    return _standing_out(rows).first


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
