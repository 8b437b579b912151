"""Users with R antennas and L streams each. Stream u L + l is a user with one antenna, whose channel is c_ul H_u.

The kernels find the combiners c. Here they are applied, and given their derivative.
"""

import torch
from torch import Tensor

from .._constants import SWITCHED_OFF
from .channels import squared
from .linear_systems import solve_system
from .objectives import PowerControl
from .uplink import Uplink, gram_matrix

LOADING = 1e-10  # two equally strong streams of a user can be turned into each other, which changes nothing


def combined(combiner: Tensor, rows: Tensor) -> Tensor:
    """C rows, [..., U L, any], for the combiners, [..., U, L, R], and a row for each antenna, [..., U R, any]."""
    return (combiner.to(rows.dtype) @ rows.unflatten(-2, (-1, combiner.shape[-1]))).flatten(-3, -2)


def served_streams(control: PowerControl, channel: Tensor, combiner: Tensor, uplink_power: Tensor) -> Tensor:
    """C H, with no gradient for a stream that is switched off. It may have no channel, and then any beam."""
    streams = combined(combiner, channel)
    return streams.where(_is_served(control, uplink_power)[..., None], streams.detach())


def _is_served(control: PowerControl, uplink_power: Tensor) -> Tensor:
    return uplink_power > (SWITCHED_OFF if control.selects else 0)


def following_combiner(control: PowerControl, channel: Tensor, combiner: Tensor, uplink_power: Tensor) -> Tensor:
    """The best combiners, which follow H, [..., U R, M]: at a root, a Newton step has the root's own derivative.

    `control` is that of the streams, and `uplink_power` their best q, [..., U L].
    """
    streams = served_streams(control, channel, combiner, uplink_power)
    uplink = control.following(gram_matrix(streams), uplink_power)
    slope = uplink.slope(streams, control.multipliers(uplink)).unflatten(-2, combiner.shape[-3:-1])
    gradient = slope @ channel.unflatten(-2, (-1, combiner.shape[-1])).mH  # in conj(c)
    residual = gradient - (gradient * combiner.conj()).sum(-1, keepdim=True) * combiner
    residual = residual.where(_is_served(control, uplink_power).unflatten(-1, combiner.shape[-3:-1])[..., None], 0)
    held = Uplink(uplink.gram.detach(), uplink_power)
    return _normalised(combiner + _newton_step(control, held, channel.detach(), combiner, residual - residual.detach()))


def _normalised(combiner: Tensor) -> Tensor:
    """To unit norm, with the largest entry real and positive. Of equal ones, that is the entry that already is."""
    largest = combiner.gather(-1, combiner.real.argmax(-1, keepdim=True))
    return combiner * largest.conj() * (squared(largest) * squared(combiner).sum(-1, keepdim=True)).rsqrt()


def _newton_step(control: PowerControl, uplink: Uplink, channel: Tensor, combiner: Tensor, residual: Tensor) -> Tensor:
    """The change of the combiners that removes `residual` from their gradient, while the powers stay the best.

    Stream s sends sqrt(q_s) c_s, which is row s of the block-diagonal S. With G = H H^H and Z = E S G, the best S has

        E diag(mu) Z = S in those blocks,    ||S|| = 1,    and the objective's `tradeoff` between mu and E.

    Their derivatives in S, in log mu and in the common level of that tradeoff make one real linear system.
    """
    (users, streams, antennas), error, amplitude = combiner.shape[-3:], uplink.error, uplink.amplitude
    entry = torch.arange(users * streams * antennas, device=error.device)  # of S
    stream, row = entry // antennas, entry // (streams * antennas) * antennas + entry % antennas

    def pairs(matrix: Tensor, first: Tensor, second: Tensor) -> Tensor:
        return matrix[..., first, :][..., second]

    multipliers = control.multipliers(uplink).detach()
    price = uplink.power_slope(multipliers)[..., None]
    multipliers, gram = multipliers / price, gram_matrix(channel)
    sent = amplitude[..., None] * combined(combiner, gram)  # S G
    received = error @ sent  # Z
    weighted = error * multipliers[..., None, :]
    gradient = weighted @ received

    # A change Delta of S changes the first condition by linear Delta + conjugate conj(Delta).
    linear = pairs(weighted @ error, stream, stream) * pairs(gram - sent.mH @ received, row, row).mT
    linear = (
        linear - pairs(error, stream, stream) * pairs(received.mH @ (multipliers[..., None] * received), row, row).mT
    )
    linear = linear - (1 + LOADING) * torch.eye(len(entry), dtype=amplitude.dtype, device=error.device)
    conjugate = pairs(received, stream, row) * pairs(gradient, stream, row).mT
    conjugate = -(conjugate + conjugate.mT)
    # A stream's phase changes nothing, so turning it is given a cost.
    unit, same = combiner.flatten(-3), stream[:, None] == stream
    linear = linear - same * unit[..., None] * unit[..., None, :].conj() / 2
    conjugate = conjugate + same * unit[..., None] * unit[..., None, :] / 2
    by_real, by_imag = _stacked(linear + conjugate), _stacked(1j * (linear - conjugate))

    benefit = _stacked(error[..., stream, :] * received[..., row].mT)  # -dE_tt / 2, by each part of Delta
    on_error, on_multiplier = control.tradeoff(uplink)
    scale = amplitude[..., stream].repeat(*[1] * (amplitude.ndim - 1), 2)[..., None]  # so that weak streams count alike
    radial = (_stacked(unit[..., None]) * scale.square()).mT
    stationary = [torch.cat([by_real, by_imag], -1) * scale.mT / scale, benefit * multipliers[..., None, :] / scale]
    balanced = [-2 * on_error[..., None] * (benefit * scale).mT, torch.diag_embed(on_multiplier)]
    system = torch.cat(
        [
            torch.nn.functional.pad(torch.cat(stationary, -1), (0, 1)),
            torch.nn.functional.pad(torch.cat(balanced, -1), (0, 1), value=-1),
            torch.nn.functional.pad(radial, (0, users * streams + 1)),
        ],
        -2,
    )
    demand = _stacked((residual.flatten(-3) / price)[..., None]) / scale.square()
    demand = torch.nn.functional.pad(demand, (0, 0, 0, users * streams + 1))
    step = -solve_system(system.detach(), demand)[..., 0]
    return torch.complex(step[..., : len(entry)], step[..., len(entry) : 2 * len(entry)]).reshape(residual.shape)


def _stacked(matrix: Tensor) -> Tensor:
    """The real parts above the imaginary ones."""
    return torch.cat([matrix.real, matrix.imag], -2)
