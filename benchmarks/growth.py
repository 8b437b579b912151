"""How the default's time a channel grows, and how near the joint step is to a plain matrix product."""

import functools

import torch

import irs_torch as irs

from .clock import medians


def with_threads(count, call):
    def limited():
        before = torch.get_num_threads()
        torch.set_num_threads(count)
        call()
        torch.set_num_threads(before)

    return limited


def noisy_estimate(channels):
    """The cascaded form with estimation noise, so that it does not factor."""
    phi = channels.cascaded().phi
    noise = torch.randn(phi.shape, dtype=phi.dtype, generator=torch.Generator().manual_seed(0))
    return irs.CascadedChannels(phi * (1 + 0.1 * noise), noise_power=channels.noise_power)


def drawing(elements):
    link = irs.Link((30, 22), rician_factor=3)
    scenario = irs.Scenario(
        carrier=28e9,
        stations=[irs.Site((0, 0, 0), irs.AntennaArray.linear(8))],
        surfaces=[irs.Site((50, 0, 0), irs.AntennaArray.planar(10, elements // 10).turned(yaw=torch.pi))],
        users=[(40, 2, 0)] * 4,
        user_radius=3,
        **dict.fromkeys(["direct", "bs_irs", "irs_user"], link),
        power_dbm=30,
        noise_dbm=-90,
    )
    return lambda: scenario.draw(16)


def main(_):
    def solving(channels, levels=4, **options):
        return functools.partial(irs.solve, channels, levels=levels, power=1.0, **options)

    channels = irs.PaperScenario(blockage_db=30).draw(16)
    estimated = noisy_estimate(channels)
    base, wide = solving(channels), irs.PaperScenario(elements=5000, blockage_db=30).draw(16)
    crowd, many = irs.PaperScenario(users=90, blockage_db=30).draw(2), irs.PaperScenario(blockage_db=30).draw(128)
    for label, call, beside in [
        ("N = 5000 over N = 500", solving(wide), base),
        ("30 of those free over all free", solving(wide, stuck=[-1] * 30 + [0] * 4970), solving(wide)),
        ("Scenario.draw, N = 10,000 over 1000", drawing(10_000), drawing(1000)),
        (
            "that over its random numbers alone",
            drawing(10_000),
            lambda: torch.randn(16, 12, 10_000, dtype=torch.cfloat),
        ),
        ("K = 1024 over K = 4", solving(channels, 1024), base),
        ("noisy cascaded over factored, U = 9", solving(estimated), base),
        (
            "sum rate over max-min, U = 90, fast",
            solving(crowd, effort="fast", objective=irs.WeightedSumRate()),
            solving(crowd, effort="fast"),
        ),
        ("a batch of 1 over a batch of 16", lambda: [solving(channels[index])() for index in range(16)], base),
        ("one thread over two, batch 128", with_threads(1, solving(many)), solving(many)),
    ]:
        other, usual = medians(with_threads(2, call), with_threads(2, beside), repeats=9)
        print(f"{label:38}{other / usual:6.2f}x", flush=True)

    square, steps = torch.randn(1024, 1024, dtype=torch.complex64), 2000
    descent = solving(channels[:4], method=irs.ConvexHullGDA(4, steps))
    lit, feed = channels.irs_user[0], channels.bs_irs[0]
    calls = descent, lambda: square @ square, lambda: [lit @ feed for _ in range(1000)]
    fused, large, small = medians(*(with_threads(1, call) for call in calls))
    flops = 8 * channels.users * channels.elements * channels.antennas
    print(
        f"joint step, one thread: {1e6 * fused / (4 * steps):.0f} us, {4 * steps * 2 * flops / fused / 1e9:.0f} GFLOP/s"
    )
    large, small = 8 * 1024**3 / large / 1e9, 1000 * flops / small / 1e9
    print(f"torch's complex product, one thread: {large:.0f} GFLOP/s at 1024^3, {small:.0f} at the step's size")
