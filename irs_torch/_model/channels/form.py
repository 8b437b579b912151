"""What the forms of a batch of channels share: H(x), its adjoint, and all that follows from them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor

from ..arguments import Array, as_complex, as_integer, as_watts, check_last_axis, common_batch, surely
from ..broadcasting import warn_of_alignment, warn_of_noise
from ..nest import Nest, batch_shapes, map_parts, with_parts


def squared(z: Tensor) -> Tensor:
    """|z|^2, with a finite gradient at 0."""
    return z.real.square() + z.imag.square()


def product(left: Tensor, right: Tensor) -> Tensor:
    """left @ right. Where `left` has further axes in front, such as trials, `@` would copy `right` for each."""
    if left.ndim == right.ndim == 3 and left.shape[0] == right.shape[0]:
        return left.bmm(right)  # without the five views that `@` would record
    return torch.einsum("...ij,...jk->...ik", left, right) if left.ndim > right.ndim > 2 else left @ right


def row_energy(matrix: Tensor) -> Tensor:
    # The norm of real pairs is several times faster than that of complex numbers.
    pairs = torch.view_as_real(matrix.detach().resolve_conj())
    return torch.linalg.vector_norm(pairs, dim=(-2, -1)).double().square()


def for_each_row(per_user: Tensor, user_antennas: int) -> Tensor:
    return per_user if user_antennas == 1 else per_user.repeat_interleave(user_antennas, -1)


def for_each_user(per_row: Tensor, user_antennas: int) -> Tensor:
    """The sum over its rows."""
    return per_row.unflatten(-1, (-1, user_antennas)).sum(-1)


def as_link(value: Array, name: str, *letters: str) -> Tensor:
    link = as_complex(value, name)
    if link.ndim < len(letters) or 0 in link.shape[-len(letters) :]:
        raise ValueError(f"{name} must have shape [..., {', '.join(letters)}], none of them 0, got {list(link.shape)}")
    return link


def as_user_antennas(value: int, rows: int, link: str) -> int:
    if rows % (antennas := as_integer(value, "user_antennas", 1)):
        raise ValueError(
            f"{link} has {rows} rows, which do not divide by user_antennas={antennas}. "
            "Row u R + r is antenna r of user u"
        )
    return antennas


def as_noise(value: Array, users: int, device: torch.device) -> Tensor:
    """In watts, [..., U]."""
    noise = as_watts(value, "noise_power").to(device)
    if noise.shape[-1:] in ((), (1,)):
        noise = noise.expand(*noise.shape[:-1], users)
    check_last_axis(noise, "noise_power", "U", users)
    return noise


class ChannelForm(Nest, ABC):
    """What the solvers need of a channel, which is affine in the reflection x."""

    direct: Tensor
    noise_power: Tensor
    # An `InitVar` in each form, which `dataclasses.replace` keeps. Lightning would ask a field for its batch size.
    user_antennas: int
    _SETTINGS = ("user_antennas",)

    @property
    @abstractmethod
    def elements(self) -> int:
        """N, the elements of the surface."""

    @abstractmethod
    def reflected(self, reflection: Tensor) -> Tensor:
        """H(x) - H(0), the part of the channel that goes by the surface: [..., N] to [..., U, M]."""

    @abstractmethod
    def adjoint(self, slope: Tensor) -> Tensor:
        """Carry a gradient with respect to H, [..., U, M], back to x, [..., N]."""

    @abstractmethod
    def _precoded(self, precoder: Tensor) -> Self:
        """The channel from the U streams to the users, H(x) W."""

    @abstractmethod
    def _with_paths_scaled(self, scale: Tensor) -> Self:
        """Scale the path to user u by way of element n by scale[..., u, n], which broadcasts."""

    @abstractmethod
    def _summed_paths(self, members: Tensor) -> Tensor:
        """For groups of one size, [groups, size], the sum of each one's paths, [..., U, groups, M]."""

    @abstractmethod
    def _path_energy(self) -> Tensor:
        """The power gain to each user by way of each element, [..., U, N]."""

    @abstractmethod
    def _reflected_gain(self) -> Tensor:
        """The power gain by the surface under random phases, from each antenna to each user, [..., U, M]."""

    @abstractmethod
    def _phi(self) -> Tensor:
        """The direct link and then the path by each element, [..., U, N + 1, M]."""

    def effective(self, reflection: Tensor) -> Tensor:
        """H(x), [..., U R, M], for reflection coefficients x, [..., N]."""
        return self.direct + self.reflected(reflection)

    @property
    def users(self) -> int:
        """U, the number of users. The links have `user_antennas` rows for each."""
        return self.direct.shape[-2] // self.user_antennas

    @property
    def antennas(self) -> int:
        """M, the antennas of the base station."""
        return self.direct.shape[-1]

    @property
    def dtype(self) -> torch.dtype:
        """`torch.complex128` if any link was given in double precision, and otherwise `torch.complex64`."""
        return self.direct.dtype

    @property
    def device(self) -> torch.device:
        """Where the links are."""
        return self.direct.device

    def __len__(self) -> int:
        """The size of the first batch dimension, so that channels are a data set."""
        if not (batch := self.batch_shape):
            raise TypeError("a single channel has no length: it has no batch dimension")
        return batch[0]

    def __bool__(self) -> bool:
        return True  # whatever the length

    def __getitem__(self, index: int | slice | Tensor) -> Self:
        """Index the first batch dimension."""
        batch = self.batch_shape
        if not batch or isinstance(index, tuple):
            raise IndexError(f"only the first batch dimension can be indexed, and the batch shape is {list(batch)}")

        def indexed(part: Tensor, axes: int) -> Tensor:
            if part.ndim <= axes:
                return part
            return (part if part.shape[:-axes] == batch else part.expand(batch + part.shape[-axes:]))[index]

        return map_parts(self, indexed)

    def __repr__(self) -> str:
        sizes = f"users={self.users}, elements={self.elements}, antennas={self.antennas}"
        sizes += f", user_antennas={self.user_antennas}" if self.user_antennas > 1 else ""
        return f"{type(self).__name__}(batch_shape={list(self.batch_shape)}, {sizes}, dtype={self.dtype})"

    def _set_user_antennas(self, count: int) -> None:
        if count > 1:  # so that with one antenna, `vars` holds only tensors
            self.user_antennas = count

    def _set_noise(self, noise_power: Array) -> None:
        self.noise_power = as_noise(noise_power, self.users, self.device)
        self.batch_shape  # noqa: B018 - raises where the batches disagree

    def _link_shapes(self) -> dict[str, torch.Size]:
        """The batch shapes of all but the noise."""
        return {name: shape for name, shape in batch_shapes(self).items() if name != "noise_power"}

    def _warn_of_doubtful_shapes(self) -> None:
        warn_of_alignment(batch_shapes(self), list(self._link_shapes()))
        warn_of_noise(self.noise_power, self.batch_shape)


