"""A malformed call raises at once, and names the argument."""

import numpy as np
import pytest
import torch
from reference import draw, links

import irs_torch as irs

D, F, G = links(3, 12, 4)
AMPLIFIER = irs.Amplifier(1.0, 0.0, 2.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"direct": D.swapaxes(1, 2)}, r"direct must have shape \[\.\.\., U=3, M=4\].*got \[2, 4, 3\]"),
        ({"irs_user": G[..., :5]}, r"irs_user must have shape \[\.\.\., U, N=12\].*got \[2, 3, 5\]"),
        ({"bs_irs": F[0, 0]}, r"bs_irs must have shape \[\.\.\., N, M\].*got \[4\]"),
        ({"bs_irs": F[[0, 0, 0]]}, r"direct has \[2\], bs_irs has \[3\]"),
        ({"noise_power": [1, 1]}, r"noise_power must have shape \[\.\.\., U=3\], got \[2\]"),
        ({"noise_power": -90}, r"noise_power.*watts, not dBm: irs_torch.dbm_to_watts\(-90\) gives 1e-12"),
        ({"noise_power": np.nan}, "noise_power must be finite"),
        ({"direct": "Hd"}, "direct must be an array of numbers"),
        ({"direct": torch.ones(3, 4).half()}, "direct must be in single or double precision"),
    ],
)
def test_bad_channels(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        irs.Channels(**{"direct": D, "bs_irs": F, "irs_user": G, "noise_power": 1.0} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power": -10}, r"power must be positive.*watts, not dBm"),
        ({"power": [1, 2, 3]}, r"power has \[3\]"),
        ({"levels": 1}, "levels must be from 2 to 1024"),
        ({"levels": 2.5}, "levels must be an integer"),
        ({"seed": -1}, "seed must be"),
        ({"method": "best"}, "method must be one of 'auto'"),
        ({"effort": "max"}, "effort must be one of 'fast'"),
        ({"channels": D}, "channels must be Channels"),
        ({"objective": "rate"}, "objective must be"),
        ({"objective": irs.MaxMinSinr([1, 2])}, r"weights must have shape \[\.\.\., U=3\]"),
        ({"start": np.zeros(5, int)}, r"start must have shape \[\.\.\., N=12\]"),
        ({"start": np.zeros(12)}, "start must be integer indices"),
        ({"start": np.arange(12), "levels": None}, "start must be reflection coefficients"),
        ({"stuck": np.full(12, 4)}, "stuck must hold indices from -1 to 3"),
        ({"stuck": np.zeros(12, int), "levels": None}, "stuck.*only for discrete levels"),
        ({"method": "exhaustive", "levels": 8}, r"8\^12 settings.*2\^24.*8 free elements"),
        (
            {"method": "paper", "objective": irs.WeightedSumRate()},
            "WeightedSumRate. The methods that do: 'auto', 'hull'",
        ),
        ({"method": "hull", "effort": "fast"}, "effort. The methods that do: 'auto'$"),
        ({"method": "gda", "levels": None}, "does not support levels=None"),
        ({"method": "random", "history": True}, "does not support history"),
        ({"method": "exhaustive", "amplifier": AMPLIFIER}, "does not support amplifier"),
        ({"amplifier": irs.Amplifier([1] * 7, 0), "power": [1] * 6}, r"the amplifier's power has \[7\]"),
        ({"amplifier": AMPLIFIER, "history": True}, "history is not supported together with amplifier"),
        ({"amplifier": AMPLIFIER, "channels": draw().cascaded()}, "an amplifier needs Channels"),
    ],
)
def test_bad_solve(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        irs.solve(**{"channels": draw(), "levels": 4, "power": 1.0} | arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: irs.MaxMinSinr([1, 0]), "weights must be positive"),
        (lambda: irs.Amplifier(-10, 0, 1), "amplifier's power.*not dBm"),
        (lambda: irs.Amplifier(1, 0, -3), "max_gain"),
        (lambda: irs.Amplifier([1, 0], 0), "amplifier's power must be positive"),
        (lambda: irs.Amplifier(1, torch.ones((), requires_grad=True)), "no gradient reaches"),
        (lambda: irs.CascadedChannels(np.ones((3, 1, 4)), noise_power=1), "phi must have shape"),
        (lambda: irs.ConvexHullGDA(4, 0), "steps must be at least 1"),
        (lambda: irs.ConvexHullGDA(4, 5, rounds=2), "rounds needs"),
        (
            lambda: irs.ConvexHullGDA(4, 5, update="published", objective=irs.WeightedSumRate()),
            "does not support WeightedSumRate",
        ),
        (lambda: irs.ConvexHullGDA(4, 5).half()(draw(), power=1), "single or double precision"),
        (lambda: irs.ConvexHullGDA(4, 1)(draw(), power=1).sinr_on(draw(3, 5, 4)), r"\(U, N, M\) = \(3, 12, 4\)"),
    ],
)
def test_other_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: irs.PaperScenario(elements=10**9), "elements must be from 1 to 1000000,"),
        (lambda: irs.RayleighScenario(users=10**6), "users must be from 1 to 4096"),
        (lambda: irs.PaperScenario().draw(10**9), r"GB of memory"),
        (lambda: irs.AntennaArray.planar(10**5, 10**5), "number of elements"),
        (lambda: irs.ConvexHullGDA(4, 10**10), "steps must be from 1 to"),
        (lambda: irs.ConvexHullGDA(4, 1, update="published", rounds=10**10), "rounds must be from 1 to"),
        (lambda: irs.solve(irs.CascadedChannels(np.ones((10**5, 2, 1)), noise_power=1), levels=2, power=1), "users"),
    ],
)
def test_sizes_past_the_limits_are_refused_at_once(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("error")
def test_a_long_enumeration_says_so_before_it_starts():
    with pytest.raises(RuntimeWarning, match=r"16,777,216 settings for each of 2 channels.* minutes"):
        irs.solve(draw(9, 24, 64), levels=2, power=1, method="exhaustive")
