"""The `states` and `groups` of common surfaces."""

import math

import torch
from torch import Tensor

from .._model import LIMITS, Array, Polygon, as_integer, as_real, check_choice, common_batch, common_device, surely


def states_from_db(magnitude_db: Array, degrees: Array) -> Tensor:
    """A surface's `states` from S11 as a network analyser shows it, differentiably.

    Each reflection coefficient is `10^(magnitude_db / 20) exp(j degrees)`.

    Args:
        magnitude_db: [..., K]. A loss is negative, and -inf is an absorbing state.
        degrees: [..., K]. The two broadcast.

    Example:
        >>> import irs_torch as irs
        >>> irs.states_from_db([0, -20], [0, 180]).real.round(decimals=3).tolist()
        [1.0, -0.1]
    """
    magnitude_db, degrees = as_real(magnitude_db, "magnitude_db"), as_real(degrees, "degrees")
    common_batch(magnitude_db=magnitude_db.shape, degrees=degrees.shape)
    device = common_device(magnitude_db, degrees)
    return 10 ** (magnitude_db.to(device) / 20) * torch.exp(1j * degrees.deg2rad().to(device))


def lossy_states(
    levels: int, *, least_amplitude: Array = 0.2, offset: Array = 0.43 * math.pi, steepness: Array = 1.6
) -> Tensor:
    """The `states` of a model surface whose amplitude depends on its phase, differentiably.

    The K phases theta are equally spaced. The model and the defaults are those of Abeywickrama et al. (IEEE TCOM,
    2020)::

        amplitude = least_amplitude + (1 - least_amplitude) ((sin(theta - offset) + 1) / 2)^steepness

    Args:
        levels: K, the number of states.
        least_amplitude: From 0 to 1, a scalar or [...].
        offset: In radians, a scalar or [...].
        steepness: At least 0, a scalar or [...].

    Returns:
        Complex reflection coefficients, [..., K].

    Example:
        >>> import irs_torch as irs
        >>> irs.lossy_states(4).abs().round(decimals=2).tolist()
        [0.2, 0.56, 0.98, 0.38]
    """
    given = {"least_amplitude": least_amplitude, "offset": offset, "steepness": steepness}
    parameters = [as_real(value, name)[..., None] for name, value in given.items()]
    device = common_device(*parameters)
    vertices = Polygon(as_integer(levels, "levels", 2)).vertices.to(device)
    least, turn, exponent = (parameter.to(device) for parameter in parameters)
    if surely(~((least >= 0) & (least <= 1)).all()):
        raise ValueError("least_amplitude must be a ratio of amplitudes from 0 to 1, not dB")
    if surely(~(exponent >= 0).all()):
        raise ValueError("steepness must not be negative")
    height = ((vertices.angle() - turn).sin() + 1) / 2
    return vertices * (least + (1 - least) * height.clamp(min=1e-100) ** exponent)


def planar_groups(rows: int, columns: int, by: str | tuple[int, int]) -> Tensor:
    """The `groups` of a rectangular surface on which one control line switches several elements.

    Args:
        rows, columns: Of the surface, whose elements count row by row, as in `AntennaArray.planar`.
        by: What one line switches: a "row", a "column", or a tile of (rows, columns) elements. Tiles at the far edges
            may be smaller.

    Returns:
        An integer label for each element, [rows * columns].

    Example:
        >>> import irs_torch as irs
        >>> irs.planar_groups(2, 4, (2, 2))
        tensor([0, 0, 1, 1, 0, 0, 1, 1])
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
