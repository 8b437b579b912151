"""Channels as a path for each user and element."""

from dataclasses import InitVar, dataclass
from typing import ClassVar, Self

import torch
from torch import Tensor

from ..arguments import Array
from ..nest import with_parts
from .form import ChannelForm, as_link, as_user_antennas, product, row_energy, squared


@dataclass(init=False, repr=False, eq=False)
class CascadedChannels(ChannelForm):
    """A batch of channels as one path for each user and element, which is what estimation yields.

    Under the reflection coefficients x, the channel from the M antennas to user u is::

        H(x)[u] = [1, x] @ phi[u]

    Nothing is conjugated. The paths need not be products of two links, but are solved faster if they are.

    Args:
        phi: Complex amplitude gains, [..., U R, N + 1, M]. Row 0 is the direct link, and row n + 1 the path by
            element n.
        noise_power: In watts, a scalar or [..., U].
        user_antennas: R, for each user. Then phi[u R + r] is antenna r of user u, and has that user's noise.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> channels = irs.CascadedChannels(torch.randn(3, 33, 8, dtype=torch.cfloat), noise_power=1.0)
        >>> channels.users, channels.elements, channels.antennas
        (3, 32, 8)
    """

    _AXES: ClassVar = {"direct": 2, "paths": 3, "noise_power": 1}
    direct: Tensor
    paths: Tensor
    noise_power: Tensor
    user_antennas: InitVar[int] = 1

    def __init__(self, phi: Array, *, noise_power: Array, user_antennas: int = 1) -> None:
        phi = as_link(phi, "phi", "U", "N + 1", "M")
        if phi.shape[-2] < 2:
            raise ValueError(f"phi must have shape [..., U, N + 1, M] with N at least 1, got {list(phi.shape)}")
        self.direct, self.paths = phi[..., 0, :], phi[..., 1:, :]
        self._set_user_antennas(as_user_antennas(user_antennas, phi.shape[-3], "phi"))
        self._set_noise(noise_power)
        self._warn_of_doubtful_shapes()

    @property
    def phi(self) -> Tensor:
        """The direct link and then the path by each element, [..., U R, N + 1, M]."""
        return self._phi()

    @property
    def elements(self) -> int:
        return self.paths.shape[-2]

    def reflected(self, reflection: Tensor) -> Tensor:
        return product(reflection[..., None, None, :].to(self.direct), self.paths).squeeze(-2)

    def adjoint(self, slope: Tensor) -> Tensor:
        return (slope.conj()[..., None, :] @ self.paths.mT).sum((-3, -2)).conj().resolve_conj()

    def _phi(self) -> Tensor:
        return torch.cat([self.direct[..., None, :], self.paths], -2)

    def _precoded(self, precoder: Tensor) -> Self:
        return with_parts(self, direct=self.direct @ precoder, paths=self.paths @ precoder[..., None, :, :])

    def _with_paths_scaled(self, scale: Tensor) -> Self:
        return with_parts(self, paths=self.paths * scale[..., None])

    def _summed_paths(self, members: Tensor) -> Tensor:
        return self.paths[..., members, :].sum(-2)

    def _path_energy(self) -> Tensor:
        return row_energy(self.paths)

    def _reflected_gain(self) -> Tensor:
        return squared(self.paths.detach()).sum(-2).double()


def summed_paths(channels: ChannelForm, group: Tensor, reflection: Tensor | None = None) -> Tensor:
    """Those of each group's elements, [..., U, groups, M], at this `reflection` if any. `group` counts from 0, [N]."""
    if reflection is not None:
        channels = channels._with_paths_scaled(reflection[..., None, :])
    sizes, order = group.bincount(), group.argsort(stable=True)
    firsts, alike = sizes.cumsum(0) - sizes, {size: (sizes == size).nonzero()[:, 0] for size in sizes.unique().tolist()}
    sums = [
        channels._summed_paths(order[firsts[some, None] + torch.arange(size, device=group.device)])
        for size, some in alike.items()
    ]
    return torch.cat(sums, -2)[..., torch.cat(list(alike.values())).argsort(), :]
