"""Apply the two reductions to a problem. Each stops early where there is no such structure, and then costs little."""

import functools
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..forms.factored import Factored
from ..runtime.lanes import WIDTH, split_matrix
from ..runtime.loading import entry_point, pack
from ..runtime.memory import Packed
from .factoring import Factoring
from .row_space import TOO_LARGE, RowSpace

MOST_DIMENSIONS = 64  # looking for a larger basis would cost too much where there is none
REDUCIBLE_FORMS = ("bs_irs", "irs_user"), ("paths",)  # by their links. Any other is searched as it is.
DIMENSIONS_PER_USER = 16  # projecting a row on so many costs what the shortest search does with it


class Reduced(NamedTuple):
    """Each array has an axis of entries in front, of length 1 if they share it."""

    direct: ndarray
    links: dict[str, ndarray]


def most_dimensions(users: int, antennas: int) -> int:
    """That are worth reducing to, which may be none. It must at least halve the vectors of a row."""
    return min(-(-antennas // WIDTH) // 2 * WIDTH, MOST_DIMENSIONS, DIMENSIONS_PER_USER * users)


class Reducer:
    """Of one thread. It may factor cascaded paths, and may project on so many `dimensions` at most."""

    def __init__(self, factors: bool, dimensions: int, antennas: int) -> None:
        self._factors, self._dimensions, self._antennas = factors, dimensions, antennas
        self.kinds: list[type] = [Factoring, Factored] * factors + [RowSpace] * bool(dimensions)  # that it needs

    @functools.cached_property
    def _factoring(self) -> Packed:
        return pack(Factoring())

    @functools.cached_property
    def _row_space(self) -> Packed:
        basis, row = (split_matrix(rows, self._antennas, np.float64) for rows in (self._dimensions, 1))
        return pack(RowSpace(basis=basis, row=row))

    def reduced(self, direct: ndarray, links: dict[str, ndarray], project: bool = True) -> Reduced | None:
        """A problem with the same objective at every x, or `None` if there is no smaller one."""
        factored = self._factored(direct, links)
        projected = self._projected(*factored or (direct, links)) if project else None
        return projected or factored

    def _factored(self, direct: ndarray, links: dict[str, ndarray]) -> Reduced | None:
        if not self._factors:
            return None
        entries, users, elements, antennas = links["paths"].shape
        bs_irs, irs_user = (
            np.zeros((entries, elements, antennas), complex),
            np.zeros((entries, users, elements), complex),
        )
        self._factoring.set(paths=links["paths"], bs_irs=bs_irs, irs_user=irs_user)
        factors = entry_point(Factoring, "run")(self._factoring.address)
        return Reduced(direct, {"bs_irs": bs_irs, "irs_user": irs_user}) if factors else None

    def _projected(self, direct: ndarray, links: dict[str, ndarray]) -> Reduced | None:
        if not self._dimensions:
            return None
        name, most = "paths" if "paths" in links else "bs_irs", self._dimensions
        rows = links[name].reshape(len(links[name]), -1, direct.shape[-1])
        reduced_rows = np.zeros((*rows.shape[:2], most), complex)
        reduced_direct = np.zeros((max(len(rows), len(direct)), direct.shape[1], most), complex)
        self._row_space.set(rows=rows, direct=direct, reduced_rows=reduced_rows, reduced_direct=reduced_direct)
        width = entry_point(RowSpace, "run")(self._row_space.address)
        if width == TOO_LARGE:
            return None
        width = max(width + -width % WIDTH, WIDTH)  # a solver of one size then serves most problems of a batch
        link = reduced_rows[..., :width].reshape(*links[name].shape[:-1], width)
        return Reduced(np.ascontiguousarray(reduced_direct[..., :width]), links | {name: np.ascontiguousarray(link)})
