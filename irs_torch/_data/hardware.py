"""The `states` and `groups` of common surfaces."""

import math

import torch
from torch import Tensor

from .._model import LIMITS, Array, Polygon, as_integer, as_real, check_choice, common_batch


def states_from_db(magnitude_db: Array, degrees: Array) -> Tensor:
    """Reflection coefficients from S11 as a network analyser shows it: 10^(dB / 20) exp(j degrees). Differentiable.

    The two broadcast, with the K states last. A loss is negative, and -inf is an absorbing state.
    """
    magnitude_db, degrees = as_real(magnitude_db, "magnitude_db"), as_real(degrees, "degrees")
    common_batch(magnitude_db=magnitude_db.shape, degrees=degrees.shape)
    return 10 ** (magnitude_db / 20) * torch.exp(1j * degrees.deg2rad().to(magnitude_db.device))


def lossy_states(
    levels: int, *, least_amplitude: Array = 0.2, offset: Array = 0.43 * math.pi, steepness: Array = 1.6
) -> Tensor:
    """K equally spaced phases theta whose amplitude follows them, after Abeywickrama et al. (IEEE TCOM 2020), [..., K].

        amplitude = least_amplitude + (1 - least_amplitude) ((sin(theta - offset) + 1) / 2)^steepness

    The defaults are theirs, and `offset` is in radians. The three may be arrays, [...], and are differentiable.
    """
    vertices = Polygon(as_integer(levels, "levels", 2)).vertices
    given = {"least_amplitude": least_amplitude, "offset": offset, "steepness": steepness}
    least, turn, exponent = (as_real(value, name)[..., None] for name, value in given.items())
    if not ((least >= 0) & (least <= 1)).all():
        raise ValueError("least_amplitude must be a ratio of amplitudes from 0 to 1, not dB")
    if not (exponent >= 0).all():
        raise ValueError("steepness must not be negative")
    height = ((vertices.angle() - turn).sin() + 1) / 2
    return vertices * (least + (1 - least) * height.clamp(min=1e-100) ** exponent)


def planar_groups(rows: int, columns: int, by: str | tuple[int, int]) -> Tensor:
    """Labels, [rows * columns], for the elements of a grid in the order of `AntennaArray.planar`: row by row.

    Args:
        by: What one control line switches: a "row", a "column", or a tile of (rows, columns) elements.
            Tiles at the far edges may be smaller.
    """
    count = as_integer(rows, "rows", 1) * as_integer(columns, "columns", 1)
    as_integer(count, "the number of elements", 1, 2 * LIMITS["elements"])
    if isinstance(by, str):
        check_choice(by, "by", ("row", "column"))
        by = (1, columns) if by == "row" else (rows, 1)
    if not hasattr(by, "__len__") or len(by) != 2:
        raise ValueError(f"by must be 'row', 'column', or a tile's (rows, columns), got {by!r}")
    height, width = (as_integer(side, "a side of the tile", 1) for side in by)
    index = torch.arange(count, device="cpu")
    return index // columns // height * math.ceil(columns / width) + index % columns // width
