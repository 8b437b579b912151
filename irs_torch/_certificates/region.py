"""A set of settings, and the channel as an affine function of real coordinates that cover it."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy import ndarray

from .choices import Choices

POWER_STEPS = 8  # towards the strongest direction. Any direction is valid, and one that dominates is found at once.


class Paths(NamedTuple):
    """H(x) = direct + sum_n x_n paths[n] for unit noise, with the elements in the order of their groups."""

    direct: ndarray  # [U, M]
    paths: ndarray  # [N, U, M]
    reach: ndarray  # no setting gives a user's row of H a greater norm, [U]

    @classmethod
    def turned(cls, direct: ndarray, paths: ndarray, loudest: ndarray) -> Self:
        """With antenna 0 along the paths' strongest direction, which changes no SINR. `loudest` is each max |x_n|."""
        norms = np.sqrt(np.einsum("num,num->nu", paths.view(float), paths.view(float)))
        reach = np.linalg.norm(direct, axis=1) + loudest @ norms
        rows = paths.reshape(-1, direct.shape[1])
        if not norms.any():
            return cls(direct, paths, reach)
        direction = rows[norms.argmax()].conj()
        for _ in range(POWER_STEPS):
            direction = ((rows @ (direction / np.linalg.norm(direction))).conj() @ rows).conj()
        # Householder's reflection takes the direction to antenna 0.
        direction[0] += np.exp(1j * np.angle(direction[0])) * np.linalg.norm(direction)
        normal = direction / np.linalg.norm(direction)
        direct = direct - np.outer(direct @ normal, 2 * normal.conj())
        rows = rows - np.outer(rows @ normal, 2 * normal.conj())
        return cls(direct, rows.reshape(paths.shape), reach)


class Region:
    """The settings in which each group takes one of its `choices`.

    Each of them has H = centre + sum_j s_j axes[j] for real coordinates s. These are in *blocks*, each of a single one
    or of the two of a disc, and the squares of a block's coordinates sum to at most 1.
    """

    def __init__(self, paths: Paths, choices: tuple[Choices, ...]) -> None:
        self.paths = paths
        self.choices = choices
        enclosures = [own.enclosure for own in choices]
        flat = paths.paths.reshape(len(paths.paths), -1)
        centres = np.concatenate([enclosure.centre for enclosure in enclosures])
        self.centre = paths.direct + (centres @ flat).reshape(paths.direct.shape)
        counts, members = np.array([enclosure.axes.shape for enclosure in enclosures]).T
        self.first = np.append(0, counts.cumsum())  # coordinate of each group, and then their number
        self.group = np.repeat(np.arange(len(choices)), counts)  # of each coordinate

        ends = members[self.group].cumsum()
        elements = np.arange(counts @ members) + np.repeat(members.cumsum()[self.group] - ends, members[self.group])
        entries = np.concatenate([enclosure.axes.ravel() for enclosure in enclosures])
        wiring = scipy.sparse.csr_array((entries, elements, np.append(0, ends)), (len(ends), len(flat)))
        self.axes = (wiring @ flat).reshape(-1, *paths.direct.shape)

        opens_block = np.ones(len(ends), bool)
        opens_block[self.first[:-1][[enclosure.is_round for enclosure in enclosures]] + 1] = False
        self.block = opens_block.cumsum() - 1  # of each coordinate
        self.share = 1 / np.bincount(self.block)[self.block]  # of its block

    def coordinates_of(self, group: int) -> slice:
        return slice(self.first[group], self.first[group + 1])

    def block_sums(self, values: ndarray) -> ndarray:
        """For each coordinate, the sum of the values in its block."""
        return np.bincount(self.block, values)[self.block]

    def nearest(self, coordinates: ndarray) -> ndarray:
        """The choice of each group."""
        return np.array([own.nearest(coordinates[self.coordinates_of(at)]) for at, own in enumerate(self.choices)])
