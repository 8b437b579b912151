"""What tables, groups and a shared axis cost, and the size of the IEEE Signal Processing Cup 2021."""

import functools

import torch

import irs_torch as irs

from .clock import medians
from .growth import with_threads


def band(subcarriers, elements=4096, taps=20):
    """One user and one antenna. Every link has its own Rayleigh taps, with a falling profile."""
    generator = torch.Generator().manual_seed(0)

    def link(*shape):
        response = torch.randn(*shape, taps, dtype=torch.complex64, generator=generator) * torch.linspace(0.3, 0, taps)
        return torch.fft.fft(response, subcarriers).movedim(-1, 0).contiguous()

    return irs.Channels(link(1, 1), link(elements, 1), link(1, elements), noise_power=100.0)


def main(_):
    def solving(channels, threads=2, **options):
        return with_threads(threads, functools.partial(irs.solve, channels, power=1.0, **options))

    cup, columns = {"levels": 2, "shared_axis": 0}, irs.planar_groups(64, 64, "column")
    grouped, free = solving(band(500), groups=columns, **cup), solving(band(500), **cup)
    small, large, every = medians(grouped, solving(band(5000), groups=columns, **cup), free, repeats=5)
    print(f"500 subcarriers, 4096 elements: {small:.2f} s in 64 columns, {every:.2f} s with all free")
    print(f"{'ten times the subcarriers, in columns':52}{large / small:6.2f}x", flush=True)

    channels, wide = (irs.PaperScenario(elements=count, blockage_db=30).draw(16) for count in (500, 4096))
    fades, ideal = irs.RayleighScenario(users=4, elements=200, antennas=16).draw(64), solving(channels, levels=4)
    shared = solving(fades, levels=4, shared_axis=0)
    for label, call, beside in [
        ("the same, all free", solving(band(5000), **cup), free),
        ("a table of 4 states over 4 levels", solving(channels, states=irs.lossy_states(4)), ideal),
        ("4096 elements in 64 groups over all free", solving(wide, levels=4, groups=columns), solving(wide, levels=4)),
        ("one setting for 64 channels over one each", shared, solving(fades, levels=4)),
        ("that one setting, one thread over two", solving(fades, 1, levels=4, shared_axis=0), shared),
    ]:
        other, usual = medians(call, beside, repeats=3)
        print(f"{label:52}{other / usual:6.2f}x", flush=True)
