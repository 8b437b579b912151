"""The settings of a region whose cut has a value of 1 or more lie in an ellipsoid. Here it becomes a tree to search.

In the terms of `quadratic.py`, with P = l I - B B^T, its centre m = P^-1 B c and the bound at the level l::

    value = bound - (t - m)^T P (t - m) - l (Y - ||t||^2)

With P = R^T R for a lower triangular R, the first rows of R (t - m) depend only on the first groups.
"""

import numpy as np
from numpy import ndarray

from .._kernels import SettingTree
from .cuts import Cuts
from .quadratic import Quadratic
from .region import Region

MOST_COORDINATES = 256  # with more, no ellipsoid is small enough to be worth a look
MOST_NUMBERS = 2**22  # in a tree
ROUNDER = 1.03  # times the best level. That loosens the bound a little, but shortens the longest axes much.
SAMPLES = 128  # of the branches at each level, from which the work is estimated


def can_be_listed(region: Region) -> bool:
    options = sum(len(own.enclosure.points) for own in region.choices)
    numbers = options * (region.centre.size + len(region.axes))
    return len(region.axes) <= MOST_COORDINATES and 0 < numbers <= MOST_NUMBERS


def setting_tree(region: Region, quadratic: Quadratic, level: float, cuts: Cuts) -> tuple[SettingTree, ndarray]:
    """The tree, and the group at each of its levels. A group's options are its choices, in order."""
    level = ROUNDER * level
    precision = level * np.eye(len(quadratic.rows)) - quadratic.rows @ quadratic.rows.T
    covariance = np.linalg.inv(precision)
    linear = quadratic.rows @ quadratic.offset
    mean = covariance @ linear
    bound = quadratic.offset @ quadratic.offset + level * quadratic.total + linear @ mean
    scale = np.sqrt(quadratic.multipliers)

    groups = _surest_first(region, covariance / np.outer(scale, scale))
    spans = [region.coordinates_of(group) for group in groups]
    order = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    backwards = np.ix_(order[::-1], order[::-1])
    root = np.linalg.cholesky(precision[backwards]).T[::-1, ::-1]

    points = [region.choices[group].enclosure.points for group in groups]
    first_option = np.cumsum([0, *map(len, points)])
    coordinates = np.zeros((first_option[-1], len(order)))  # s of each option, and 0 for the other groups
    shares = np.zeros_like(coordinates)
    for first, span, own in zip(first_option, spans, points, strict=False):
        coordinates[first : first + len(own), span] = own
        shares[first : first + len(own), span] = region.share[span]
    tree = SettingTree(
        first_option=first_option,
        first_row=np.cumsum([0, *(span.stop - span.start for span in spans)]),
        start=-root @ mean[order],
        shifts=(coordinates * scale)[:, order] @ root.T,
        losses=level * (shares - coordinates**2) @ quadratic.multipliers,
        slack=quadratic.slack(bound),
        centre=region.centre,
        terms=np.tensordot(coordinates, region.axes, 1),
        targets=cuts.targets.copy(),
        power=np.array([cuts.power]),
    )
    return tree, groups


def _surest_first(region: Region, covariance: ndarray) -> ndarray:
    """The groups that have a choice. Next is always the one that those before it leave the least room."""
    counts = np.diff(region.first)
    left = counts > 0
    groups = []
    while left.any():
        variance = np.bincount(region.group, covariance.diagonal(), len(counts))
        groups.append(group := np.where(left, variance / counts, np.inf).argmin())
        left[group] = False
        for at in range(region.first[group], region.first[group + 1]):
            covariance -= np.outer(covariance[at], covariance[at] / covariance[at, at])
    return np.array(groups)


def estimated_size(tree: SettingTree, generator: np.random.Generator) -> tuple[float, float]:
    """How many branches and settings the decoder will meet, from a sample that stands for all at each level."""
    residuals = tree.start[None]
    costs = np.zeros(1)
    each = 1.0  # the branches for which one of the sample stands
    branches = 0.0
    for level in range(len(tree.first_option) - 1):
        options = slice(tree.first_option[level], tree.first_option[level + 1])
        rows = slice(tree.first_row[level], tree.first_row[level + 1])
        shifts = tree.shifts[options]
        errors = residuals[:, None, rows] + shifts[:, rows]
        grown = costs[:, None] + tree.losses[options] + (errors**2).sum(-1)
        branches += each * grown.size
        inside = np.flatnonzero(~(grown > tree.slack))
        if len(inside) > SAMPLES:
            each *= len(inside) / SAMPLES
            inside = generator.permutation(inside)[:SAMPLES]
        parents, taken = np.divmod(inside, len(shifts))
        residuals = residuals[parents] + shifts[taken]
        costs = grown[parents, taken]
    return branches, each * len(costs)
