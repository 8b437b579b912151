"""What the kernel asks of a channel form. A point x is a split matrix of one row, with an entry for each term."""

from typing import Any, NamedTuple

from numpy import ndarray

from .uplink import Uplink


class Move(NamedTuple):
    """A term that was `before` becomes 0, and one that was 0 becomes `after`. Only for cascaded paths are they two."""

    leaving: int
    before: complex
    entering: int
    after: complex


def hold(form: Any, links: Any, n: int, term: int, scale: ndarray, reach: ndarray) -> None:
    """Copy element n into `term`, with user u's path times scale[u], and add that path's energy to reach[u]."""


def add_path(form: Any, links: Any, n: int, x: complex, scale: ndarray, channel: ndarray) -> None:
    """Add what element n reflects at x to `channel`, scaled likewise, in double precision from the caller's links."""


def reflect(form: Any, point: ndarray, terms: ndarray, channel: ndarray) -> None:
    """Add what the `terms` of `point` reflect to `channel`."""


def adjoint(form: Any, slope: ndarray, terms: ndarray, gradient: ndarray) -> None:
    """Set the `terms` of `gradient` from the gradient with respect to H, [U, M]."""


def probe(form: Any, uplink: Uplink, term: int, curvature: float) -> Any:
    """The gradient at this term, and the curvature of its gain in |delta|^2, or else the given guess of it."""


def score(form: Any, uplink: Uplink, move: Any) -> Any:
    """The gain -sum_u mu_u (E'_uu - E_uu) of a `Move` of what was probed last."""


def accept(form: Any, uplink: Uplink, move: Any) -> None:
    """Update H and E for the `Move` that was scored last."""
