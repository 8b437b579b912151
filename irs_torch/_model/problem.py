"""A checked problem, and the way from any method's phases to a `Solution`."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from .amplifier import Amplifier
from .arguments import Array, as_real, as_size, as_watts, as_watts_or_zero, check_last_axis, common_batch, surely
from .broadcasting import warn_of_alignment, warn_of_table
from .budgets import Budget, Uplink, check_budget, split_power, usable_links
from .channel_errors import ErrorCovariance, ErrorVariance, as_error_variance, is_finite
from .channels import ChannelForm, apart_from_errors, check_channels, for_each_row, for_each_user, row_energy, squared
from .features import Asked, Feature, by_keyword
from .nest import batch_shapes, filled, map_parts, with_parts
from .objectives import Objective, PowerControl, as_streams, for_streams, parameter_shapes, power_control
from .polygon import Polygon
from .solution import Solution, Status, downlink_sinr, has_precoder, reception_on, spent_power
from .station import Allocation, BaseStation, Transmission, station_features, with_duals
from .surface import as_groups, as_shared_axis, check_table, states_at
from .threads import threads_for
from .warn import warn_at_caller
from .wiring import Wiring

ITERATES_AT_ONCE = 16  # of a history. More would be quicker, but take more memory.


class Proposal(NamedTuple):
    """What a method finds."""

    reflection: Tensor  # feasible, [..., N]
    relaxed: Tensor  # the last point in the hull, [..., N]
    allocation: Allocation | None = None  # a start for the base station
    trail: Tensor | None = None  # the iterates, [T, ..., N]
    indices: Tensor | None = None  # where there is a table, in which two states may be the same
    finite: Tensor | None = None  # where a network took part, whether all that it returned was, [...]


@dataclass(frozen=True)
class Problem:
    """Channels in physical units, with a power for every sample of the batch."""

    channels: ChannelForm
    power: Tensor  # the sum of all limits
    polygon: Polygon
    objective: Objective
    states: Tensor | None = None  # [..., N or 1, K]. Vertex k of the polygon then only stands for index k.
    groups: Tensor | None = None  # for each element the first of its group, [N] on the CPU
    shared_axis: int | None = None  # counted from the end of the batch
    streams: int = 1  # L, of each user
    stuck: Tensor | None = None  # for the steps in torch: each element's fixed index or -1, as `agreed`, [..., N]
    solved: Tensor | None = None  # where `screened` has replaced some samples, the others, [...]
    budget: Budget | None = None  # unless `power` is all of it
    error_variance: ErrorVariance | None = None
    error: ErrorCovariance | None = None  # what follows from it. It is large, so `with_error` adds it to a chunk.
    amplifier: Amplifier | None = None  # with its power as a tensor. A method gets a passive problem in its place.

    @classmethod
    def checked(
        cls,
        channels: ChannelForm,
        power: Array | Budget,
        polygon: Polygon,
        objective: Objective,
        states: Tensor | None = None,
        groups: Array | None = None,
        shared_axis: int | None = None,
        streams: int | None = None,
        error_variance: Mapping[str, Array] | None = None,
        amplifier: Amplifier | None = None,
        **per_element: Tensor | None,
    ) -> Self:
        """Check the shapes of a call, among them those of further [..., N] arguments."""
        check_channels(channels)
        channels, error_variance = apart_from_errors(channels, error_variance)
        for name in ("elements", "antennas"):
            as_size(getattr(channels, name), name)
        as_size(channels.direct.shape[-2], "users")
        streams = as_streams(streams, channels.user_antennas, channels.antennas, objective)
        power, budget = split_power(power, channels.users, channels.antennas, channels.device, shared_axis is not None)
        power = (as_watts if shared_axis is None else as_watts_or_zero)(power, "power").to(channels.device)
        shapes = {"channels": channels.batch_shape, "power": power.shape}
        shapes |= parameter_shapes(objective, channels.users)
        if amplifier is not None:
            amplifier = with_parts(amplifier, power=as_real(amplifier.power, "power").to(channels.device))
            shapes["the amplifier's power"] = amplifier.power.shape
        variance = as_error_variance(error_variance, channels)
        if variance is not None:
            shapes |= {f"error_variance[{name!r}]": shape for name, shape in batch_shapes(variance).items()}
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
        if shared_axis is not None:
            shared_axis = as_shared_axis(shared_axis, common_batch(**channels._link_shapes()), batch)
            if batch[shared_axis]:  # a whole problem without power is more likely a mistake for dBm
                as_watts(power.expand(batch).amax(shared_axis, keepdim=True), "power")
        check_budget(budget, channels.noise_power, shared_axis)
        surface = polygon, objective, states, groups, shared_axis, streams
        power = power if power.shape == batch else power.expand(batch)
        return cls(channels, power, *surface, budget=budget, error_variance=variance, amplifier=amplifier)

    def with_error(self, reflection: Tensor | None = None, diagonal: bool = False) -> Self:
        """With the covariance of the errors at this `reflection`, or else at each element's mean |x|^2."""
        if self.error_variance is None:
            return self
        passed = None
        if self.states is not None:
            passed = squared(self.states).mean(-1) if reflection is None else squared(reflection)
        return replace(self, error=self.error_variance.covariance(self.channels, passed, diagonal))

    @property
    def station(self) -> BaseStation:
        """For channels of unit noise."""
        return self._station(None)

    @property
    def normalised_station(self) -> BaseStation:
        """For the `normalised` channels."""
        return self._station(self.power)

    def _station(self, power: Tensor | None) -> BaseStation:
        error = self.unit_error(power)
        receivers = self.channels.user_antennas, self.streams
        return BaseStation(self.objective, *receivers, self.budget, error, self.shared_axis, self.solved)

    def unit_error(self, power: Tensor | None) -> ErrorCovariance | None:
        """For channels of unit noise, in which this `power`, if any, counts as 1."""
        if self.error is None:
            return None
        return self.error.times((1.0 if power is None else power[..., None]) / self.row_noise)

    @property
    def control(self) -> PowerControl:
        """That of the objective, whose users are the streams."""
        return power_control(for_streams(self.objective, self.streams))

    @property
    def row_noise(self) -> Tensor:
        """[..., U R]."""
        return for_each_row(self.channels.noise_power, self.channels.user_antennas)

    @property
    def wiring(self) -> Wiring:
        return Wiring.padded(self.groups, self.stuck, self.shared_axis, self.channels.device)

    @property
    def features(self) -> Asked:
        """What a method must support."""
        needed = {
            Feature.ERRORS: self.error_variance is not None,
            Feature.CONTINUOUS: self.polygon.levels is None,
            Feature.STATES: self.states is not None,
            Feature.SHARED: self.shared_axis is not None,
        }
        return station_features(self.objective, self.channels.user_antennas, self.budget) | by_keyword(needed)

    @property
    def normalised(self) -> ChannelForm:
        """The channels for unit power and unit noise, on which every method works."""
        channels = self.channels
        power = self.control.searched_power(self.power, channels.noise_power)
        scale = (power[..., None] / self.row_noise).sqrt()
        scale = scale[..., None].to(channels.direct.real.dtype)
        unit = torch.ones_like(channels.noise_power)
        return with_parts(channels._with_paths_scaled(scale), direct=channels.direct * scale, noise_power=unit)

    def detached(self) -> "Problem":
        """The same values, with no gradient."""
        return map_problem(self, lambda part, _: part.detach())

    def few_threads(self) -> AbstractContextManager[None]:
        """For a loop of small operations on this problem."""
        return threads_for(self.power.numel() * self.channels.users * self.channels.elements)

    def screened(self, suspect: Tensor | None = None) -> tuple[Self, Tensor]:
        """Each sample's status, and this problem with harmless channels in place of the bad ones.

        `suspect`, [...], marks further samples as not finite.
        """
        status = self.status(suspect)
        return self.only(status == Status.OK.value), status

    def status(self, suspect: Tensor | None = None) -> Tensor:
        channels = self.channels
        usable = usable_links(self.budget, channels.user_antennas)
        if usable is None:
            energy = row_energy(channels.direct) + channels._path_energy().sum(-1)
        else:  # a product, so that a NaN counts also where no power passes
            energy = ((squared(channels.direct.detach()) + channels._reflected_gain()) * usable).sum(-1)
        noise_power = channels.noise_power.detach()
        snr = for_each_user(energy, channels.user_antennas) * self.power.detach()[..., None] / noise_power
        broken = ~noise_power.isfinite().all(-1)
        broken = broken if suspect is None else broken | suspect
        broken = broken if self.amplifier is None else broken | ~self.amplifier.power.isfinite()
        for error in (self.error_variance, self.error):
            broken = broken if error is None else broken | ~is_finite(error)
        return torch.where(broken, Status.NOT_FINITE.value, self.control.status(snr))

    def only(self, solved: Tensor) -> Self:
        """With harmless numbers for the samples that are not `solved`, [...]."""
        if surely(solved.all()):
            return self
        harmless = replace(self, channels=filled(self.channels, solved, 1), power=self.power.where(solved, 1))
        return harmless.with_harmless_budget(solved)

    def with_harmless_budget(self, solved: Tensor) -> Self:
        """The same for only the budgets and the errors."""
        return replace(
            self,
            solved=solved,
            budget=None if self.budget is None else filled(self.budget, solved, 1),
            amplifier=None if self.amplifier is None else filled(self.amplifier, solved, 1),
            error_variance=None if self.error_variance is None else filled(self.error_variance, solved, 0),
            error=None if self.error is None else filled(self.error, solved, 0),
        )

    def channel_at(self, reflection: Tensor) -> Tensor:
        """H(x) for unit noise, in double precision."""
        return self.channels.to(torch.complex128).effective(reflection) * self.row_noise.rsqrt()[..., None]

    def station_at(self, reflection: Tensor) -> BaseStation:
        """With a table of states, the errors that the surface lets through depend on its setting."""
        return (self if self.states is None else self.with_error(reflection)).station

    def transmission(self, reflection: Tensor, guess: Allocation | None = None) -> Transmission:
        """The base station's best at `reflection`, in double precision."""
        return self.station_at(reflection).finish(self.channel_at(reflection), self.power, torch.complex128, guess)

    def judged(self, solution: Solution) -> Transmission:
        """What its precoder and combiners give. Where that misses a target, the powers are raised."""
        station = self.station_at(solution.reflection)
        return station.judged(self.channel_at(solution.reflection), self.power, solution.precoder, solution.combiner)

    def score(self, reflection: Tensor) -> tuple[Tensor, Tensor]:
        """The objective there, and its precoder for unit power."""
        channel = self.normalised.effective(reflection).to(torch.complex128)
        best = self.normalised_station.finish(channel, torch.ones_like(self.power), torch.complex128)
        return self.objective.value(best.sinr), best.precoder

    def merit(self, answer: Transmission | Solution) -> Tensor:
        """More is better. It has length 1 along a shared axis, whose entries count only if they are `solved`."""
        sinr = answer.sinr if self.solved is None else answer.sinr.where(self.solved[..., None], 0)
        return self.control.merit(sinr, spent_power(answer.precoder), self.shared_axis)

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
        relaxed = first.relaxed.where(keep, second.relaxed)
        return first._replace(reflection=reflection, relaxed=relaxed, allocation=allocation, indices=indices)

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
        if proposal.finite is not None:
            status = status.where(proposal.finite | (status != Status.OK.value), Status.NOT_FINITE.value)
        solved = status == Status.OK.value
        reflection = proposal.reflection.to(dtype).expand(*status.shape, self.channels.elements)
        channel = self.channel_at(reflection)
        if precoder is None:
            best = self.station_at(reflection).finish(channel, self.power, dtype, proposal.allocation)
        else:
            combiner = reflection.new_ones(*status.shape, self.channels.users, 1, 1)
            best = self.station.judged(channel, self.power, precoder.to(dtype), combiner)
        # `where` also stops the infinite gradient that a loss in dB sends back from a bad sample.
        sinr = torch.where(solved[..., None], best.sinr, 0)
        indices = proposal.indices
        if indices is None and self.polygon.levels is not None:
            indices = self.polygon.nearest(reflection)
        solution = Solution(
            indices=None if indices is None else indices.expand(reflection.shape).contiguous(),
            reflection=reflection.contiguous(),
            precoder=torch.where(solved[..., None, None], best.precoder, 0),
            combiner=best.combiner,
            sinr=sinr,
            status=torch.where(solved & ~best.met, Status.INFEASIBLE.value, status),
            relaxed=proposal.relaxed.to(dtype).expand_as(reflection).contiguous(),
            gain=sinr.new_ones(status.shape),
            history=None if proposal.trail is None else self.history(proposal.trail, status),
            uplink=isinstance(self.budget, Uplink),
        )
        return with_duals(solution, None if best.duals is None else best.duals.to(sinr.dtype))

    def sinr_of(self, solution: Solution) -> Tensor:
        """On these channels, and guaranteed against their errors."""
        if self.error is None:
            return solution.sinr_on(self.channels)
        received, noise_power = reception_on(solution, self.channels)
        error = self.error.combined(solution.combiner.to(received.dtype))
        let_through = error.let_through(solution.precoder.to(received.dtype)).sum(-1)
        let_through = let_through.where(has_precoder(solution.status)[..., None], 0)
        return downlink_sinr(received, noise_power + let_through).to(solution.sinr.dtype)

    def history(self, trail: Tensor, status: Tensor, last: Transmission | None = None) -> Tensor:
        """What is optimised, [..., T], at each rounded iterate, [T, ..., N], and then in a `last` answer.

        The iterates of a table come rounded.
        """
        points = trail.detach() if self.states is not None else self.polygon.round(trail.detach())
        with self.few_threads(), torch.no_grad():
            answers = [self.transmission(some.to(self.channels.dtype)) for some in points.split(ITERATES_AT_ONCE)]
            values = [self.control.outcome(some.sinr, spent_power(some.precoder)) for some in answers]
            values += [] if last is None else [self.control.outcome(last.sinr, spent_power(last.precoder))[None]]
        history = torch.cat(values).movedim(0, -1).where(has_precoder(status)[..., None], 0)
        return history.to(self.channels.direct.real.dtype).contiguous()


