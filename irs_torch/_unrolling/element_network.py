"""Our own network for the layers of `ConvexHullGDA`."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from .._model import as_integer, path_energy, row_energy, squared
from .network import Iterate

DISTINCT_LAYERS = 20  # that have an offset of their own. All later ones share the last.
USER_FEATURES = 5
ELEMENT_FEATURES = 12
DIRECTIONS = 7
LEAST_STRENGTH = 0.05
LARGEST_LOG_FACTOR = 2.0  # on a user's weight or power
LARGEST_FEATURE = 4.0


class ElementNetwork(nn.Module):
    """Our own `network` for `ConvexHullGDA`. One set of weights serves any U, N and M.

    It has two small perceptrons, which all layers share. The first runs on each user, and says how much that user
    counts in the ascent. The second runs on each element, and gives it coefficients of its own::

        point = target + (g - ascent) / 2 + sum_i c_i d_i

    g is the ascent with the users so weighted. The directions d_i are x, the last move, g in this layer and in the
    last, g over the element's strength, g at unit size, and g - ascent. Its inputs are sizes and inner products, which
    a common turn of the phases leaves alone. Untrained, it changes nothing.

    Args:
        width: Of the hidden layers.

    Example:
        >>> import irs_torch as irs
        >>> layer = irs.ConvexHullGDA(4, steps=5, learnable=True, network=irs.ElementNetwork())
        >>> sum(parameter.numel() for parameter in layer.network.parameters())
        4113
    """

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.width = as_integer(width, "width", 1, 4096)
        self.for_users = _Perceptron(2 * USER_FEATURES, self.width, 2)
        self.for_elements = _Perceptron(ELEMENT_FEATURES, self.width, DIRECTIONS)

    def forward(self, step: Iterate) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """The point for the prox, and a memory of this layer's ascent and of what the channels offer each user."""
        last_ascent, offered = (torch.zeros_like(step.ascent), _offered(step)) if step.memory is None else step.memory
        log_factors = self.for_users(_user_features(step, offered), step.layer)
        weights, power_factors = (LARGEST_LOG_FACTOR * (log_factors / LARGEST_LOG_FACTOR).tanh()).exp().unbind(-1)
        ascent = step.weighted_ascent(weights, power_factors)

        move = step.point - step.previous
        strength = step.strength.clamp(min=LEAST_STRENGTH)
        size = (squared(ascent) + 1e-3).sqrt()
        coefficients = self.for_elements(_element_features(step, ascent, last_ascent), step.layer)
        reweighting = ascent - step.ascent
        directions = step.point, move, ascent, last_ascent, ascent / strength, ascent / size, reweighting
        correction = (coefficients * torch.stack(directions, -1)).sum(-1)
        return step.target + reweighting / 2 + correction, (ascent, offered)


class _Perceptron(nn.Module):
    """On each member of a set, [..., members, features], which learns of the others through their mean."""

    def __init__(self, features: int, width: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.layer_offsets = nn.Parameter(torch.zeros(DISTINCT_LAYERS, width))
        self.own = nn.Linear(width, width)
        self.pooled = nn.Linear(width, width, bias=False)
        self.last = nn.Linear(width, outputs)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: Tensor, layer: int) -> Tensor:
        hidden = silu(self.first(features) + self.layer_offsets[min(layer, DISTINCT_LAYERS - 1)])
        return self.last(silu(self.own(hidden) + self.pooled(hidden.mean(-2, keepdim=True))))


def _offered(step: Iterate) -> Tensor:
    """Each user's SNR by the direct link, and if all its paths were in phase as well, [..., U, 2]."""
    direct = row_energy(step.channels.direct)
    in_phase = path_energy(step.channels).sqrt().sum(-1).square()
    of_rows = torch.stack(torch.broadcast_tensors(direct + 1e-3, direct + in_phase), -1)
    return of_rows.unflatten(-2, (step.channels.users, -1)).sum(-2).to(step.sinr.dtype)


@torch.no_grad()  # the network learns as much without this path, and in less time
def _user_features(step: Iterate, offered: Tensor) -> Tensor:
    """Logs of order 1: how each user differs from the mean, and that mean, [..., U, 10]."""
    power = step.power.clamp(min=1e-12)
    quantities = torch.broadcast_tensors(power * power.shape[-1], step.sinr, step.sinr / power, *offered.unbind(-1))
    logs = (torch.stack(quantities, -1).log() / 3).clamp(-LARGEST_FEATURE, LARGEST_FEATURE)
    mean = logs.mean(-2, keepdim=True)
    return torch.cat([3 * (logs - mean), mean.expand_as(logs)], -1)


@torch.no_grad()
def _element_features(step: Iterate, ascent: Tensor, last_ascent: Tensor) -> Tensor:
    """[..., G, 12]."""
    point = step.point
    move = point - step.previous
    pairs = (
        (ascent, point),
        (ascent, last_ascent),
        (ascent, move),
        (ascent, step.target),
        (point, move),
        (point, last_ascent),
    )
    products = [(first * second.conj()).real for first, second in pairs]
    sizes = squared(point), squared(step.target), squared(move), ascent.abs()
    log_strength = (3 * step.strength.log()).clamp(-LARGEST_FEATURE, LARGEST_FEATURE)
    return torch.stack([*products, *sizes, log_strength, _saturation(step).expand(point.shape)], -1)


def _saturation(step: Iterate) -> Tensor:
    """The mean of SINR / (1 + SINR) over the users, and over any solved entries that share a setting, [..., 1]."""
    each_setting = (*step.point.shape[:-1], 1)
    total = (step.sinr / (1 + step.sinr)).mean(-1, keepdim=True).sum_to_size(each_setting)
    solved_entries = step.power.sum_to_size(each_setting)
    return total / solved_entries.clamp(min=1)
