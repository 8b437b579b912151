"""
One setting for many fades
==========================

A slow controller cannot follow fading. With `shared_axis`, one setting is designed for many fades at once. It is then
scored on fades that it has not seen.
"""

import torch
from figures import save_distributions

import irs_torch as irs


def fades(count, elements, seed, rician_factor=2.0):
    """Three users' lines of sight stay, while all that is scattered around them is drawn anew."""
    scenario = {"users": 3, "elements": elements, "antennas": 8, "blockage_db": 30}
    sight = irs.PaperScenario(**scenario, rician_factor=torch.inf).draw(1)
    bs_irs = irs.PaperScenario(**scenario, rician_factor=rician_factor).draw(1).bs_irs  # neither end moves
    generator = torch.Generator().manual_seed(seed)

    def faded(link, factor):
        scattered = torch.randn(count, *link.shape[1:], dtype=link.dtype, generator=generator)
        strength = link.abs().square().mean(-1, keepdim=True).sqrt()
        return (factor**0.5 * link + strength * scattered) / (1 + factor) ** 0.5

    direct, irs_user = faded(sight.direct, 0), faded(sight.irs_user, rician_factor)
    return irs.Channels(direct, bs_irs, irs_user, noise_power=sight.noise_power)


def main(seen=64, unseen=256, elements=100):
    known, future, options = fades(seen, elements, 1), fades(unseen, elements, 2), {"levels": 4, "power": 10.0}
    settings = {
        "random": irs.solve(known[0], method="random", **options).indices,
        "one fade": irs.solve(known[0], **options).indices,
        "many fades": irs.solve(known, shared_axis=0, **options).indices[0],
        "a setting for each": None,  # a bound, which a slow controller cannot reach
    }
    reached = {}
    for name, indices in settings.items():
        solution = irs.solve(future, stuck=indices, **options)  # the precoder follows each fade
        reached[name] = solution.rate.amin(-1)
        print(f"{name:20}{reached[name].mean():6.2f} bit/s/Hz for the worst user")
    save_distributions("fading", "Worst user's rate (bit/s/Hz)", reached)
    return {name: rates.mean().item() for name, rates in reached.items()}


if __name__ == "__main__":
    main()
