"""A checked problem, and the way from any method's phases to a `Solution`."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from .arguments import Array, as_size, as_watts, as_watts_or_zero, check_last_axis, common_batch, surely
from .broadcasting import warn_of_alignment, warn_of_moved_axis, warn_of_table
from .channels import ChannelForm, check_channels, row_energy
from .features import Feature
from .nest import map_parts, with_parts
from .objectives import Objective, as_streams, parameter_shapes
from .polygon import Polygon
from .solution import Solution, Status, spent_power
from .station import Allocation, BaseStation, Transmission
from .surface import as_groups, as_shared_axis, check_table, states_at
from .threads import threads_for
from .wiring import Wiring


class Proposal(NamedTuple):
    """What a method finds."""

    reflection: Tensor  # feasible, [..., N]
    relaxed: Tensor  # the last point in the hull, [..., N]
    allocation: Allocation | None = None  # a start for the base station
    trail: Tensor | None = None  # the iterates, [T, ..., N]
    indices: Tensor | None = None  # where there is a table, in which two states may be the same


@dataclass(frozen=True)
class Problem:
    """Channels in physical units, with a power for every sample of the batch."""

    channels: ChannelForm
    power: Tensor
    polygon: Polygon
    objective: Objective
    states: Tensor | None = None  # [..., N or 1, K]. Vertex k of the polygon then only stands for index k.
    groups: Tensor | None = None  # for each element the first of its group, [N] on the CPU
    shared_axis: int | None = None  # counted from the end of the batch
    streams: int = 1  # L, of each user
    stuck: Tensor | None = None  # for the steps in torch: each element's fixed index or -1, as `agreed`, [..., N]
    solved: Tensor | None = None  # where `screened` has replaced some samples, the others, [...]

    @classmethod
    def checked(
        cls,
        channels: ChannelForm,
        power: Array,
        polygon: Polygon,
        objective: Objective,
        states: Tensor | None = None,
        groups: Array | None = None,
        shared_axis: int | None = None,
        streams: int | None = None,
        **per_element: Tensor | None,
    ) -> Self:
        """Check the shapes of a call, among them those of further [..., N] arguments."""
        check_channels(channels)
        for name in ("elements", "antennas"):
            as_size(getattr(channels, name), name)
        as_size(channels.direct.shape[-2], "users")
        streams = as_streams(streams, channels.user_antennas, channels.antennas, objective)
        power = (as_watts if shared_axis is None else as_watts_or_zero)(power, "power").to(channels.device)
        shapes = {"channels": channels.batch_shape, "power": power.shape}
        shapes |= parameter_shapes(objective, channels.users)
        for name, tensor in per_element.items():
            if tensor is not None:
                check_last_axis(tensor, name, "N", channels.elements)
                shapes[name] = tensor.shape[:-1]
        if states is not None:
            check_table(states, channels.elements)
            shapes["states"], states = states.shape[:-2], states.to(channels.direct)
        batch = common_batch(**shapes)
        groups = None if groups is None else as_groups(groups, channels.elements)
        warn_of_alignment(shapes)
        if states is not None:
            warn_of_table(states, batch)
        if (given := shared_axis) is not None:
            shared_axis = as_shared_axis(given, batch)
            warn_of_moved_axis(given, common_batch(**channels._link_shapes()), batch)
            if batch[shared_axis]:  # a whole problem without power is more likely a mistake for dBm
                as_watts(power.expand(batch).amax(shared_axis, keepdim=True), "power")
        return cls(channels, power.expand(batch), polygon, objective, states, groups, shared_axis, streams)

    @property
    def station(self) -> BaseStation:
        return BaseStation(self.objective, self.channels.user_antennas, self.streams)

    @property
    def wiring(self) -> Wiring:
        return Wiring.padded(self.groups, self.stuck, self.shared_axis, self.channels.device)

    @property
    def features(self) -> list[str]:
        """That a method must support."""
        needed = {
            Feature.CONTINUOUS: self.polygon.levels is None,
            Feature.STATES: self.states is not None,
            Feature.SHARED: self.shared_axis is not None,
        }
        return self.station.features + [feature for feature, is_needed in needed.items() if is_needed]

    @property
    def normalised(self) -> ChannelForm:
        """The channels for unit power and unit noise, on which every method works."""
        channels = self.channels
        power = self.station.searched_power(self.power, channels.noise_power)
        scale = self.station.for_each_row(power[..., None] / channels.noise_power).sqrt()
        scale = scale[..., None].to(channels.direct.real.dtype)
        unit = torch.ones_like(channels.noise_power)
        return with_parts(channels._with_paths_scaled(scale), direct=channels.direct * scale, noise_power=unit)

    def few_threads(self) -> AbstractContextManager[None]:
        """For a loop of small operations on this problem."""
        return threads_for(self.power.numel() * self.channels.users * self.channels.elements)

    def screened(self, suspect: Tensor | None = None) -> tuple[Self, Tensor]:
        """Each sample's status, and this problem with harmless channels in place of the bad ones.

        `suspect`, [...], marks further samples as not finite.
        """
        energy = row_energy(self.channels.direct) + self.channels._reflected_energy()
        noise_power = self.channels.noise_power.detach()
        snr = self.station.for_each_user(energy) * self.power.detach()[..., None] / noise_power
        broken = ~noise_power.isfinite().all(-1)
        broken = broken if suspect is None else broken | suspect
        status = torch.where(broken, Status.NOT_FINITE.value, self.station.status(snr))
        bad = status != Status.OK.value
        if surely(~bad.any()):
            return self, status
        channels = map_parts(
            self.channels, lambda part, axes: torch.where(bad.reshape(bad.shape + (1,) * axes), 1, part)
        )
        return replace(self, channels=channels, power=torch.where(bad, 1, self.power), solved=~bad), status

    def channel_at(self, reflection: Tensor) -> Tensor:
        """H(x) for unit noise, in double precision."""
        exact = self.channels.to(torch.complex128)
        return exact.effective(reflection) * self.station.for_each_row(exact.noise_power).rsqrt()[..., None]

    def transmission(self, reflection: Tensor, guess: Allocation | None = None) -> Transmission:
        """The base station's best at `reflection`, in double precision."""
        return self.station.finish(self.channel_at(reflection), self.power, torch.complex128, guess)

    def score(self, reflection: Tensor) -> tuple[Tensor, Tensor]:
        """The objective there, and its precoder for unit power."""
        channel = self.normalised.effective(reflection).to(torch.complex128)
        best = self.station.finish(channel, torch.ones_like(self.power), torch.complex128)
        return self.objective.value(best.sinr), best.precoder

    def merit(self, answer: Transmission | Solution) -> Tensor:
        """More is better. It has length 1 along a shared axis, whose entries count only if they are `solved`."""
        sinr = answer.sinr if self.solved is None else answer.sinr.where(self.solved[..., None], 0)
        return self.station.merit(sinr, spent_power(answer.precoder), self.shared_axis)

    def better(self, first: Proposal, second: Proposal) -> Proposal:
        """Sample by sample, the better of two proposals."""
        with torch.no_grad():
            merits = [self.merit(self.transmission(one.reflection, one.allocation)) for one in (first, second)]
        keep = ~(merits[0] < merits[1])
        allocation = first.allocation
        if allocation is not None and second.allocation is not None:
            allocation = allocation.where(keep, second.allocation)
        keep = keep[..., None]
        indices = None if first.indices is None or second.indices is None else first.indices.where(keep, second.indices)
        reflection = first.reflection.where(keep, second.reflection)
        return Proposal(reflection, first.relaxed.where(keep, second.relaxed), allocation, first.trail, indices)

    def reported(self, status: Tensor) -> Tensor:
        """To the methods, an entry without power reaches nobody. Their zero precoder is its right answer."""
        if self.shared_axis is None:
            return status
        return torch.where((self.power == 0) & (status == Status.UNREACHABLE_USER.value), Status.OK.value, status)

    def without_dark_paths(self) -> Self:
        """An element whose states are all 0 is no path, which the status must know."""
        lit = None if self.states is None else self.states.ne(0).any(-1)
        if lit is None or surely(lit.all()):
            return self
        return replace(self, channels=self.channels._with_paths_scaled(lit[..., None, :]))

    def setting(self, phases: Tensor) -> Proposal:
        """What the surface does at these vertices of the polygon, [..., N]."""
        if self.states is None:
            return Proposal(phases, phases.clone())
        indices = self.polygon.nearest(phases)
        return Proposal(reflection := states_at(self.states, indices), reflection.clone(), indices=indices)

    def solution(self, proposal: Proposal, status: Tensor, precoder: Tensor | None = None) -> Solution:
        """Complete a proposal with its best precoder, or with the given one, and with its true SINR."""
        dtype = self.channels.dtype
        solved = status == Status.OK.value
        reflection = proposal.reflection.to(dtype).expand(*status.shape, self.channels.elements)
        channel = self.channel_at(reflection)
        if precoder is None:
            best = self.station.finish(channel, self.power, dtype, proposal.allocation)
        else:
            combiner = reflection.new_ones(*status.shape, self.channels.users, 1, 1)
            best = self.station.judged(channel, self.power, precoder.to(dtype), combiner)
        # `where` also stops the infinite gradient that a loss in dB sends back from a bad sample.
        sinr = torch.where(solved[..., None], best.sinr, 0)
        indices = proposal.indices
        if indices is None and self.polygon.levels is not None:
            indices = self.polygon.nearest(reflection)
        return Solution(
            indices=None if indices is None else indices.expand(reflection.shape).contiguous(),
            reflection=reflection.contiguous(),
            precoder=torch.where(solved[..., None, None], best.precoder, 0),
            combiner=best.combiner,
            sinr=sinr,
            status=torch.where(solved & ~best.met, Status.INFEASIBLE.value, status),
            relaxed=proposal.relaxed.to(dtype).expand_as(reflection).contiguous(),
            gain=sinr.new_ones(status.shape),
            history=None if proposal.trail is None else self.history(proposal.trail, status),
        )

    def history(self, trail: Tensor, status: Tensor) -> Tensor:
        """The objective, [..., T], of each rounded iterate, [T, ..., N]. Those of a table come rounded."""
        points = trail.detach() if self.states is not None else map(self.polygon.round, trail.detach())
        with self.few_threads():
            values = torch.stack([self.score(point)[0].detach() for point in points], -1)
        return torch.where((status == Status.OK.value)[..., None], values, 0).to(self.channels.direct.real.dtype)


def map_problem(problem: Problem, function: Callable[[Tensor, int], Tensor]) -> Problem:
    """Replace each batched tensor by `function` of it and of how many of its axes follow the batch."""
    return replace(
        problem,
        channels=map_parts(problem.channels, function),
        power=function(problem.power, 0),
        objective=map_parts(problem.objective, function),
        states=None if problem.states is None else function(problem.states, 2),
    )


def describe_bad_samples(status: Tensor) -> str | None:
    """Which samples were not solved and why, or `None` if all were."""
    if not surely(status.any()):
        return None
    reasons = []
    for kind in Status:
        if kind != Status.OK and (places := (status.flatten() == kind).nonzero()[:, 0].tolist()):
            reasons.append(f"{kind.name} at {', '.join(map(str, places[:5]))}{', ...' if len(places) > 5 else ''}")
    return f"{status.count_nonzero()} of {status.numel()} samples were not solved: {'; '.join(reasons)}"


def warn_of_bad_samples(status: Tensor, stacklevel: int, where: str = "Solution.status") -> None:
    if description := describe_bad_samples(status):
        warnings.warn(f"{description}. See {where}.", RuntimeWarning, stacklevel=stacklevel + 1)
