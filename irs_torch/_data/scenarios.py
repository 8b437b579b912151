"""Seeded random channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from .._model import LIMITS, Channels, as_integer, as_seed, as_size, check_memory, dbm_to_watts
from .arrays import AntennaArray


def check_draw_fits(count: int, sizes: tuple[int, int, int], copies: float, working_bytes: int = 0) -> None:
    """For `count` channels with the `sizes` (U R, N, M), of which it holds so many `copies` at once."""
    rows, elements, antennas = sizes
    numbers = rows * antennas + elements * (antennas + rows)
    needed = torch.complex64.itemsize * max(count, 1) * numbers * copies + working_bytes
    check_memory(needed, f"{count} channels of {numbers} numbers", "Draw fewer at a time, each time with another seed")


def _gaussian(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=torch.complex64, device="cpu")


@dataclass(frozen=True, kw_only=True)
class _Scenario:
    users: int = 9
    elements: int = 500
    antennas: int = 64
    power_dbm: float = 30.0
    noise_dbm: float = -90.0
    blockage_db: float = 0.0
    user_antennas: int = 1
    _COPIES: ClassVar[float] = 2  # of the links, that a draw holds at once

    def __post_init__(self) -> None:
        for name in ("users", "elements", "antennas"):
            as_size(getattr(self, name), name)
        as_integer(self.user_antennas, "user_antennas", 1, LIMITS["users"] // self.users)

    @property
    def _rows(self) -> int:
        return self.users * self.user_antennas

    @property
    def power(self) -> float:
        """The base station's power in watts."""
        return dbm_to_watts(self.power_dbm)

    def draw(self, count: int, *, seed: int = 0) -> Channels:
        """A batch of `count` independent channels, in complex64 on the CPU."""
        generator = torch.Generator().manual_seed(as_seed(seed))
        sizes = self._rows, self.elements, self.antennas
        check_draw_fits(as_integer(count, "count", 0), sizes, self._COPIES)
        direct, bs_irs, irs_user = self._links(int(count), generator)
        direct = direct * 10 ** (-self.blockage_db / 20)
        return Channels(
            direct, bs_irs, irs_user, noise_power=dbm_to_watts(self.noise_dbm), user_antennas=self.user_antennas
        )

    def _links(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class RayleighScenario(_Scenario):
    """Random channels in which every entry of every link is an independent complex Gaussian.

    Args:
        users, elements, antennas: U, N and M.
        power_dbm, noise_dbm: The base station's power, and each user's noise.
        blockage_db: Extra loss on the direct link. `math.inf` removes it.
        user_antennas: R, for each user.
        direct_loss_db, bs_irs_loss_db, irs_user_loss_db: Each link's entries have the variance 10^(-loss / 10).

    Example:
        >>> import irs_torch as irs
        >>> irs.RayleighScenario(users=2, elements=16, antennas=4).draw(10, seed=1).irs_user.shape
        torch.Size([10, 2, 16])
    """

    direct_loss_db: float = 115.0
    bs_irs_loss_db: float = 75.0
    irs_user_loss_db: float = 65.0

    def _links(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        return (
            _gaussian(generator, count, self._rows, self.antennas) * 10 ** (-self.direct_loss_db / 20),
            _gaussian(generator, count, self.elements, self.antennas) * 10 ** (-self.bs_irs_loss_db / 20),
            _gaussian(generator, count, self._rows, self.elements) * 10 ** (-self.irs_user_loss_db / 20),
        )


@dataclass(frozen=True, kw_only=True)
class PaperScenario(_Scenario):
    """Random channels as in the simulation of Lai et al.

    The paper does not give its geometry, so this is that of Jiang, Cheng and Yu (IEEE JSAC, 2021), whose path loss it
    takes. The base station is a linear array along x, and the surface lies in the y-z plane. The direct link is
    Rayleigh, and both links by the surface are Rician.

    Args:
        users, elements, antennas: U, N and M.
        power_dbm, noise_dbm: The base station's power, and each user's noise.
        blockage_db: Extra loss on the direct link. `math.inf` removes it.
        user_antennas: R, in a line along y for each user.
        rician_factor: The power of the line of sight over that of the scattered waves, linear.
        base_station, surface: Positions in metres.
        user_low, user_high: Opposite corners, in metres, of the box in which the users are uniform.
        direct_loss_db, surface_loss_db: (a, b) for a path loss of a + b log10(metres) dB.
        columns: The elements in a row of the surface.
        spacing: Of all arrays, in wavelengths.

    Example:
        >>> import irs_torch as irs
        >>> scenario = irs.PaperScenario(blockage_db=30)
        >>> scenario.draw(2).bs_irs.shape, scenario.power
        (torch.Size([2, 500, 64]), 1.0)
    """

    rician_factor: float = 10.0
    base_station: Sequence[float] = (100.0, -100.0, 0.0)
    surface: Sequence[float] = (0.0, 0.0, 0.0)
    user_low: Sequence[float] = (5.0, -35.0, -20.0)
    user_high: Sequence[float] = (35.0, 35.0, -20.0)
    direct_loss_db: Sequence[float] = (32.6, 36.7)
    surface_loss_db: Sequence[float] = (30.0, 22.0)
    columns: int = 10
    spacing: float = 0.5
    _COPIES: ClassVar[float] = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        as_integer(self.columns, "columns", 1, LIMITS["elements"])
        if not self.rician_factor >= 0:
            raise ValueError(f"rician_factor must be a linear ratio of at least 0, got {self.rician_factor}")

    def _links(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor, Tensor]:
        base_station, surface, low, high = (
            torch.tensor(list(point), dtype=torch.float32, device="cpu")
            for point in (self.base_station, self.surface, self.user_low, self.user_high)
        )
        places = torch.rand(count, self.users, 3, generator=generator, dtype=torch.float32, device="cpu")
        users = low + (high - low) * places
        line = AntennaArray.linear(self.antennas, spacing=self.spacing).turned(yaw=-math.pi / 2)
        grid = AntennaArray.planar(math.ceil(self.elements / self.columns), self.columns, spacing=self.spacing)
        plane = AntennaArray(grid.offsets[: self.elements])

        def rician(line_of_sight: Tensor, offset: Tensor) -> Tensor:
            scattered = 1 / (1 + self.rician_factor)
            fading = _gaussian(generator, count, *line_of_sight.shape[-2:]) * math.sqrt(scattered)
            return (fading + math.sqrt(1 - scattered) * line_of_sight) * _amplitude(offset, self.surface_loss_db)

        user_array = AntennaArray.linear(self.user_antennas, spacing=self.spacing)
        arriving = user_array._towards(surface - users).flatten(-2)[..., None]
        users = users.repeat_interleave(self.user_antennas, -2)  # a row for each antenna
        feed = base_station - surface
        direct = _gaussian(generator, count, self._rows, self.antennas)
        return (
            direct * _amplitude(users - base_station, self.direct_loss_db),
            rician(torch.outer(plane._towards(feed), line._towards(-feed)), feed),
            rician(arriving * plane._towards(users - surface), users - surface),
        )


def _amplitude(offset: Tensor, loss_db: Sequence[float]) -> Tensor:
    intercept, slope = loss_db
    return 10 ** (-(intercept + slope * offset.norm(dim=-1, keepdim=True).log10()) / 20)
