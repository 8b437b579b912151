"""A checked problem, and the way from any method's phases to a `Solution`."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from .arguments import Array, as_size, as_watts, as_watts_or_zero, check_last_axis, common_batch, surely
from .broadcasting import warn_of_alignment, warn_of_moved_axis, warn_of_table
from .channels import ChannelForm, check_channels, row_energy
from .nest import map_parts, with_parts
from .objectives import Objective, PowerControl, as_streams, for_streams, parameter_shapes, power_control
from .polygon import Polygon
from .solution import Solution, Status, downlink_sinr
from .surface import as_groups, as_shared_axis, check_table, states_at
from .threads import threads_for


class Proposal(NamedTuple):
    """What a method finds."""

    reflection: Tensor  # feasible, [..., N]
    relaxed: Tensor  # the last point in the hull, [..., N]
    uplink_power: Tensor | None = None  # a start for the precoder, [..., U]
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

    @cached_property
    def normalised(self) -> ChannelForm:
        """The channels for unit power and unit noise, on which every method works."""
        channels = self.channels
        scale = (self.power[..., None] / channels.noise_power).sqrt()[..., None].to(channels.dtype.to_real())
        unit = torch.ones_like(channels.noise_power)
        return with_parts(channels._with_paths_scaled(scale), direct=channels.direct * scale, noise_power=unit)

    @property
    def control(self) -> PowerControl:
        return power_control(self.objective)

    @property
    def stream_control(self) -> PowerControl:
        """The same, with each stream as a user."""
        return power_control(for_streams(self.objective, self.streams))

    @property
    def needs_kernels(self) -> bool:
        """Whether only the kernels can find its precoder. If so, `normalised` and the methods below do not apply."""
        return self.channels.user_antennas > 1 or self.control.saves_power

    def few_threads(self) -> AbstractContextManager[None]:
        """For a loop of small operations on this problem."""
        return threads_for(self.power.numel() * self.channels.users * self.channels.elements)

    def screened(self, suspect: Tensor | None = None) -> tuple[Self, Tensor]:
        """Each sample's status, and this problem with harmless channels in place of the bad ones.

        `suspect`, [...], marks further samples as not finite.
        """
        energy = row_energy(self.channels.direct) + self.channels._reflected_energy()
        snr = energy * self.power.detach()[..., None] / self.channels.noise_power.detach()
        broken = ~(snr.isfinite() & self.channels.noise_power.isfinite()).all(-1)
        broken = broken if suspect is None else broken | suspect
        unreachable = (snr == 0).any(-1) if self.control.needs_every_user else (snr == 0).all(-1)
        status = torch.where(broken, Status.NOT_FINITE.value, unreachable * Status.UNREACHABLE_USER.value)
        bad = status != Status.OK
        if surely(~bad.any()):
            return self, status
        channels = map_parts(
            self.channels, lambda part, axes: torch.where(bad.reshape(bad.shape + (1,) * axes), 1, part)
        )
        return replace(self, channels=channels, power=torch.where(bad, 1, self.power)), status

    def sinr(self, reflection: Tensor, uplink_power: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The SINR at `reflection` under its best precoder, and that precoder for unit power."""
        channel = self.normalised.effective(reflection).to(torch.complex128)
        precoder = self.control.precoder(channel, uplink_power)
        return downlink_sinr(channel @ precoder), precoder

    def score(self, reflection: Tensor, uplink_power: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """As `sinr`, with the objective in its place."""
        sinr, precoder = self.sinr(reflection, uplink_power)
        return self.objective.value(sinr), precoder

    def better(self, first: Proposal, second: Proposal) -> Proposal:
        """Sample by sample, the better of two proposals."""
        with torch.no_grad():
            first_value, second_value = (self.score(one.reflection, one.uplink_power)[0] for one in (first, second))
        keep = (first_value >= second_value)[..., None]
        power = first.uplink_power
        if power is not None and second.uplink_power is not None:
            power = power.where(keep, second.uplink_power)
        reflection, relaxed = first.reflection.where(keep, second.reflection), first.relaxed.where(keep, second.relaxed)
        return Proposal(reflection, relaxed, power, first.trail)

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
        dtype, solved = self.channels.dtype, (status == Status.OK)[..., None]
        reflection = proposal.reflection.to(dtype).expand(*status.shape, self.channels.elements)
        exact = self.channels.to(torch.complex128)
        channel = exact.effective(reflection) * exact.noise_power.rsqrt()[..., None]
        if precoder is None:
            amplitude = self.power.sqrt()[..., None, None]
            precoder = amplitude * self.control.precoder(amplitude * channel, proposal.uplink_power)
        precoder = torch.where(solved[..., None], precoder, 0).to(dtype)
        # `where` also stops the infinite gradient that a loss in dB sends back from a bad sample.
        sinr = torch.where(solved, downlink_sinr(channel @ precoder.to(channel.dtype)), 0).to(dtype.to_real())
        indices = proposal.indices
        if indices is None and self.polygon.levels is not None:
            indices = self.polygon.nearest(reflection)
        return Solution(
            indices=None if indices is None else indices.expand(reflection.shape).contiguous(),
            reflection=reflection.contiguous(),
            precoder=precoder,
            sinr=sinr,
            status=status,
            relaxed=proposal.relaxed.to(dtype).expand_as(reflection).contiguous(),
            gain=sinr.new_ones(status.shape),
            history=None if proposal.trail is None else self.history(proposal.trail, status),
        )

    def history(self, trail: Tensor, status: Tensor) -> Tensor:
        """The objective, [..., T], of each rounded iterate, [T, ..., N]. Those of a table come rounded."""
        points = trail.detach() if self.states is not None else map(self.polygon.round, trail.detach())
        with self.few_threads():
            values = torch.stack([self.score(point)[0].detach() for point in points], -1)
        return torch.where((status == Status.OK)[..., None], values, 0).to(self.channels.dtype.to_real())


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
    if status.is_meta or not status.any():
        return None
    reasons = []
    for kind in Status:
        if kind != Status.OK and (places := (status.flatten() == kind).nonzero()[:, 0].tolist()):
            reasons.append(f"{kind.name} at {', '.join(map(str, places[:5]))}{', ...' if len(places) > 5 else ''}")
    return f"{status.count_nonzero()} of {status.numel()} samples were not solved: {'; '.join(reasons)}"


def warn_of_bad_samples(status: Tensor, stacklevel: int, where: str = "Solution.status") -> None:
    if description := describe_bad_samples(status):
        warnings.warn(f"{description}. See {where}.", RuntimeWarning, stacklevel=stacklevel + 1)
