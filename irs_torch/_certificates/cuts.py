"""Inequalities that a channel obeys if each user can get its target SINR g_u. docs/proofs.md derives them.

The noise is 1. The antennas are turned so that column 0 of H, called h, lies along the strongest direction of the
paths. The other columns are H_r. A *cut* is a pair of matrices (L_0, L_r), [2, U, any], such that every precoder W
that meets the targets has

    ||W||^2 (||L_0^H h||^2 + ||L_r^H H_r||^2) >= 1.

The cuts' value, in brackets, depends only on the Gram matrices h h^H and H_r H_r^H, [2, U, U]. Each family chooses its
cut for given Gram matrices, and then scales it by a formula that holds for any choice. So a poor choice is only loose.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

LOADING = 1e-12  # of each user's gain and target, which keeps the Gram matrix invertible while a cut is chosen
ROUNDING = 1e-12  # covers that of a difference of sums over the users
DISCOUNTS = np.linspace(0, 1, 8)[:, None]  # where each r lies between its least and its largest, in the log
LEAST_DISCOUNT, LARGEST_DISCOUNT = 1e-5, 0.8
MOST_UPDATES = 30  # of the uplink powers


class Mixture(NamedTuple):
    cut: ndarray  # [2, U, any]
    soft_value: float  # the soft minimum of the values' logs. The cut, over its own value, is its gradient.


class Cuts:
    """Those for these `targets`, [U], scaled so that a channel that meets them with this `power` has a value >= 1."""

    def __init__(self, targets: ndarray, power: float) -> None:
        self.targets = targets
        self.power = power
        self.uplink_power = np.ones_like(targets)  # kept from one channel to the next

    def mixture(self, grams: ndarray, softness: float) -> Mixture:
        """The mean of all cuts, with the weights of a soft minimum. A mean of cuts is a cut."""
        grams = self.power * grams
        grams[1] += np.diag(LOADING * (grams.diagonal(0, 1, 2).real.sum(0) + self.targets))
        gain = grams.diagonal(0, 1, 2).real
        self.uplink_power, factor = best_receivers(grams.sum(0), self.targets, self.uplink_power)
        whole = precoder_cut(factor, self.targets)
        beam = one_beam_cut(*best_one_beam(grams, self.targets), self.targets)
        rows = discounted_cuts(gain, self.targets)
        values = np.array([value_of(whole, grams), value_of(beam, grams), *(rows * gain).sum((1, 2))])
        values[~(values > 0)] = np.inf  # a family that found no cut
        least = values.min()
        odds = (least / values) ** (1 / softness)
        weights = odds / values
        weights = weights / weights.sum()
        diagonal = np.sqrt(np.einsum("j,jku->ku", weights[2:], rows))[..., None] * np.eye(len(self.targets))
        parts = [np.sqrt(weight) * cut for weight, cut in zip(weights, (whole, beam), strict=False) if weight > 0]
        cut = np.sqrt(self.power) * np.concatenate([*parts, diagonal], -1)
        return Mixture(cut, np.log(least) - softness * np.log(odds.sum()))


def value_of(cut: ndarray, grams: ndarray) -> float:
    return np.vdot(cut, grams @ cut).real


def squared(z: ndarray) -> ndarray:
    return (z * z.conj()).real


def off_diagonal_energy(factor: ndarray) -> ndarray:
    """o_u = sum_{v != u} |L_uv|^2."""
    energy = squared(factor)
    np.fill_diagonal(energy, 0)
    return energy.sum(1)


def precoder_cut(factor: ndarray, targets: ndarray) -> ndarray:
    """Cut A, for any L: ||W|| ||L^H H|| >= sum_u sqrt(g_u |L_uu|^2 - o_u). It is NaN if a radicand is negative."""
    radicand = (1 - ROUNDING) * targets * squared(factor.diagonal()) - off_diagonal_energy(factor)
    return np.array([factor, factor]) / np.sqrt(radicand).sum()


def best_receivers(gram: ndarray, targets: ndarray, uplink_power: ndarray) -> tuple[ndarray, ndarray]:
    """The least uplink powers q that meet the targets, from a guess, and the L for which H^H L is the best precoder.

    The beams are H^H J, with J = (diag(q)^-1 + A)^-1. For given beams the powers solve a linear system.
    """
    identity = np.eye(len(gram))
    for _ in range(MOST_UPDATES):
        beams = np.linalg.inv(gram + identity / uplink_power)
        received = gram @ beams
        decoupling = np.linalg.inv(squared(received) * (identity * (1 + 1 / targets) - 1))
        downlink_power = decoupling.sum(1)
        if not downlink_power.min() > 0:  # these beams cannot meet the targets, but those of zero forcing can
            uplink_power = 1e3 * np.maximum(uplink_power, targets * np.linalg.inv(gram).diagonal().real)
            continue
        before = uplink_power
        uplink_power = (beams.conj() * received).sum(0).real @ decoupling
        if abs(uplink_power / before - 1).max() < 1e-6:
            break
    factor = beams * np.sqrt(downlink_power)
    # The radicands of cut A are q^2 at the optimum. Where interference dominates, the least error would outweigh that.
    least = np.sqrt((1 + 2 * ROUNDING) * (off_diagonal_energy(factor) + uplink_power**2 / 2) / targets)
    np.fill_diagonal(factor, np.maximum(factor.diagonal().real, least))
    return uplink_power, factor


def discounted_cuts(gain: ndarray, targets: ndarray) -> ndarray:
    """Cut B for several r, as weights [any, 2, U] on the `gain` of each row of h and of H_r, [2, U].

    With b_u = r^2 |h_u|^2 + |row u of H_r|^2, k = 1 - r and f_u(a)^2 = g_u (1 - k a)^2 - k^2 a (1 - a)::

        ||W||^2 sum_u l_u^2 b_u >= (the least, over a on the simplex, of sum_u l_u f_u(a_u))^2

    It holds among the users whose f is real, for whom k^2 <= 4 r g_u. The others are left out.
    """
    least = np.maximum(1.001 / (np.sqrt(1 + targets) + np.sqrt(targets)) ** 2, LEAST_DISCOUNT)
    first = min(least.min() * 1.001, LARGEST_DISCOUNT)
    k = 1 - first * (LARGEST_DISCOUNT / first) ** DISCOUNTS
    r = 1 - k
    takes_part = r >= least
    b = r**2 * gain[0] + gain[1]
    b = np.where(takes_part, b, b.max() / ROUNDING)
    # The best l is f(a) / b, at the a that minimises sum f^2 / b.
    curvature = 2 * k**2 * (1 + targets)
    a = _water_filled((2 * targets * k + k**2) / curvature, b / curvature)
    f = np.sqrt(np.where(takes_part, targets * (1 - k * a) ** 2 - k**2 * a * (1 - a), 0))
    l = f / b  # noqa: E741
    # Since f is convex, the least of its tangent on the simplex is no more than its own, whatever a is.
    slope = np.where(takes_part, k**2 * (a - 0.5) - targets * k * (1 - k * a), 0) / b
    need = (l * f - slope * a - ROUNDING * abs(slope)).sum(1, keepdims=True) + slope.min(1, keepdims=True)
    weights = (l / np.where(need > 0, need, np.inf)) ** 2
    return np.stack([r**2 * weights, weights], 1)


def _water_filled(height: ndarray, width: ndarray) -> ndarray:
    """max(height - level width, 0), at the level at which each row sums to 1."""
    order = np.arange(len(height))[:, None], np.argsort(width / height)
    level = ((height[order].cumsum(1) - 1) / width[order].cumsum(1)).max(1, keepdims=True)
    return (height - level * width).clip(0, 1)


def one_beam_cut(factor: ndarray, shift: float, targets: ndarray) -> ndarray:
    """Cut C, for any L and n >= 0. With d_u = sqrt(g_u) / (1 + g_u) and A = H H^H::

        ||W||^2 (||(L - n diag(d))^H h||^2 + ||L^H H_r||^2 + sum_u o_u A_uu / g_u) >= (sum_u sqrt(g_u) Re L_uu - n)^2

    It is NaN unless the sum on the right exceeds n.
    """
    root = np.sqrt(targets)
    terms = root * factor.diagonal().real
    need = terms.sum() - shift - ROUNDING * abs(terms).sum()
    rows = np.diag(np.sqrt(off_diagonal_energy(factor) / targets))
    shifted = factor - np.diag(shift * root / (1 + targets))
    return np.concatenate([[shifted, factor], [rows, rows]], -1) / (need if need > 0 else np.nan)


def best_one_beam(grams: ndarray, targets: ndarray) -> tuple[ndarray, float]:
    """The L and n for which cut C is least.

    Column v of L solves M_v l = sqrt(g_v) e_v + n d_v h conj(h_v), where M_v is A + diag(A_uu / g_u) without the last
    term's entry v. One inverse J of the whole serves them all, by the formula of Sherman and Morrison.
    """
    gram = grams.sum(0)
    root = np.sqrt(targets)
    d = root / (1 + targets)
    added = gram.diagonal().real / targets
    inverse = np.linalg.inv(gram + np.diag(added))
    captured = (inverse * gram.T).sum(1).real  # 1 - added J_vv, without the cancellation
    own = inverse * (root / captured)
    common = inverse @ grams[0]
    common = (common + inverse * (added * common.diagonal() / captured)) * d
    curvature = d**2 @ grams[0].diagonal().real - np.vdot(grams[0] * d, common).real
    shift = max((root @ common.diagonal().real - 1) / curvature, 0.0) if curvature > 0 else 0.0
    return own + shift * common, shift
