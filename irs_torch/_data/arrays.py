"""Where the elements of an array are, and for a surface how large they are and which way they face."""

import copy
import math
import re
from typing import Self

import torch
from torch import Tensor

from .._model import LIMITS, Array, as_integer, as_real, check_choice, check_last_axis, common_device, surely

CORNERS = ("bottom-left", "bottom-right", "top-left", "top-right")


class AntennaArray:
    """The elements of an array or a surface, for channels from paths.

    An element responds to a direction with `exp(+2 pi j offset . unit vector)`. The elements of a surface can also act
    as apertures, which takes their `cell_area` and `normal`. `planar` and `linear` set both. The arguments become
    attributes.

    Args:
        offsets: [elements, 3], in wavelengths from the point where the paths were traced.
        cell_area: The area that each element fills, in square wavelengths.
        normal: The direction in which the front faces, [3].

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> irs.AntennaArray.linear(2).offsets.tolist()
        [[0.0, 0.0, 0.0], [0.0, 0.5, 0.0]]
        >>> board = irs.AntennaArray.planar(4, 6, first="top-left").turned(yaw=torch.pi / 2)
        >>> board.offsets.shape, board.cell_area.item(), board.normal.round().tolist()
        (torch.Size([24, 3]), 0.25, [0.0, 1.0, 0.0])
    """

    cell_area: Tensor | None = None
    normal: Tensor | None = None

    def __init__(self, offsets: Array, *, cell_area: Array | None = None, normal: Array | None = None) -> None:
        self.offsets = as_real(offsets, "offsets")
        if self.offsets.ndim != 2 or self.offsets.shape[1] != 3:
            raise ValueError(f"offsets must have shape [elements, 3], got {list(self.offsets.shape)}")
        if cell_area is not None:
            self.cell_area = _as_area(cell_area)
        if normal is not None:
            self.normal = _as_normal(normal)

    @classmethod
    def linear(cls, count: int, *, spacing: float = 0.5) -> Self:
        """One row of `planar`: a line along +y that starts at the origin. The spacing is in wavelengths."""
        return cls.planar(1, as_integer(count, "count", 1), spacing=spacing)

    @classmethod
    def planar(cls, rows: int, columns: int, *, spacing: float = 0.5, first: str = "bottom-left") -> Self:
        """Square cells in the y-z plane, facing +x, the bottom left one at the origin. `spacing` is in wavelengths.

        Seen from the front, +y is to the right and +z is up. Element `row * columns + column` counts rows and columns
        from the `first` corner: "bottom-left", "bottom-right", "top-left" or "top-right". That moves no position.
        """
        count = as_integer(rows, "rows", 1) * as_integer(columns, "columns", 1)
        as_integer(count, "the number of elements", 1, 2 * LIMITS["elements"])  # room for a surface's last row
        first = re.sub("[ _]", "-", str(first))
        check_choice(first, "first", CORNERS)
        index = torch.arange(count, dtype=torch.float64, device="cpu")
        row, column = index // columns, index % columns
        y = columns - 1 - column if first.endswith("right") else column
        z = rows - 1 - row if first.startswith("top") else row
        sides = as_real(spacing, "spacing").expand(3)
        grid = cls(sides * torch.stack([0 * index, y, z], -1).to(sides.device))
        grid.cell_area = (sides[1] * sides[2]).abs()
        grid.normal = sides.new_tensor([1, 0, 0])
        return grid

    def turned(self, yaw: Array = 0.0, pitch: Array = 0.0, roll: Array = 0.0) -> Self:
        """Rotate about x by `roll`, then about y by `pitch`, then about z by `yaw`, each right-handed, in radians."""
        angles = [as_real(yaw, "yaw"), as_real(pitch, "pitch"), as_real(roll, "roll")]
        device = common_device(self.offsets, *angles)
        angles = [angle.to(device) for angle in angles]
        turned = copy.copy(self)
        turned.offsets = _turn(self.offsets.to(device), *angles)
        if self.normal is not None:
            # With an angle for each element, each faces its own way.
            turned.normal = _turn(self.normal.to(device), *angles)
        return turned

    def moved(self, offset: Array) -> Self:
        """Shift by (x, y, z) wavelengths. The paths stay those that were traced, so this is for small distances."""
        offset = as_real(offset, "offset")
        check_last_axis(offset, "offset", "xyz", 3)
        device = common_device(self.offsets, offset)
        moved = copy.copy(self)
        moved.offsets = self.offsets.to(device) + offset.to(device)
        return moved

    def _towards(self, direction: Tensor) -> Tensor:
        """exp(2 pi j offset . unit), [..., elements], for directions [..., 3] of any length."""
        unit = direction / direction.norm(dim=-1, keepdim=True)
        return torch.exp(2j * math.pi * (unit @ self.offsets.to(unit).mT))


def _turn(vectors: Tensor, yaw: Tensor, pitch: Tensor, roll: Tensor) -> Tensor:
    x, y, z = vectors.unbind(-1)
    y, z = _rotate(y, z, roll)
    z, x = _rotate(z, x, pitch)
    x, y = _rotate(x, y, yaw)
    return torch.stack(torch.broadcast_tensors(x, y, z), -1)


def _rotate(first: Tensor, second: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    return first * angle.cos() - second * angle.sin(), first * angle.sin() + second * angle.cos()


def _as_area(value: Array) -> Tensor:
    area = as_real(value, "cell_area")
    if area.ndim or surely(~((area > 0) & area.isfinite())):
        raise ValueError(f"cell_area must be one positive number, in square wavelengths, got {area.tolist()}")
    return area


def _as_normal(value: Array) -> Tensor:
    normal = as_real(value, "normal")
    if normal.shape != (3,) or surely(~(normal.any() & normal.isfinite().all())):
        raise ValueError(f"normal must be a direction (x, y, z), got {normal.tolist()}")
    return normal / normal.norm()
