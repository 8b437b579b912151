"""Find the surface and the users among the receivers of each trace, by their positions."""

import numpy as np
from numpy import ndarray

from .trace import Trace

SAME_PLACE = 1e-3  # metres


def surface_among(bs_irs: Trace, irs_user: Trace) -> int:
    """The receiver of `bs_irs` that stands where `irs_user` starts."""
    distance = np.linalg.norm(bs_irs.receivers - irs_user.transmitter, axis=-1)
    nearest = int(distance.argmin())
    if distance[nearest] > SAME_PLACE:
        raise ValueError(
            f"irs_user starts {distance[nearest]:.3g} m from the nearest receiver of bs_irs, but both are the surface, "
            f"so trace both at one position. bs_irs starts at {_place(bs_irs.transmitter)} and irs_user at "
            f"{_place(irs_user.transmitter)}: are they swapped?"
        )
    if len(there := np.flatnonzero(distance <= SAME_PLACE)) > 1:
        raise ValueError(
            f"the receivers {there.tolist()} of bs_irs all stand at the surface. Pass a bs_irs that has only the "
            "surface there"
        )
    return nearest


def users_among(direct: Trace, bs_irs: Trace, irs_user: Trace, chosen: ndarray) -> ndarray:
    """The receivers of `direct` that stand where the `chosen` ones of `irs_user` do.

    Several at one position, such as a phone that is held in several ways, are paired in their order.
    """
    from scipy.spatial import KDTree  # slow to import

    if (apart := np.linalg.norm(direct.transmitter - bs_irs.transmitter)) > SAME_PLACE:
        raise ValueError(f"direct and bs_irs must both start at the base station, but start {apart:.3g} m apart")
    if np.array_equal(direct.receivers, irs_user.receivers):
        return chosen
    users, places = np.unique(chosen.ravel(), return_inverse=True)
    in_direct, in_irs_user = (
        KDTree(trace.receivers).query_ball_point(irs_user.receivers[users], SAME_PLACE, return_sorted=True)
        for trace in (direct, irs_user)
    )
    found = [_paired(*row, irs_user) for row in zip(users, in_irs_user, in_direct, strict=True)]
    return np.array(found)[places].reshape(chosen.shape)


def _paired(user: int, together: list[int], candidates: list[int], irs_user: Trace) -> int:
    """The one of the `candidates` in the direct trace that is this user, who stands `together` with others or alone."""
    if len(candidates) == len(together):
        return candidates[together.index(user)]
    place = _place(irs_user.receivers[user])
    if not candidates:
        raise ValueError(f"direct has no receiver at {place}, where irs_user has its {user}")
    raise ValueError(
        f"at {place}, irs_user has the receivers {together} and direct has {candidates}, so it is not clear which "
        "belong together. Trace the same users in both"
    )


def _place(position: ndarray) -> list[float]:
    return position.round(4).tolist()
