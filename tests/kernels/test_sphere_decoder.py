"""The sphere decoder against a loop over all settings."""

import itertools

import enumerated
import numpy as np
import pytest
import reference

from irs_torch._kernels import SettingTree, decode


def random_tree(counts, widths, users, antennas, targets):
    rng = np.random.default_rng(0)
    first_option, first_row = np.cumsum([0, *counts]), np.cumsum([0, *widths])
    is_later = np.arange(first_row[-1]) >= np.repeat(first_row[:-1], counts)[:, None]
    return SettingTree(
        first_option=first_option,
        first_row=first_row,
        start=rng.standard_normal(first_row[-1]),
        shifts=rng.standard_normal(is_later.shape) * is_later,
        losses=rng.random(first_option[-1]),
        slack=np.inf,
        centre=reference.gaussian(rng, users, antennas),
        terms=reference.gaussian(rng, first_option[-1], users, antennas),
        targets=targets,
        power=np.array([3.0]),
    )


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (3, 3), (5, 2), (2, 19)])
@pytest.mark.parametrize(("counts", "widths"), [([2] * 8, [1] * 8), ([4, 2, 5, 3, 3], [2, 1, 4, 2, 2]), ([40], [2])])
def test_it_lists_those_in_the_ellipsoid_that_meet_the_targets(counts, widths, users, antennas):
    weights = np.linspace(1, 3, users)
    tree = random_tree(counts, widths, users, antennas, weights)
    settings = np.array(list(itertools.product(*itertools.starmap(range, itertools.pairwise(tree.first_option)))))
    costs = tree.losses[settings].sum(1) + ((tree.start + tree.shifts[settings].sum(1)) ** 2).sum(1)
    channel = np.sqrt(3) * (tree.centre + tree.terms[settings].sum(1))
    ratios = np.array([enumerated.best_ratio(one[None], weights)[0][0] for one in channel[costs < np.median(costs)]])
    low, high = np.sort(ratios)[len(ratios) // 2 :][:2]
    tree.slack = np.median(costs)
    tree.targets = weights * (low + high) / 2
    listed = [options for options in decode(tree) if options is not None]
    np.testing.assert_array_equal(listed, settings[costs < tree.slack][ratios > low])


def test_a_search_without_end_pauses():
    tree = random_tree([2] * 60, [1] * 60, 2, 2, np.full(2, 1e9))
    assert list(itertools.islice(decode(tree), 3)) == [None] * 3