def map_problem(problem: Problem, function: Callable[[Tensor, int], Tensor]) -> Problem:
    """Replace each batched tensor by `function` of it and of how many of its axes follow the batch."""

    def mapped(nest: Any) -> Any:
        return None if nest is None else map_parts(nest, function)

    return replace(
        problem,
        budget=mapped(problem.budget),
        amplifier=mapped(problem.amplifier),
        error_variance=mapped(problem.error_variance),
        error=mapped(problem.error),
        channels=map_parts(problem.channels, function),
        power=function(problem.power, 0),
        objective=map_parts(problem.objective, function),
        states=None if problem.states is None else function(problem.states, 2),
    )


def describe_bad_samples(status: Tensor) -> str | None:
    """Which samples were not solved and why, or `None` if all were."""
    if not surely(status.any() if status.ndim else status):
        return None
    reasons = []
    for kind in Status:
        if kind != Status.OK and (places := (status.flatten() == kind).nonzero()[:, 0].tolist()):
            reasons.append(f"{kind.name} at {', '.join(map(str, places[:5]))}{', ...' if len(places) > 5 else ''}")
    return f"{status.count_nonzero()} of {status.numel()} samples were not solved: {'; '.join(reasons)}"


def warn_of_bad_samples(status: Tensor, where: str = "Solution.status") -> None:
    if description := describe_bad_samples(status):
        warn_at_caller(f"{description}. See {where}.")
