"""Channels as three links."""

from dataclasses import InitVar, dataclass
from typing import ClassVar, Self

import torch
from torch import Tensor

from ..arguments import Array
from ..nest import with_parts
from .cascaded import CascadedChannels
from .form import ChannelForm, as_link, as_user_antennas, product, row_energy, squared


@dataclass(init=False, repr=False, eq=False)
class Channels(ChannelForm):
    """A batch of channels as three links.

    Under the reflection coefficients x, the channel from the M antennas to the U users is::

        H(x) = direct + (irs_user * x) @ bs_irs

    Links are complex amplitude gains, as tensors or NumPy arrays. Nothing is conjugated. Leading dimensions broadcast,
    so one `bs_irs` serves a batch without a copy. The arguments become attributes.

    Args:
        direct: D, base station to users, [..., U R, M]. `None` is a blocked link.
        bs_irs: F, base station to surface, [..., N, M].
        irs_user: G, surface to users, [..., U R, N].
        noise_power: In watts, a scalar or [..., U].
        user_antennas: R, for each user. Row u R + r is antenna r of user u, and each antenna has its user's noise.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> bs_irs, irs_user = torch.randn(32, 8, dtype=torch.cfloat), torch.randn(5, 3, 32, dtype=torch.cfloat)
        >>> channels = irs.Channels(None, bs_irs, irs_user, noise_power=1.0)
        >>> len(channels), channels.users, channels.elements, channels.antennas
        (5, 3, 32, 8)
        >>> channels.effective(torch.ones(32)).shape
        torch.Size([5, 3, 8])
    """

    _AXES: ClassVar = {"direct": 2, "bs_irs": 2, "irs_user": 2, "noise_power": 1}
    direct: Tensor
    bs_irs: Tensor
    irs_user: Tensor
    noise_power: Tensor
    user_antennas: InitVar[int] = 1

    def __init__(
        self, direct: Array | None, bs_irs: Array, irs_user: Array, *, noise_power: Array, user_antennas: int = 1
    ) -> None:
        bs_irs, irs_user = as_link(bs_irs, "bs_irs", "N", "M"), as_link(irs_user, "irs_user", "U", "N")
        (elements, antennas), users = bs_irs.shape[-2:], irs_user.shape[-2]
        if irs_user.shape[-1] != elements:
            raise ValueError(
                f"irs_user must have shape [..., U, N={elements}] to match bs_irs [..., N, M] = {list(bs_irs.shape)}, "
                f"got {list(irs_user.shape)}"
            )
        direct = bs_irs.new_zeros(users, antennas) if direct is None else as_link(direct, "direct", "U", "M")
        if direct.shape[-2:] != (users, antennas):
            raise ValueError(
                f"direct must have shape [..., U={users}, M={antennas}] to match irs_user and bs_irs, "
                f"got {list(direct.shape)}"
            )
        links = direct, bs_irs, irs_user
        if len({link.device for link in links}) > 1:
            found = ", ".join(str(link.device) for link in links)
            raise ValueError(f"direct, bs_irs and irs_user must be on one device, got {found}")
        dtype = torch.complex128 if any(link.dtype == torch.complex128 for link in links) else torch.complex64
        self.direct, self.bs_irs, self.irs_user = (link.to(dtype) for link in links)
        self._set_user_antennas(as_user_antennas(user_antennas, users, "irs_user"))
        self._set_noise(noise_power)
        self._warn_of_doubtful_shapes()

    @property
    def elements(self) -> int:
        return self.bs_irs.shape[-2]

    def reflected(self, reflection: Tensor) -> Tensor:
        return product(self.irs_user * reflection[..., None, :].to(self.direct), self.bs_irs)

    def adjoint(self, slope: Tensor) -> Tensor:
        # Conjugating the small factor twice spares a conjugated copy of bs_irs.
        return (self.irs_user * product(slope.conj(), self.bs_irs.mT)).sum(-2).conj().resolve_conj()

    def cascaded(self) -> CascadedChannels:
        """The same channels in the paper's form, which takes about U times the memory."""
        cascaded = CascadedChannels(self._phi(), noise_power=1.0, user_antennas=self.user_antennas)
        return with_parts(cascaded, noise_power=self.noise_power)

    def _phi(self) -> Tensor:
        rows = self.direct[..., None, :], self.irs_user[..., None] * self.bs_irs[..., None, :, :]
        return torch.cat([part.expand(self.batch_shape + part.shape[-3:]) for part in rows], -2)

    def _precoded(self, precoder: Tensor) -> Self:
        return with_parts(self, direct=self.direct @ precoder, bs_irs=self.bs_irs @ precoder)

    def _with_paths_scaled(self, scale: Tensor) -> Self:
        return with_parts(self, irs_user=self.irs_user * scale)

    def _summed_paths(self, members: Tensor) -> Tensor:
        return (self.irs_user[..., members].transpose(-3, -2) @ self.bs_irs[..., members, :]).transpose(-3, -2)

    def _path_energy(self) -> Tensor:
        return squared(self.irs_user.detach()) * row_energy(self.bs_irs)[..., None, :]

    def _reflected_gain(self) -> Tensor:
        return squared(self.irs_user.detach()).double() @ squared(self.bs_irs.detach()).double()