def check_channels(channels: object) -> None:
    if not isinstance(channels, ChannelForm):
        raise TypeError(f"channels must be Channels or CascadedChannels, got {type(channels).__name__}")


def check_one_antenna(channels: ChannelForm, what: str) -> None:
    if channels.user_antennas > 1:
        raise ValueError(
            f"{what} does not support user_antennas={channels.user_antennas}. `solve`, `SolverLayer` and `precode` do"
        )


def assembled(form: type[ChannelForm], tensors: Mapping[str, Tensor], user_antennas: int = 1) -> ChannelForm:
    """Channels from the tensors of others, by name. Only the noise is checked again."""
    channels = with_parts(object.__new__(form), **{name: tensors[name] for name in form._AXES})
    channels._set_user_antennas(user_antennas)
    channels._set_noise(channels.noise_power)
    return channels


def precoded(channels: ChannelForm, precoder: Tensor) -> ChannelForm:
    """The channel from the U streams to the users, H(x) W."""
    return channels._precoded(precoder)


def phi_of(channels: ChannelForm) -> Tensor:
    """The direct link and then the path by each element, [..., U, N + 1, M]."""
    return channels._phi()


def path_energy(channels: ChannelForm) -> Tensor:
    """The power gain to each user by way of each element, [..., U, N], with no gradient."""
    return channels._path_energy()


def frozen(channels: ChannelForm, reflection: Tensor, stuck: Tensor) -> ChannelForm:
    """Make the elements where `stuck` is true a part of the direct link, at their `reflection`."""
    return with_parts(channels._with_paths_scaled(~stuck[..., None, :]), direct=channels.effective(reflection * stuck))


def only(channels: ChannelForm, solved: Tensor) -> ChannelForm:
    """Put ones wherever no sample that is `solved`, [...], looks, so that no NaN reaches a shared gradient."""
    if surely(solved.all()):
        return channels
    solved = solved.expand(common_batch(channels=channels.batch_shape, solution=solved.shape))

    def cleaned(part: Tensor, axes: int) -> Tensor:
        used = solved.sum_to_size(part.shape[:-axes]) > 0
        return torch.where(used.reshape(*used.shape, *[1] * axes), part, 1)

    return map_parts(channels, cleaned)
