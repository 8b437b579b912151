"""A network inside a step: what it is shown, and what becomes of its answer."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from .._constants import TINY
from .._model import ChannelForm, Polygon, Problem, check_last_axis, path_energy, squared
from .joint import free_part_of, with_rms, within_span
from .step import AimedStep, Step


class Iterate(NamedTuple):
    """What the `network` of a `ConvexHullGDA` is shown, once in each layer.

    The network returns the point that goes into the prox, shaped as `target`, or that and a `memory`. Returning
    `target` gives the plain layer. All tensors have the precision of the network's parameters.

    G is the number of `groups`, in the order of their first elements, and otherwise N. Along a `shared_axis`, what
    belongs to the surface has length 1. A stuck group has no ascent, and stays where it is whatever the network says.

    Attributes:
        layer: Counted from 0.
        point: x, in the polygon: complex, [..., G].
        previous: x one layer ago, and in layer 0 x itself.
        ascent: g, the direction in which the objective grows, with a root mean square of 1 over the free groups.
        target: Where the plain step would go.
        strength: The amplitude of each group's paths, with each user counting alike: real, [..., G], with a mean
            square of 1.
        sinr: Each user's in the dual uplink, linear, [..., U]. With several streams, it is the one SINR that has
            their rate.
        power: Their shares of the power there, which sum to 1. The published step has the paper's weights y here.
        channels: For unit power and unit noise, with all N elements and no gradient.
        memory: What the network returned beside its point in the layer before, or `None`.
        polygon: The `Polygon` of the points. With `states`, its vertices stand for them in order of angle.
        weighted_ascent: Call it with `weights` and `power_factors`, each positive, [..., U], for another ascent. That
            is found at `power` times those factors, and what is due to each user's channel counts `weights` times.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> class Bolder(torch.nn.Module):
        ...     def forward(self, step: irs.Iterate):
        ...         return step.target + 0.1 * step.strength * step.ascent
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> irs.ConvexHullGDA(4, steps=5, network=Bolder())(channels, power=1.0).indices.shape
        torch.Size([5, 32])
    """

    layer: int
    point: Tensor
    previous: Tensor
    ascent: Tensor
    target: Tensor
    strength: Tensor
    sinr: Tensor
    power: Tensor
    channels: ChannelForm
    memory: Any
    polygon: Polygon
    weighted_ascent: Callable[[Tensor, Tensor], Tensor]


class NetworkState(NamedTuple):
    point: Tensor
    previous: Tensor
    plain: Any  # the state of the step inside
    layer: int
    memory: Any
    finite: Tensor  # whether all that the network returned for a setting was, [...]

    @property
    def allocation(self) -> Any:
        return getattr(self.plain, "allocation", None)


class NetworkStep:
    """It wraps a plain step, and lets the network change that step's target before the prox."""

    def __init__(self, plain: Step, network: nn.Module, problem: Problem) -> None:
        self.plain = plain
        self.network = network
        self.surface = plain.surface
        self.solved = problem.solved
        self.groups = _group_count(problem)
        self.dtype = complex_dtype_of(network, plain.channels.dtype)
        self.channels = plain.channels.to(self.dtype)
        self.strength = self._strength(problem).to(self.channels.direct.real.dtype)
        free_part = free_part_of(self.surface.wiring)
        self.ascent_rms = 1.0 if free_part is None else free_part.sqrt()  # over all groups, so that the free have 1

    def begin(self) -> NetworkState:
        plain = self.plain.begin()
        finite = torch.ones((), dtype=torch.bool, device=plain.point.device)
        return NetworkState(plain.point, plain.point, plain, 0, None, finite)

    def settings(self, *schedules: Tensor) -> Sequence[Tensor]:
        return self.plain.settings(*schedules)

    def advance(self, state: NetworkState, *settings: Tensor) -> NetworkState:
        move = self.plain.aim(state.plain._replace(point=state.point), *settings)
        shown = self._shown(state, move)
        returned = self.network(shown._replace(target=shown.target.clone()))  # which it may change in place
        is_pair = isinstance(returned, (tuple, list)) and len(returned) == 2
        target, memory = returned if is_pair else (returned, None)
        self._check(target, shown.target)

        # Only the change is taken, so a network in single precision costs the plain step none of its own.
        change = (target - shown.target).to(move.target.dtype)
        finite = squared(change.detach()).isfinite().all(-1)
        change = change.where(finite[..., None], 0)
        change = nn.functional.pad(change, (0, move.target.shape[-1] - self.groups))
        plain = self.plain.land(move._replace(target=move.target + change))
        return NetworkState(plain.point, state.point, plain, state.layer + 1, memory, state.finite & finite)

    def _shown(self, state: NetworkState, move: AimedStep) -> Iterate:
        def of_groups(points: Tensor) -> Tensor:
            return points.to(self.dtype).expand(move.target.shape).narrow(-1, 0, self.groups)

        def unit(ascent: Tensor) -> Tensor:
            return of_groups(with_rms(within_span(ascent, self.surface.polygon), self.ascent_rms))

        def weighted_ascent(weights: Tensor, power_factors: Tensor) -> Tensor:
            slope = move.slope_at(move.power * self._repeated(power_factors, "power_factors", move.power.shape[-1]))
            return unit(self.plain.ascent(slope * self._repeated(weights, "weights", slope.shape[-2])[..., None]))

        target = of_groups(move.target)
        return Iterate(
            layer=state.layer,
            point=of_groups(state.point),
            previous=of_groups(state.previous),
            ascent=unit(move.ascent),
            target=target,
            strength=self.strength.expand(target.shape),
            sinr=self._for_each_user(move.sinr.log1p()).expm1(),
            power=self._for_each_user(move.power),
            channels=self.channels,
            memory=state.memory,
            polygon=self.surface.polygon,
            weighted_ascent=weighted_ascent,
        )

    def _repeated(self, of_users: Tensor, name: str, count: int) -> Tensor:
        """For each of so many streams or rows."""
        check_last_axis(of_users, f"the {name} of weighted_ascent", "U", self.channels.users)
        return of_users.to(self.plain.channels.direct.real.dtype).repeat_interleave(count // self.channels.users, -1)

    def _for_each_user(self, of_streams: Tensor) -> Tensor:
        """The sums over its streams. They are 0 for a sample that cannot be solved."""
        sums = of_streams.unflatten(-1, (self.channels.users, -1)).sum(-1).to(self.strength.dtype)
        return sums if self.solved is None else sums.where(self.solved[..., None], 0)

    def _strength(self, problem: Problem) -> Tensor:
        energy = path_energy(self.plain.channels)
        shares = _with_mean_of_one(energy).sum(-2).expand(*problem.power.shape, -1)
        shares = shares if self.solved is None else shares.where(self.solved[..., None], 0)
        return _with_mean_of_one(self.surface.wiring.pooled(shares).narrow(-1, 0, self.groups)).sqrt()

    def _check(self, target: object, like: Tensor) -> None:
        name = type(self.network).__name__
        cure = "Return a point like step.target, such as step.target + gain * step.ascent, or that and a memory"
        if not isinstance(target, Tensor):
            raise ValueError(f"the network {name} returned a {type(target).__name__}. {cure}")
        if not target.is_complex():
            raise ValueError(
                f"the network {name} returned real numbers. {cure}. For angles write torch.exp(1j * angles), and for "
                "pairs of real and imaginary parts torch.view_as_complex(pairs)"
            )
        if target.shape != like.shape:
            raise ValueError(f"the network {name} returned shape {list(target.shape)}, not {list(like.shape)}. {cure}")


def _with_mean_of_one(energy: Tensor) -> Tensor:
    """Along the last axis. Where all are 0, they become alike."""
    return (energy + TINY) / (energy + TINY).mean(-1, keepdim=True)


def _group_count(problem: Problem) -> int:
    """G. The steps pad the groups to N, which the network should not see."""
    elements = problem.channels.elements
    if problem.groups is None:
        return elements
    count: Any = (problem.groups == torch.arange(elements, device="cpu")).sum().item()
    torch._check(count >= 1)  # noqa: SLF001 - the compiler cannot know these
    torch._check(count <= elements)  # noqa: SLF001
    return count


def complex_dtype_of(network: nn.Module, otherwise: torch.dtype) -> torch.dtype:
    """That which goes with the network's own tensors."""
    for tensor in itertools.chain(network.parameters(), network.buffers()):
        if tensor.dtype in (torch.float64, torch.complex128):
            return torch.complex128
        if tensor.dtype in (torch.float32, torch.complex64):
            return torch.complex64
    return otherwise
