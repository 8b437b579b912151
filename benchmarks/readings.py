"""`estimate_channels` on the powers of 1024 elements, against one least-squares solve of that size."""

import functools

import torch

import irs_torch as irs

from .clock import medians, timed

LEVELS, ELEMENTS, READINGS, ERROR_DB = 4, 1024, 4096, 0.5


def sounded(count):
    """The patterns, their matrix [1, x], and the complex samples with the watts that are read of them."""
    generator, indices = torch.Generator().manual_seed(0), irs.sounding_patterns(count, ELEMENTS, levels=LEVELS)
    design = torch.nn.functional.pad(irs.Polygon(LEVELS).vertices[indices], (1, 0), value=1)
    samples = design @ torch.randn(1 + ELEMENTS, 1, dtype=design.dtype, generator=generator)
    return (
        indices,
        design,
        samples,
        samples.abs().square() * 10 ** (ERROR_DB / 10 * torch.randn(count, 1, generator=generator)),
    )


def main(_):
    (indices, design, samples, watts), more = sounded(READINGS), sounded(10 * READINGS)
    estimate = functools.partial(irs.estimate_channels, levels=LEVELS, noise_power=1.0)
    # By QR, the fastest of its drivers.
    (solve,) = medians(functools.partial(torch.linalg.lstsq, design, samples, driver="gels"), repeats=3)
    powers, found = timed(lambda: estimate(indices, watts))
    tenfold, linear = (
        timed(lambda: estimate(more[0], more[3]))[0],
        timed(lambda: estimate(indices, samples[..., None]))[0],
    )
    print(
        f"{READINGS} powers take {powers:.1f} s, or {powers / solve:.0f} least-squares solves,",
        f"and explain {found.explained.item():.1%}. Ten times as many take {tenfold / powers:.1f}x as long.",
        f"Complex samples take {linear / solve:.1f} solves.",
    )
