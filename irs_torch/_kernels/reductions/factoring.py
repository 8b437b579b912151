"""Cascaded paths that came from three links have rank one at each element: P[u, n, :] = G[u, n] F[n, :]."""

import math

from ..._constants import NEGLIGIBLE_ENERGY
from ..algebra import squared
from ..runtime.records import LATER, Complexes2, Complexes3, Complexes4, Part


class Factoring(Part):
    paths: Complexes4 = LATER  # P of each entry, [S, U, N, M]
    bs_irs: Complexes3 = LATER  # F, [S, N, M], zero at first
    irs_user: Complexes3 = LATER  # G, [S, U, N]

    def run(self) -> int:
        """Set F and G, and return 1. Or return 0 at the first element that does not factor."""
        for entry in range(len(self.paths)):
            for n in range(self.paths.shape[2]):
                if not self._factor(self.paths[entry], n, self.bs_irs[entry], self.irs_user[entry]):
                    return 0
        return 1

    def _factor(self, paths: Complexes3, n: int, bs_irs: Complexes2, irs_user: Complexes2) -> bool:
        """F[n] is the first path that is not zero, and each other must be a multiple of it."""
        reference_energy = 0.0
        for u in range(len(paths)):
            energy, overlap = 0.0, 0j
            for m in range(paths.shape[2]):
                energy += squared(paths[u, n, m])
                overlap += paths[u, n, m] * bs_irs[n, m].conjugate()
            if not 0 < energy < math.inf:  # a NaN is passed on, for the entry's status
                irs_user[u, n] = 0.0 if energy == 0 else math.nan
            elif reference_energy == 0:
                reference_energy, irs_user[u, n] = energy, 1.0
                for m in range(paths.shape[2]):
                    bs_irs[n, m] = paths[u, n, m]
            else:
                irs_user[u, n] = overlap * (1 / reference_energy)
                if not energy - squared(irs_user[u, n]) * reference_energy <= NEGLIGIBLE_ENERGY * energy:
                    return False
        return True
