"""The sum rate with continuous phases, against WMMSE in turn with pymanopt, run to convergence."""

import numpy as np
import pymanopt
from threadpoolctl import threadpool_limits

import irs_torch as irs
from tests.reference import wmmse_update

from .clock import medians, timed

DRAWS, TOLERANCE, MOST_ROUNDS = 8, 1e-5, 3000
SCENARIOS = [
    irs.PaperScenario(**sizes, blockage_db=loss)
    for sizes in ({"users": 4, "elements": 100, "antennas": 4}, {})
    for loss in (0, 30)
]


def rate(received):
    gain = abs(received) ** 2
    return np.log2((gain.sum(1) + 1) / (gain.sum(1) - gain.diagonal() + 1)).sum()


def best_phases(x, direct, streams, irs_user):
    """Conjugate gradient on the circle for the sum rate at a fixed precoder."""
    manifold = pymanopt.manifolds.ComplexCircle(len(x))

    @pymanopt.function.numpy(manifold)
    def cost(x):
        return -rate(direct + (irs_user * x) @ streams)

    @pymanopt.function.numpy(manifold)
    def gradient(x):
        received = direct + (irs_user * x) @ streams
        gain = abs(received) ** 2
        everything = gain.sum(1, keepdims=True) + 1
        slope = received * (1 / everything - (1 - np.eye(len(gain))) / (everything - gain.diagonal()[:, None]))
        return -2 / np.log(2) * (irs_user.conj() * (slope @ streams.conj().T)).sum(0)

    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, max_iterations=50)
    return optimizer.run(pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), initial_point=x).point


def alternation(direct, bs_irs, irs_user):
    """The rate and the phases, for unit power and noise, once a round gains less than TOLERANCE bit/s/Hz."""
    x, reached = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bs_irs))), 0
    channel = direct + (irs_user * x) @ bs_irs
    precoder = channel.conj().T @ np.linalg.inv(channel @ channel.conj().T + len(direct) * np.eye(len(direct)))
    precoder /= np.linalg.norm(precoder)
    for _ in range(MOST_ROUNDS):
        for _ in range(10):
            precoder = wmmse_update(channel, precoder)
        with np.errstate(invalid="ignore", divide="ignore"):
            x = best_phases(x, direct @ precoder, bs_irs @ precoder, irs_user)
        channel = direct + (irs_user * x) @ bs_irs
        before, reached = reached, rate(channel @ precoder)
        if reached - before < TOLERANCE:
            break
    return reached, x


def compare(scenario):
    channels, objective = scenario.draw(DRAWS), irs.WeightedSumRate()
    scale = np.sqrt(scenario.power / irs.dbm_to_watts(scenario.noise_dbm))
    links = [
        link.numpy().astype(complex) for link in (channels.direct * scale, channels.bs_irs, channels.irs_user * scale)
    ]
    with threadpool_limits(1):  # its products are too small to gain from threads
        slow, theirs = timed(lambda: np.mean([alternation(*sample)[0] for sample in zip(*links, strict=True)]))

    def ours():
        return objective.value(irs.solve(channels, levels=None, power=scenario.power, objective=objective).sinr).mean()

    (quick,) = medians(ours, repeats=3)
    sizes = (
        f"U={scenario.users} N={scenario.elements} M={scenario.antennas}, direct link {scenario.blockage_db} dB down"
    )
    print(
        f"{sizes}: ours {ours():.3f}, theirs {theirs:.3f} bit/s/Hz;",
        f"{1e3 * quick / DRAWS:.0f} ms, {slow / quick:.0f}x faster",
        flush=True,
    )


def main(_):
    for scenario in SCENARIOS:
        compare(scenario)
