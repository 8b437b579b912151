"""Newton's step for the combiners, while the powers stay the best. It gives their derivative and last digits.

Stream s sends sqrt(q_s) c_s, which is row s of the block-diagonal S. With G = H H^H and Z = E S G, the best S meets

    stationarity    E diag(mu) Z = S, within those blocks, where mu is scaled so that the price of power is 1
    the tradeoff    a_t dE_tt + b_t d(log mu_t) is one level for all streams t, with the objective's own a and b
    the budget      ||S|| = 1

The unknowns are the real and imaginary parts of the combiners' change, the changes of log mu, and that level.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..dual_uplink import DualUplink
from ..linear_systems import solve_system
from ..objectives import PowerControl
from ..solution import combined
from .combiner_step import across, own_blocks

LOADING = 1e-10  # two equally strong streams of a user can be turned into each other, which changes nothing


def combiner_residual(control: PowerControl, uplink: DualUplink, cross_gram: Tensor, combiner: Tensor) -> Tensor:
    """The part of the gradient in conj(c) that turns it, [..., U, L, R], for `cross_gram` = C G."""
    gradient = own_blocks(uplink.slope(cross_gram, control.multipliers(uplink)), combiner.shape[-3])
    served = control.is_served(uplink.power).unflatten(-1, combiner.shape[-3:-1])
    return across(gradient, combiner).where(served[..., None], 0)


def newton_step(control: PowerControl, uplink: DualUplink, gram: Tensor, combiner: Tensor, residual: Tensor) -> Tensor:
    """The change of the combiners that removes `residual`. Only that has a gradient."""
    system = _System(control, uplink, gram, combiner)
    matrix = torch.cat([system.stationarity(), system.tradeoff(), system.budget()], -2).detach()
    demand = _real_parts((residual.flatten(-3) / system.price)[..., None]) / system.scale.square()
    demand = pad(demand, (0, 0, 0, matrix.shape[-1] - demand.shape[-2]))
    step = -solve_system(matrix, demand)[..., 0]
    count = len(system.stream)
    return torch.complex(step[..., :count], step[..., count : 2 * count]).reshape(residual.shape)


class _System:
    """The three sets of rows. An *entry* is one of the U L R numbers of S."""

    def __init__(self, control: PowerControl, uplink: DualUplink, gram: Tensor, combiner: Tensor) -> None:
        users, streams, antennas = combiner.shape[-3:]
        entry = torch.arange(users * streams * antennas, device=gram.device)
        self.stream = entry // antennas  # the row of S in which each entry lies
        self.antenna = entry // (streams * antennas) * antennas + entry % antennas  # and its column
        self.control = control
        self.uplink = uplink
        self.gram = gram
        self.combiner = combiner.flatten(-3)

        multipliers = control.multipliers(uplink).detach()
        self.price = uplink.power_slope(multipliers)[..., None]
        self.multipliers = multipliers / self.price
        self.sent = uplink.amplitude[..., None] * combined(combiner, gram)  # S G
        self.received = uplink.error @ self.sent  # Z
        # -dE_tt / 2 for each stream t, by each part of each entry.
        self.benefit = _real_parts(uplink.error[..., self.stream, :] * self.received[..., self.antenna].mT)
        amplitude = uplink.amplitude[..., self.stream, None]
        self.scale = torch.cat([amplitude, amplitude], -2)  # from c to S, so that weak streams count alike

    def stationarity(self) -> Tensor:
        linear, conjugate = self._response()
        # A stream's phase changes nothing, so turning it is given a cost.
        own = torch.where(self.stream[:, None] == self.stream, self.combiner[..., None] / 2, 0)
        linear = linear - own * self.combiner[..., None, :].conj()
        conjugate = conjugate + own * self.combiner[..., None, :]

        by_real = _real_parts(linear + conjugate)
        by_imaginary = _real_parts(1j * (linear - conjugate))
        by_combiners = torch.cat([by_real, by_imaginary], -1) * self.scale.mT
        by_multipliers = self.benefit * self.multipliers[..., None, :]
        return pad(torch.cat([by_combiners, by_multipliers], -1) / self.scale, (0, 1))

    def tradeoff(self) -> Tensor:
        on_error, on_multiplier = self.control.tradeoff(self.uplink)
        by_combiners = -2 * on_error[..., None] * (self.benefit * self.scale).mT
        return pad(torch.cat([by_combiners, torch.diag_embed(on_multiplier)], -1), (0, 1), value=-1)

    def budget(self) -> Tensor:
        by_combiners = (_real_parts(self.combiner[..., None]) * self.scale.square()).mT
        return pad(by_combiners, (0, self.multipliers.shape[-1] + 1))

    def _response(self) -> tuple[Tensor, Tensor]:
        """A change Delta of S changes E diag(mu) Z - S by linear Delta + conjugate conj(Delta)."""
        error, received = self.uplink.error, self.received
        stream, antenna = self.stream, self.antenna
        weighted = error * self.multipliers[..., None, :]
        unexplained = self.gram - self.sent.mH @ received  # G - G S^H E S G
        interference = received.mH @ (self.multipliers[..., None] * received)  # Z^H diag(mu) Z

        gained = _at(weighted @ error, stream, stream) * _at(unexplained, antenna, antenna).mT
        lost = _at(error, stream, stream) * _at(interference, antenna, antenna).mT
        spent = (1 + LOADING) * torch.eye(len(stream), dtype=self.scale.dtype, device=error.device)
        crossed = _at(received, stream, antenna) * _at(weighted @ received, stream, antenna).mT
        return gained - lost - spent, -(crossed + crossed.mT)


def _at(matrix: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    return matrix[..., rows, :][..., columns]


def _real_parts(matrix: Tensor) -> Tensor:
    """The real parts above the imaginary ones."""
    return torch.cat([matrix.real, matrix.imag], -2)
