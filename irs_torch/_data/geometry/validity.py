"""Refuse a geometry on which the channels would mislead. Users count wherever their discs may put them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._model import check_memory, squared
from .arguments import Number
from .correlation import MOST_CORRELATED
from .ends import LinkEnd, Pairs
from .link import Link
from .propagation import Propagation

GRAZING = 1e-3  # radians behind a surface that count as in its plane, since people type a right angle as 1.57
BYTES_A_PAIR = 80  # while they are checked one by one


@torch.no_grad()
def check_front(surface: LinkEnd, others: Sequence[LinkEnd]) -> None:
    """Unless the surface's element was chosen, the `others` that have a link with it must not be behind it."""
    if surface.elements.element is not None or not others:
        return
    normal = surface.elements.array.normal
    if normal is None:
        normal = _normal_of_plane(surface, others)
    if normal is None:
        return
    normal = normal.reshape(-1, 3)
    for other in others:
        nearest = (other.points_from(surface)[0] @ normal.mT).amin(1) - _along_disc(other, normal)
        lowest = (nearest - (surface.elements.points * normal).sum(-1)).amin(-1)
        behind = lowest < -GRAZING * Pairs(other, surface).rms_distance().flatten()
        if behind.any():
            facing = (normal.mean(0).round(decimals=2) + 0).tolist()
            raise ValueError(
                f"{_named(other, behind)} is behind {surface.name}, which faces {facing}. Turn its array by a yaw, "
                'or say what its elements are: element="aperture" has a dark back, and element="isotropic" serves both '
                "sides alike"
            )


@torch.no_grad()
def check_link(propagation: Propagation) -> None:
    link, pairs = propagation.link, propagation.pairs
    largest = max(pairs.shape[1:])
    if link.correlated and link.paths is None and largest > MOST_CORRELATED:
        raise ValueError(
            f"{propagation.name} is correlated, which takes arrays of at most {MOST_CORRELATED} elements, "
            f"got {largest}. Give it paths= instead"
        )
    if (link.loss_db[1] or pairs.aperture is not None) and not _is_far(link, pairs, propagation.wavelength):
        _check_each_pair(propagation.name, link, pairs, propagation.wavelength)


def _is_far(link: Link, pairs: Pairs, wavelength: Number) -> bool:
    """Whether all is well even for two spheres about the arrays. That spares looking at each pair."""
    apart = _least_distance(pairs.between_centres()[0].T, pairs.receivers.radius)
    for end in (pairs.receivers, pairs.transmitter):
        apart = apart - (end.elements.points - end.elements.centre).norm(dim=-1).max()
    gain = link._amplitude(apart).square()
    if pairs.aperture is not None:
        gain = gain * squared(pairs.aperture_response(torch.ones_like(gain)))
    return bool(((apart >= wavelength) & (max(pairs.shape[1:]) * gain <= 1)).all())


def _check_each_pair(name: str, link: Link, pairs: Pairs, wavelength: Number) -> None:
    receivers, transmitter = pairs.receivers, pairs.transmitter
    check_memory(BYTES_A_PAIR * math.prod(pairs.shape), f"the near field of {name}", "Use smaller arrays")
    ways = receivers.points_from(transmitter)[0, :, :, None] - transmitter.elements.points
    radius = None if receivers.radius is None else receivers.radius[:, None, None]
    nearest = _least_distance(ways.movedim(-1, 0), radius)
    cure = "Move them apart" if radius is None else "Move them apart, in height too, or lower user_radius"
    too_near = nearest.amin((1, 2)) < wavelength
    if too_near.any():
        raise ValueError(
            f"{_named(receivers, too_near)} comes within a wavelength of {transmitter.name}, where the path loss of "
            f"{name} does not hold. {cure}"
        )
    if not link.loss_db[1]:
        return
    gain = link._amplitude(nearest).square()
    if pairs.aperture is not None:
        heights = pairs.heights()[0]
        if receivers.radius is not None:
            heights = heights + _along_disc(receivers, transmitter.elements.array.normal)[:, None]
        gain = gain * squared(pairs.aperture_response((heights / nearest).clamp(max=1)))
    caught = torch.maximum(gain.sum(1).amax(-1), gain.sum(2).amax(-1))
    if (caught > 1).any():
        raise ValueError(
            f"{_named(receivers, caught == caught.max())} is too near {transmitter.name} for the loss_db of {name}: an "
            f"array could catch {caught.max():.3g} times what one element sends. {cure}. Or give a greater loss: at "
            f"one metre, free space has {20 * math.log10(4 * math.pi / wavelength):.1f} dB"
        )


def _least_distance(way: Tensor, radius: Tensor | None) -> Tensor:
    """The length of `way`, [3, ...], if one end may be anywhere on a level disc."""
    level = way[0].hypot(way[1])
    if radius is not None:
        level = (level - radius).clamp(min=0)
    return level.hypot(way[2])


def _along_disc(end: LinkEnd, normal: Tensor | None) -> Tensor:
    """How far each disc reaches along each normal, [sites, normals]."""
    assert normal is not None
    radius = normal.new_zeros(1) if end.radius is None else end.radius
    return radius[:, None] * normal.reshape(-1, 3)[:, :2].norm(dim=-1)


def _normal_of_plane(surface: LinkEnd, others: Sequence[LinkEnd]) -> Tensor | None:
    """Offsets alone name no front. If they lie in one plane, take the side that has the farthest of the others."""
    points = surface.elements.points - surface.elements.centre
    moments, axes = torch.linalg.eigh(points.mT @ points)
    if not moments[0] < 1e-9 * moments[2] < moments[1]:
        return None
    heights = torch.cat([Pairs(other, surface).between_centres()[0] @ axes[:, 0] for other in others])
    return axes[:, 0] if heights.max() > -heights.min() else -axes[:, 0]


def _named(end: LinkEnd, is_meant: Tensor) -> str:
    """The first of its sites that is meant."""
    at = int(is_meant.nonzero()[0])
    name = f"users[{at}]" if end.name == "users" else end.name
    return f"a part of the disc of {name}" if end.radius is not None and end.radius[at] else name
