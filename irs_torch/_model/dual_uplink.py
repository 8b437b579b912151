"""The dual uplink, which reduces the choice of a precoder to that of U powers.

Any SINRs that the users reach by sending with powers q to MMSE receivers, the downlink reaches with the
same total power. So both objectives optimise q, and the precoder follows.
"""

import torch
from torch import Tensor

from .._constants import LEAST_POWER, LEAST_SLACK, LOADING, TINY
from .channels import product, squared
from .linear_systems import inverse, solve_system


def gram_matrix(channel: Tensor) -> Tensor:
    """H H^H in complex128: [..., U, M] to [..., U, U]."""
    channel = channel.to(torch.complex128)
    return product(channel, channel.mH)


def normalise(power: Tensor) -> Tensor:
    return power / power.sum(-1, keepdim=True)


class DualUplink:
    """With S = diag(sqrt(q)) and A = S H H^H S, the receivers' error covariance is E = inv(I + A).

    Args:
        gram: H H^H for unit power and unit noise, [..., U, U].
        power: q, [..., U], which sums to 1.
        amplitude: The diagonal of S, if the users send other powers than q.
    """

    def __init__(self, gram: Tensor, power: Tensor, amplitude: Tensor | None = None) -> None:
        self.gram = gram
        self.power = power
        self.amplitude = power.sqrt() if amplitude is None else amplitude
        self._column = self.amplitude[..., None]
        self._identity = torch.eye(gram.shape[-1], dtype=power.dtype, device=gram.device)
        loaded = gram * (self._column * self._column.mT * (1 + LOADING * self._identity))
        self._covariance = self._identity + loaded
        self.error = inverse(self._covariance)
        self.mse = self.error.diagonal(0, -2, -1).real
        # 1 - E_uu cancels at low SNR, and its equal (E A)_uu at high SNR. The derivative of E_uu is exact at both.
        held = self.mse.detach()
        weak = (self.error.detach() * loaded.detach().mT).real.sum(-1)
        self.captured = (torch.where(held < 0.999, 1 - held, weak) + (held - self.mse)).clamp(min=TINY)
        self.sinr = self.captured / self.mse
        self._leakage: Tensor | None = None

    @property
    def leakage(self) -> Tensor:
        """|E_uv|^2 off the diagonal, [..., U, U]. A cheap update of q may not need it."""
        if self._leakage is None:
            with torch.enable_grad():  # whoever asks first, it has a gradient if E has
                self._leakage = torch.view_as_real(self.error).square().sum(-1) * (1 - self._identity)
        return self._leakage

    @property
    def coupling(self) -> Tensor:
        """L = diag(E_uu) - |E|^2, which is minus the derivative of E_uu in log q."""
        least = self.leakage.sum(-1) * (1 + LEAST_SLACK)
        spread = self.mse * self.captured
        return torch.diag_embed(least.where(least > spread, spread)) - self.leakage

    def decouple(self, demand: Tensor) -> Tensor:
        """Solve L z = demand."""
        return solve_system(self.coupling, demand[..., None])[..., 0]

    def power_change(self, fall: Tensor) -> Tensor:
        """The change of log q that makes each E_uu `fall` by so much."""
        return self.decouple(fall)

    @property
    def budget_slope(self) -> Tensor:
        """How fast the log of the power that is used grows with each log q."""
        return self.power

    def harm(self, sensitivity: Tensor) -> Tensor:
        """What the others lose for each unit of log q_u, if the objective falls so fast as each E_vv grows."""
        return (self.leakage * sensitivity[..., None, :]).sum(-1)

    def cost(self, benefit: Tensor, sensitivity: Tensor) -> Tensor:
        """That harm and the price of the power, for users who each have this `benefit` from it."""
        harm = self.harm(sensitivity)
        price = torch.maximum((benefit - harm).sum(-1, keepdim=True), LEAST_POWER * benefit.sum(-1, keepdim=True))
        return harm + price * self.power

    def within_limits(self, power: Tensor) -> Tensor:
        """An update of q, cut to what each user may have."""
        return power

    def per_log_sinr(self, sensitivity: Tensor) -> Tensor:
        """These multipliers mu, scaled so that -sum_u mu_u dE_uu is the gain in log SINR that a change is worth."""
        return sensitivity / (sensitivity * self.mse * self.captured).sum(-1, keepdim=True)

    def power_slope(self, multipliers: Tensor) -> Tensor:
        """sum_u mu_u (E - E^2)_uu, how fast -sum_u mu_u E_uu grows with the log of the power, [...]."""
        return (multipliers * self.coupling.sum(-1)).sum(-1)

    def loading_slope(self, multipliers: Tensor) -> Tensor:
        """The part of that which is due to LOADING, a faint antenna that parts users whom no precoder can, [...]."""
        loading = LOADING * self.gram.diagonal(0, -2, -1).real * self.amplitude.square()
        return (multipliers[..., None] * squared(self.error) * loading[..., None, :]).sum((-2, -1))


def dual_power(channel: Tensor, precoder: Tensor) -> Tensor:
    """The q whose precoder is this one: with W as receivers, it gives the uplink the downlink's SINRs."""
    gain = squared(channel @ precoder)
    leakage = gain * (1 - torch.eye(gain.shape[-1], dtype=gain.dtype, device=gain.device))
    stream_power = squared(precoder).sum(-2)
    disturbance = leakage.sum(-1) * (1 + LEAST_SLACK) + stream_power.sum(-1, keepdim=True)
    power = solve_system(torch.diag_embed(disturbance) - leakage.mT, stream_power[..., None])[..., 0]
    return normalise(power.clamp(min=TINY))
