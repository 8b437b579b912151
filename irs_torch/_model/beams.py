"""Building blocks for scores in which the precoder is a variable."""

import torch
from torch import Tensor

from .arguments import Array, as_watts_or_zero, common_batch
from .broadcasting import warn_of_noise
from .channels import as_link, as_noise, squared
from .linear_systems import solve_system


def zero_forcing(
    channel: Array, mix: Array | None = None, unheard: Array | None = None, *, power: Array, noise_power: Array
) -> Tensor:
    """Regularised zero forcing, and with `mix` and `unheard` any precoder, in a form that follows the channel.

    Use it where a precoder is a variable of `maximize`. Plain entries would keep their nulls where the last x had
    them, so that every move of the surface looks harmful. With each user's row of H scaled to unit noise::

        Z = H^H (H H^H + (U / power) I)^-1
        W = unit_columns(Z) mix + (I - Z H) unheard,        scaled to ||W||^2 = power

    All of it is differentiable. A `mix` of zeros, and nothing `unheard`, gives zeros.

    Args:
        channel: H, [..., U, M]. Nothing is conjugated. U may be above M.
        mix: [..., U, S], for S streams. Column s says how much of each user's beam stream s takes. By default the
            identity, which gives each user the same watts, and is a good start. Streams past the U-th can sense.
        unheard: [..., M, S], of which the part is added that the users hardly hear. It only helps where something
            else listens too, such as a target or an eavesdropper, or where antennas have limits of their own.
        power: In watts, a scalar or [...].
        noise_power: In watts, a scalar or [..., U].

    Returns:
        W, [..., M, S], in square roots of watts and in the precision of the channel.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> channel = torch.tensor([[1.0, 1.0], [0.0, 1.0]])
        >>> precoder = irs.zero_forcing(channel, power=2.0, noise_power=1e-9)
        >>> (channel.cfloat() @ precoder).abs().round(decimals=3)  # each user hears only its own stream
        tensor([[1.0000, 0.0000],
                [0.0000, 0.7070]])
    """
    channel = as_link(channel, "channel", "U", "M")
    users, antennas = channel.shape[-2:]
    power = as_watts_or_zero(power, "power").to(channel.device)
    noise = as_noise(noise_power, users, channel.device)
    mix = _as_columns(torch.eye(users) if mix is None else mix, "mix", "U", users, channel.device)
    shapes = {"channel": channel.shape[:-2], "mix": mix.shape[:-2], "power": power.shape}
    if unheard is not None:
        unheard = _as_columns(unheard, "unheard", "M", antennas, channel.device)
        shapes["unheard"] = unheard.shape[:-2]
        if unheard.shape[-1] != mix.shape[-1]:
            raise ValueError(f"unheard must have a column for each of {mix.shape[-1]} streams, got {unheard.shape[-1]}")
    warn_of_noise(noise, common_batch(**shapes, noise_power=noise.shape[:-1]))

    amplitude = _root(power)[..., None, None]
    scaled = channel.to(torch.complex128) * (amplitude * noise.rsqrt()[..., None])
    inverse = _regularised_inverse(scaled)
    precoder = _with_unit_energy(inverse, (-2,)) @ mix
    if unheard is not None:
        precoder = precoder + unheard - inverse @ (scaled @ unheard)
    return (amplitude * _with_unit_energy(precoder, (-2, -1))).to(channel.dtype)


def sinr(channel: Array, precoder: Array, *, noise_power: Array) -> Tensor:
    """The users' SINRs under any precoder, differentiably.

    Column u of W is the stream of user u. Any further columns, such as beams for sensing, only interfere::

        SINR_u = |(H W)_uu|^2 / (sum_{s != u} |(H W)_us|^2 + noise_power_u)

    Args:
        channel: H, [..., U, M]. Nothing is conjugated.
        precoder: W, [..., M, S] with S at least U, in square roots of watts.
        noise_power: In watts, a scalar or [..., U].

    Returns:
        [..., U], linear, in the higher precision of the two.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> irs.sinr(torch.tensor([[2.0, 1.0], [0.0, 3.0]]), torch.eye(2), noise_power=1.0)
        tensor([2., 9.])
    """
    channel = as_link(channel, "channel", "U", "M")
    users, antennas = channel.shape[-2:]
    precoder = as_link(precoder, "precoder", "M", "S")
    if precoder.shape[-2] != antennas or precoder.shape[-1] < users:
        raise ValueError(
            f"precoder must have shape [..., M={antennas}, S], with a column for each of the U={users} users, "
            f"got {list(precoder.shape)}"
        )
    noise = as_noise(noise_power, users, channel.device)
    batch = common_batch(channel=channel.shape[:-2], precoder=precoder.shape[:-2], noise_power=noise.shape[:-1])
    warn_of_noise(noise, batch)

    dtype = torch.promote_types(channel.dtype, precoder.dtype)
    received = channel.to(dtype) @ precoder.to(channel.device, dtype)
    gain = squared(received * noise.rsqrt().to(dtype.to_real())[..., None])  # physical powers underflow in float32
    is_own = torch.eye(*gain.shape[-2:], dtype=torch.bool, device=gain.device)
    return gain.diagonal(0, -2, -1) / (gain.masked_fill(is_own, 0).sum(-1) + 1)


def _as_columns(value: Array, name: str, letter: str, rows: int, device: torch.device) -> Tensor:
    matrix = as_link(value, name, letter, "S")
    if matrix.shape[-2] != rows:
        raise ValueError(f"{name} must have shape [..., {letter}={rows}, S], got {list(matrix.shape)}")
    return matrix.to(device, torch.complex128)


def _regularised_inverse(channel: Tensor) -> Tensor:
    """H^H (H H^H + U I)^-1, which is also (H^H H + U I)^-1 H^H. The smaller system stays sound at any SNR."""
    users, antennas = channel.shape[-2:]
    loading = users * torch.eye(min(users, antennas), dtype=channel.dtype, device=channel.device)
    if users <= antennas:
        return solve_system(channel @ channel.mH + loading, channel).mH
    return solve_system(channel.mH @ channel + loading, channel.mH)


def _with_unit_energy(matrix: Tensor, axes: tuple[int, ...]) -> Tensor:
    energy = squared(matrix).sum(axes, keepdim=True)
    return matrix * energy.masked_fill(energy == 0, 1).rsqrt()


def _root(power: Tensor) -> Tensor:
    """With the gradient 0 at 0."""
    return power.masked_fill(power == 0, 1).sqrt().masked_fill(power == 0, 0)
