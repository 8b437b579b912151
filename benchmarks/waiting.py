"""What people wait for beside a plain `solve`: `precode` in a loss, errors, channels of few paths, and the prox."""

import functools
import warnings

import cvxpy
import numpy as np
import torch

import irs_torch as irs

from .clock import medians, timed
from .rivals import refined_phases

RATE = irs.WeightedSumRate()
FAIR = irs.MaxMinSinr()
WMMSE_UPDATES = 30
BISECTIONS = 20


def report(label, count, ours, usual_name, usual, usual_count=None):
    """Each call returns a score for each sample. A slow rival may take only the first `usual_count`."""
    (own,) = medians(ours)
    other, score = min((timed(usual) for _ in range(1 if usual_count else 3)), key=lambda pair: pair[0])
    ratio = other / (usual_count or count) / (own / count)
    scores = f"{ours()[: len(score)].mean():.2f} against {score.mean():.2f} of {usual_name}"
    print(f"{label:28} {1e3 * own / count:7.3f} ms a channel; {scores}, at {ratio:.1f}x the time", flush=True)


def wmmse(channel, watts, user_antennas, cells):
    """The sum rate after some updates on the whole batch, for unit noise. Each of the `cells` has so many watts."""
    rows, antennas = channel.shape[-2:]
    own = torch.block_diag(*[torch.ones(user_antennas, user_antennas)] * (rows // user_antennas))
    serves = torch.block_diag(*[torch.ones(antennas // cells, rows // cells)] * cells)
    precoder = channel.mH * serves
    precoder = precoder * (watts * cells) ** 0.5 / precoder.norm(dim=(-2, -1), keepdim=True)
    for update in range(WMMSE_UPDATES + 1):
        received = channel @ precoder
        receivers = torch.linalg.solve(received @ received.mH * own + torch.eye(rows), received * own)
        weights = torch.linalg.inv(torch.eye(rows) - receivers.mH @ (received * own))
        if update < WMMSE_UPDATES:
            matched = channel.mH @ receivers
            blocks = zip(matched.chunk(cells, -2), (matched @ weights * serves).chunk(cells, -2), strict=True)
            precoder = torch.cat([within(watts, one @ weights @ one.mH, aim) for one, aim in blocks], -2)
    return torch.linalg.slogdet(weights).logabsdet / np.log(2)


def within(watts, covariance, aim):
    """inv(covariance + price I) aim, at the price that keeps the budget."""
    with torch.no_grad():
        values, vectors = torch.linalg.eigh(covariance)
        energy = (vectors.mH @ aim).abs().square().sum(-1)
        high = (energy.sum(-1, keepdim=True) / watts).sqrt()
        low = 1e-9 * high
        for _ in range(BISECTIONS):
            price = (low * high).sqrt()
            over = (energy / (values + price).square()).sum(-1, keepdim=True) > watts
            low, high = price.where(over, low), high.where(over, price)
    return torch.linalg.solve(covariance + high[..., None] * torch.eye(len(values[0])), aim)


def by_cones(channel):
    """The min SINR in dB under a watt for each antenna, by bisection on a second-order cone program."""
    precoder = cvxpy.Variable(channel.T.shape, complex=True)
    margin = cvxpy.Parameter(nonneg=True)
    received = channel @ precoder
    heard = cvxpy.norm(cvxpy.hstack([received, np.ones((len(channel), 1))]), axis=1)
    highest = cvxpy.max(cvxpy.norm(precoder, axis=1))
    problem = cvxpy.Problem(cvxpy.Minimize(highest), [heard <= margin * cvxpy.real(cvxpy.diag(received))])
    low, high = -20.0, 30.0
    while high - low > 0.01:
        level = (low + high) / 2
        margin.value = np.sqrt(1 + 10 ** (-level / 10))
        with warnings.catch_warnings(action="ignore"):
            low, high = (level, high) if problem.solve("CLARABEL") <= 1 else (low, level)
    return low


def losses():
    """Forward and backward, for U R = 4 and M = 8."""
    drawn = irs.PaperScenario(users=4, elements=100, antennas=8, blockage_db=20).draw(32).to(torch.complex128)
    channel = drawn.effective(torch.exp(1j * torch.arange(100))) * drawn.noise_power[0].rsqrt()

    def with_backward(score):
        def call():
            value = score(channel.clone().requires_grad_())
            value.sum().backward()
            return value.detach()

        return call

    def rate(**options):
        return with_backward(lambda own: irs.precode(own, noise_power=1, objective=RATE, **options).rate.sum(-1))

    def usual(watts, user_antennas=1, cells=1):
        return with_backward(lambda own: wmmse(own, watts, user_antennas, cells))

    cells = irs.PerStation(5.0, 4, [0, 0, 1, 1])
    report("precode, sum rate", 32, rate(power=10.0), "WMMSE", usual(10))
    report("precode, two cells", 32, rate(power=cells), "WMMSE", usual(5, cells=2))
    report("precode, two antennas", 32, rate(power=10.0, user_antennas=2), "WMMSE", usual(10, user_antennas=2))
    limited = with_backward(lambda own: -FAIR.loss(irs.precode(own, power=irs.PerAntenna(1.0), noise_power=1).sinr))
    report("precode, per antenna", 32, limited, "cvxpy", lambda: np.array([*map(by_cones, channel[:4].numpy())]), 4)


def solving(label, channels, **options):
    """Beside successive refinement, which knows of no errors but gets our precoder for its phases."""
    solve = functools.partial(irs.solve, channels, levels=4, power=1.0, **options)

    def usual():
        phases = refined_phases(channels, levels=4, power=1.0, objective=FAIR)
        return solve(stuck=irs.Polygon(4).nearest(phases)).min_sinr_db

    report(label, len(channels), lambda: solve().min_sinr_db, "successive refinement", usual)


def errors(label, scenario, for_each_entry):
    channels = scenario.draw(4)
    gain = channels.irs_user.abs().square()
    variance = 0.05 * (gain if for_each_entry else gain.mean(-1, keepdim=True))
    solving(label, channels, error_variance={"irs_user": variance})


def few_paths():
    """A hall at 60 GHz, as a ray tracer would give it."""
    link = irs.Link((68, 20), rician_factor=4, paths=6)
    return irs.Scenario(
        carrier=60e9,
        stations=[irs.Site((20, 10, 8), irs.AntennaArray.linear(16))],
        surfaces=[irs.Site((0, 0, 5), irs.AntennaArray.planar(24, 24))],
        users=[(10, -5, 1.5)] * 3,
        user_radius=8,
        direct=None,
        bs_irs=link,
        irs_user=link,
        power_dbm=30,
        noise_dbm=-100,
    ).draw(16)


def prox():
    points = torch.randn(32, 500, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    for levels in (4, 8):
        polygon = irs.Polygon(levels)
        own, projected = medians(
            functools.partial(polygon.prox, points, 0.3), functools.partial(polygon.project, points), repeats=51
        )
        print(f"prox over project, K = {levels}: {own / projected:.1f}x", flush=True)


def main(_):
    losses()
    errors("errors, one for each user", irs.PaperScenario(blockage_db=30), for_each_entry=False)
    errors("errors, one for each entry", irs.PaperScenario(blockage_db=30), for_each_entry=True)
    errors("the same, N = 64, M = 4096", irs.PaperScenario(elements=64, antennas=4096, blockage_db=30), True)
    solving("few paths", few_paths())
    prox()
