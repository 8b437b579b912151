"""Budgets and uncertain channels from their definitions, in NumPy and cvxpy. Nothing here calls a solver of ours."""

import warnings
from dataclasses import dataclass

import numpy as np
import reference

import irs_torch as irs


@dataclass
class Limits:
    """`watts` each cover so many `antennas` in a row, or one user if there are no `antennas`."""

    watts: list
    antennas: list | None = None
    cells: list | None = None

    @property
    def budget(self):
        if self.antennas is None:
            return irs.Uplink(self.watts)
        if len(self.antennas) == 1:
            return self.watts[0]
        if max(self.antennas) == 1 and self.cells is None:
            return irs.PerAntenna(self.watts)
        return irs.PerStation(self.watts, self.antennas, self.cells)

    @property
    def station(self):
        return np.repeat(np.arange(len(self.antennas)), self.antennas)

    def forbidden(self, users):
        """[M, U]."""
        silent = np.array(self.watts)[self.station, None] == 0
        return silent | (np.zeros(users, bool) if self.cells is None else self.station[:, None] != self.cells)

    def spent(self, precoder):
        energy = abs(np.asarray(precoder)) ** 2
        if self.antennas is None:
            return energy.sum(-2)
        return energy.sum(-1) @ (self.station[:, None] == np.arange(len(self.antennas)))

    def sinr(self, channel, precoder, covariance=None, noise=1.0):
        """It refuses a precoder that breaks a limit."""
        precoder = np.asarray(precoder).astype(complex)
        assert (self.spent(precoder) <= np.array(self.watts) * (1 + 1e-5)).all()
        if self.antennas is not None:
            assert not precoder[..., self.forbidden(precoder.shape[-1])].any()
            return reference.sinr(channel, precoder, noise + let_through(covariance, precoder))
        sent = self.spent(precoder)
        receivers = precoder / np.sqrt(np.maximum(sent, 1e-300))[..., None, :]
        return reference.sinr((np.sqrt(sent)[..., None] * channel @ receivers).mT, np.eye(sent.shape[-1]), noise)

    def best_min_sinr(self, channel, covariance=None):
        """For one channel of unit noise."""
        return best_uplink(channel, self.watts) if self.antennas is None else cone_program(self, channel, covariance)


def let_through(covariance, precoder):
    if covariance is None:
        return 0
    return np.einsum("...mv,...umk,...kv->...u", precoder.conj(), covariance, precoder).real


def covariance_of(channels, variances, reflection=1.0):
    """E[e^H e] of each user's row, as a sum over every independent source of error."""
    bs_irs, irs_user = channels.bs_irs.detach().numpy(), channels.irs_user.detach().numpy()
    direct, into, out = (
        np.broadcast_to(variances.get(name, 0.0), getattr(channels, name).shape)
        for name in ("direct", "bs_irs", "irs_user")
    )
    passed = (abs(np.asarray(reflection)) ** 2 * np.ones(channels.elements))[..., None, :]
    diagonal = direct + np.einsum("...un,...nm->...um", passed * (abs(irs_user) ** 2 + out), into)
    dense = np.einsum("...un,...nm,...nk->...umk", passed * out, bs_irs.conj(), bs_irs)
    return dense + diagonal[..., None] * np.eye(channels.antennas)


def cone_program(limits, channel, covariance):
    """The target at which the least margin on the limits is 1 (Yu and Lan, 2007), by Brent's method."""
    import cvxpy as cp
    from scipy.linalg import sqrtm
    from scipy.optimize import brentq

    users, antennas = channel.shape
    precoder = cp.Variable((antennas, users), complex=True)
    inverse_root = cp.Parameter(nonneg=True)
    noise = cp.Variable()  # the amplitude of noise that the limits can overcome
    constraints = [cp.multiply(limits.forbidden(users), precoder) == 0]
    for station, watts in enumerate(limits.watts):
        constraints.append(cp.norm(precoder[limits.station == station], "fro") <= np.sqrt(watts))
    for user in range(users):
        heard = channel[user] @ precoder
        disturbance = [cp.multiply(heard, np.arange(users) != user), cp.reshape(noise, 1, order="C")]
        if covariance is not None:
            disturbance.append(cp.vec(sqrtm(covariance[user]) @ precoder, order="C"))
        constraints.append(cp.norm(cp.hstack(disturbance)) <= inverse_root * cp.real(heard[user]))
    problem = cp.Problem(cp.Maximize(noise), constraints)

    def margin(log_target):
        inverse_root.value = np.exp(-log_target / 2)
        with warnings.catch_warnings(action="ignore"):
            return problem.solve("CLARABEL") - 1

    return np.exp(brentq(margin, -10, np.log(sum(limits.watts) * (abs(channel) ** 2).sum()), xtol=1e-7))


def best_uplink(channel, watts, rounds=400):
    """By a damped fixed point with M x M receivers, [...]."""
    power = np.broadcast_to(watts, channel.shape[:-1]).astype(float)
    for _ in range(rounds):
        covariance = np.eye(channel.shape[-1]) + np.einsum("...um,...u,...uk->...mk", channel.conj(), power, channel)
        captured = power * np.einsum("...um,...mk,...uk->...u", channel, np.linalg.inv(covariance), channel.conj()).real
        level = captured / (1 - captured)
        power = power / level**0.7
        power /= (power / watts).max(-1, keepdims=True)
    return level.min(-1)


def water_filled(gains, mean):
    """The powers, [..., S], by bisection on the level."""
    low = np.zeros_like(gains[..., :1])
    high = mean * gains.shape[-1] + 1 / gains.max(-1, keepdims=True)
    for _ in range(200):
        level = (low + high) / 2
        power = np.maximum(level - 1 / gains, 0)
        too_much = power.mean(-1, keepdims=True) > mean
        low, high = np.where(too_much, low, level), np.where(too_much, level, high)
    return power


# For U = 3 and M = 4. Those that end in "uncertain" go with `VARIANCES`.
CASES = {
    "antennas": Limits([0.5, 1, 2, 0.25], [1] * 4),
    "stations": Limits([0.3, 2], [3, 1]),
    "cells": Limits([2, 0.5], [2, 2], [0, 1, 0]),
    "pairs": Limits([1, 2, 1, 3], [1] * 4, [3, 0, 1]),
    "uplink": Limits([1, 0.3, 2]),
    "uncertain": Limits([3.0], [4]),
    "antennas, uncertain": Limits([0.5, 1, 2, 0.25], [1] * 4),
    "cells, uncertain": Limits([2, 0.5], [2, 2], [0, 1, 0]),
}
VARIANCES = {"direct": np.array([0.01, 0.03, 0.0, 0.02]), "bs_irs": 0.02, "irs_user": np.array([[1], [4], [2]]) / 500}


def options_of(name):
    """The keywords of `solve`."""
    return {"power": CASES[name].budget} | ({"error_variance": VARIANCES} if name.endswith("uncertain") else {})


def true_sinr(name, channels, solution):
    """Of a solution for that case, from the definition."""
    reflection = solution.reflection.detach().numpy()
    covariance = covariance_of(channels, VARIANCES, reflection) if name.endswith("uncertain") else None
    precoder = solution.precoder.detach().resolve_conj().numpy()
    return CASES[name].sinr(
        reference.effective(channels, reflection), precoder, covariance, channels.noise_power.numpy()
    )
