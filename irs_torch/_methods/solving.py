"""Run the optimizer on a batch of channels."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import get_args

import torch
from torch import Tensor

from .._model import (
    ABSENT,
    Absent,
    Amplifier,
    Array,
    Budget,
    ChannelForm,
    Objective,
    Problem,
    Solution,
    agreed,
    agreed_start,
    as_indices,
    as_start,
    warn_of_bad_samples,
    warn_of_gain,
    with_duals,
    with_parts,
)
from .._unrolling import ConvexHullGDA
from .chunks import chunk_size, join, last, part_of, settings_shape, shared_axis_back, shared_axis_last, spans, take
from .job import Job
from .methods.exhaustive import check_enumerable
from .reductions.active import solve_active
from .reductions.error_basis import in_error_basis, in_given_basis
from .reductions.judging import at_own_loss, judged
from .request import Axes, PerElement, PerSample, Request, Table, Unbatched


def solve(
    channels: ChannelForm,
    *,
    levels: int | Absent | None = ABSENT,
    power: PerSample | Budget,
    states: Table | None = None,
    groups: Unbatched | None = None,
    shared_axis: int | None = None,
    method: str | ConvexHullGDA = "auto",
    effort: str = "balanced",
    seed: int = 0,
    objective: Objective | None = None,
    streams: int | None = None,
    start: PerElement | None = None,
    stuck: PerElement | None = None,
    amplifier: Amplifier | None = None,
    error_variance: Mapping[str, Array] | None = None,
    history: bool = False,
    progress: bool = False,
) -> Solution:
    """Choose the phases of the surface and the precoder for each channel of a batch.

    With H(x) for the channel under the reflection coefficients x, and W for the precoder, by default it seeks::

        max  min_u SINR_u    subject to    x_n = exp(2 pi j k_n / K),    ||W||^2 <= power
        SINR_u = |(H W)_uu|^2 / (sum_{v != u} |(H W)_uv|^2 + noise_power_u)

    It records no gradients; `SolverLayer` does. A sample with NaN, or with a user who has no channel, gets a `status`,
    and the rest are solved.

    Args:
        channels: `Channels` or `CascadedChannels`, with any batch dimensions.
        levels: K, from 2 to 1024, or `None` for continuous phases.
        power: P in watts, a scalar or [...]. Some entries of a shared axis may have 0, and then stay silent.
            Or a budget: `PerAntenna`, `PerStation`, `Uplink` or `MeanPower`.
        states: In place of `levels`, the K complex reflection coefficients that an element can take, in any order:
            [K], or anything that broadcasts to [..., N, K]. `indices` point into the last axis.
        groups: An integer label for each element, [N]. Elements with one label take one index.
        shared_axis: A batch axis whose entries take one setting, each with its own precoder and power. It maximises
            the mean of their rates, which for `MaxMinSinr` are log(1 + objective). It counts among the links' own
            batch axes, also where a sweep of `power` adds others in front.
        method: "auto", "hull", "unrolled", "paper", "gda", "riemannian", "exhaustive" or "random".
            Or a `ConvexHullGDA`, by default for its own objective. One without a network runs compiled.
        effort: Of "auto": "fast", "balanced" or "thorough".
        seed: On the CPU, one seed gives one answer on one machine.
        objective: `MaxMinSinr()`, the default, `WeightedSumRate()`, or `MinPower(targets)`, for which `power` is the
            ceiling.
        streams: L, for each user, at most `user_antennas`. The sum rate takes min(R, M) by default, and may leave some
            without power. The other objectives take one.
        start: Indices to start from, [..., N]; for continuous phases, reflection coefficients.
            The answer is never worse than this.
        stuck: For each element the index that it is fixed at, or -1, [..., N]. It holds its whole group there.
        amplifier: Makes the surface active.
        error_variance: For channels that are estimates. Its keys name links, such as "irs_user" or "phi". Each value
            broadcasts to its link, and is the variance of an independent error in each entry. All that the errors let
            through counts as noise, so `sinr` is one that each user can count on. The channels of an `Estimate` bring
            their own, unless you give one. `{}` takes them as exact.
        history: Whether to score every iterate, into `Solution.history`.
        progress: Whether to draw a bar on a terminal or in a notebook. A log gets a line each minute, and at the end.

    Returns:
        A `Solution` with the whole batch shape.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=1.0)
        >>> best.indices.shape
        torch.Size([5, 32])
        >>> best.min_sinr_db > irs.solve(channels, levels=4, power=1.0, method="random").min_sinr_db
        tensor([True, True, True, True, True])
    """
    request = Request(dict(locals()))
    solution = solve_request(request)
    warn_of_bad_samples(solution.status)
    return with_duals(solution, None)


# `SolverLayer` takes its options from the signature, so that a new one needs no line there.
_PARAMETERS = inspect.signature(solve).parameters
DEFAULTS = {name: one.default for name, one in _PARAMETERS.items() if one.default is not one.empty}
# For each array, how many of its axes follow the batch, or `None` if it has no batch.
ARRAYS = {
    name: note.after_batch
    for name, parameter in _PARAMETERS.items()
    for choice in (parameter.annotation, *get_args(parameter.annotation))
    for note in getattr(choice, "__metadata__", ())
    if isinstance(note, Axes)
}


def solve_request(request: Request) -> Solution:
    """The answer still has any duals."""
    options, polygon = request.options, request.polygon
    channels, start, stuck, amplifier = (options[name] for name in ("channels", "start", "stuck", "amplifier"))
    effort, history = options["effort"], bool(options["history"])
    chosen = request.chosen(channels, options["power"])
    start = None if start is None else as_start(start, polygon)
    stuck = None if stuck is None else as_indices(stuck, "stuck", -1, polygon)
    problem = request.problem(channels, options["power"], start, stuck)
    if problem.states is not None and amplifier is None:
        warn_of_gain(problem.states)
    stuck = torch.full((channels.elements,), -1, device="cpu") if stuck is None else stuck
    axis = problem.shared_axis
    problem, start, stuck = _arranged(problem, start, stuck)
    if options["method"] == "exhaustive" and stuck.numel():
        free = (stuck if problem.groups is None else stuck[..., problem.groups.unique()]) < 0
        check_enumerable(problem, int(free.sum(-1).max()))

    batch, parts = settings_shape(problem), []
    # A network may look at the antennas, so it gets the caller's own.
    reduced = in_error_basis if getattr(options["method"], "network", None) is None else in_given_basis

    def rows(tensor: Tensor, span: range) -> Tensor:
        return take(tensor, 1, problem, span).to(channels.device).expand(len(span), *[1] * (axis is not None), -1)

    with torch.no_grad():
        for span in spans(batch.numel(), chunk_size(problem, history), options["progress"]):
            part = part_of(problem, span).without_dark_paths()
            begin = None if start is None else rows(start, span).to(channels.dtype)
            job = Job(part, options["seed"], rows(stuck, span), begin, effort, history, span.start)
            parts.append(reduced(functools.partial(_solve_job, chosen.solve), job))
        solution = join(parts, batch) if axis is None else shared_axis_back(join(parts, batch), axis)
    return solution if amplifier is None else with_parts(solution, amplifier=amplifier)


def _solve_job(method: Callable[[Job], Solution], job: Job) -> Solution:
    if job.problem.amplifier is not None:
        return solve_active(method, job)
    solution = at_own_loss(judged(method, job), job)
    return with_parts(solution, status=job.problem.reported(solution.status)) if job.shared else solution


def _arranged(problem: Problem, start: Tensor | None, stuck: Tensor) -> tuple[Problem, Tensor | None, Tensor]:
    """With the shared axis last, one index for all that share it, and the start as points of the polygon."""
    axis = problem.shared_axis
    rank = problem.power.ndim
    polygon = problem.polygon
    if axis is not None:
        problem, stuck = shared_axis_last(problem, axis), last(stuck, 1, axis, rank)
        start = None if start is None else last(start, 1, axis, rank)
    stuck = agreed(stuck, "stuck", problem.groups, problem.shared_axis)
    if start is None:
        return problem, None, stuck
    start = agreed_start(start, stuck, polygon, problem.groups, problem.shared_axis)
    return problem, start if polygon.levels is None else polygon.vertices[start], stuck
