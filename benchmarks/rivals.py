"""Solvers that exist only to be raced."""

import functools
import warnings

import cvxpy
import numpy as np
import torch

import irs_torch as irs
from irs_torch._model import Problem, Proposal, precoded


def successive_refinement(channels, *, power, objective, **options):
    """The SINRs at the `refined_phases`."""
    channel = channels.effective(refined_phases(channels, power=power, objective=objective, **options))
    return irs.precode(channel, power=power, noise_power=channels.noise_power, objective=objective).sinr


def refined_phases(channels, *, levels, power, objective, shared_axis=None, most_sweeps=20):
    """Those at which no element, taken in turn, has a better level. After each sweep the precoder follows.

    The elements are tried on the whole batch at once, in NumPy.
    """
    vertices = irs.Polygon(levels).vertices.numpy()
    precode = functools.partial(irs.precode, power=power, noise_power=channels.noise_power, objective=objective)
    scale = channels.noise_power.rsqrt().numpy()[:, None]
    irs_user = scale * channels.irs_user.numpy()
    x = np.ones((*channels.batch_shape, channels.elements), vertices.dtype)
    for _ in range(most_sweeps):
        before = x.copy()
        channel = channels.effective(torch.from_numpy(x))
        precoder = precode(channel).precoder
        received = scale * (channel @ precoder).numpy()
        streams = (channels.bs_irs @ precoder).numpy()
        for element in range(channels.elements):
            path = irs_user[..., :, element, None] * streams[..., element, None, :]
            others = received - x[..., element, None, None] * path
            rate = _rate(others + np.multiply.outer(vertices, path), objective)
            if shared_axis is not None:
                rate = rate.mean(1 + shared_axis, keepdims=True)
            x[..., element] = vertices[rate.argmax(0)]
            received = others + x[..., element, None, None] * path
        if (x == before).all():
            break
    return torch.from_numpy(x)


def _rate(received, objective):
    gain = abs(received) ** 2
    signal = gain.diagonal(0, -2, -1)
    rates = np.log1p(signal / (gain.sum(-1) - signal + 1))
    return rates.sum(-1) if isinstance(objective, irs.WeightedSumRate) else rates.min(-1)


def sdr(channels, *, levels, power, rounds=5, samples=200):
    """Semidefinite relaxation with Gaussian randomisation and rounding, in turn with the precoder."""
    problem, status = Problem.checked(channels, power, irs.Polygon(levels), irs.MaxMinSinr()).screened()
    rng, best = np.random.default_rng(0), irs.solve(channels, levels=levels, power=power, method="random").reflection
    for _ in range(rounds):
        streams = precoded(problem.normalised, problem.score(best)[1].to(channels.dtype)).cascaded().phi.numpy()
        drawn = np.stack([_randomised(_relaxation(phi), samples, rng) for phi in streams], 1)
        options = torch.cat([best[None], problem.polygon.round(drawn).to(best.dtype)])
        best = options[problem.score(options)[0].argmax(0), range(len(best))]
    return problem.solution(Proposal(best, best), status)


def _relaxation(phi):
    """The X in place of x x^H with the best min SINR, by Dinkelbach's iteration, which needs few solves."""
    own = np.einsum("unu,uku->unk", phi, phi.conj()).astype(complex)
    others = np.einsum("unv,ukv->unk", phi, phi.conj()) - own
    matrix, level = cvxpy.Variable(own.shape[1:], hermitian=True), 0.0
    signal, interference = (cvxpy.hstack([cvxpy.real(cvxpy.trace(c @ matrix)) for c in part]) for part in (own, others))
    for _ in range(4):
        margin = cvxpy.min(signal - level * (interference + 1)) / (1 + level)
        with warnings.catch_warnings(action="ignore"):
            cvxpy.Problem(cvxpy.Maximize(margin), [matrix >> 0, cvxpy.diag(matrix) == 1]).solve(solver="SCS")
        level = max((signal.value / (interference.value + 1)).min(), 0)
    return matrix.value


def _randomised(covariance, samples, rng):
    values, vectors = np.linalg.eigh(covariance)
    noise = rng.standard_normal((samples, len(values))) + 1j * rng.standard_normal((samples, len(values)))
    x = (noise * np.sqrt(values.clip(min=0))) @ vectors.T
    return (x[:, 1:] / x[:, :1]).conj()
