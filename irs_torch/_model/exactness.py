"""The paper's Theorem 1."""

import math

import torch
from torch import Tensor

from .arguments import Array, as_complex
from .channels import ChannelForm, check_channels, check_one_antenna, squared
from .polygon import Polygon


def exact_penalty(channels: ChannelForm, precoder: Array, *, levels: int | None) -> Tensor:
    """The penalty above which the relaxation is exact, by Theorem 1 of Lai et al.

    For a fixed precoder, the penalised problem on the hull has the optima of the discrete problem if::

        lambda > max_u L_u sin(pi / K) / (1 - cos(pi / K))

    L_u is the Lipschitz constant of user u's SINR, from their Lemma 1. For continuous phases the whole boundary is
    feasible, and max_u L_u is enough. It is a worst-case bound, and no solver uses it.

    Args:
        channels: `Channels` or `CascadedChannels`, with one antenna for each user.
        precoder: W, [..., M, U], in square roots of watts.
        levels: K, or `None` for continuous phases.

    Returns:
        lambda, [...], in float64.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=1.0)
        >>> irs.exact_penalty(channels, best.precoder, levels=4).shape
        torch.Size([5])
    """
    check_channels(channels)
    check_one_antenna(channels, "exact_penalty")
    levels, precoder = Polygon(levels).levels, as_complex(precoder, "precoder")
    if precoder.shape[-2:] != (channels.antennas, channels.users):
        expected = f"[..., M={channels.antennas}, U={channels.users}]"
        raise ValueError(f"precoder must have shape {expected}, got {list(precoder.shape)}")
    phi = channels.to(torch.complex128)._precoded(precoder.to(channels.device, torch.complex128))._phi()
    # C_uv = c_uv c_uv^H, so the norm of a sum of them needs only the inner products of the c_uv.
    inner = squared(phi.mH @ phi / channels.noise_power[..., None, None])
    others = 1 - torch.eye(channels.users, dtype=inner.dtype, device=inner.device)
    signal = torch.einsum("...uuu->...u", inner).sqrt()
    interference = torch.einsum("...uvw,uv,uw->...u", inner, others, others).sqrt()
    size = channels.elements + 1
    lipschitz = (2 * math.sqrt(size) * signal * (1 + size * interference)).amax(-1)
    return lipschitz if levels is None else lipschitz / math.tan(math.pi / (2 * levels))
