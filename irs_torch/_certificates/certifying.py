"""Prove how good the answers for a batch are."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .._model import (
    ABSENT,
    Absent,
    Array,
    ChannelForm,
    MinPower,
    Objective,
    Problem,
    Solution,
    Status,
    axes_of,
    map_problem,
    parts_of,
    warn_at_caller,
    warn_of_bad_samples,
    with_duals,
    with_parts,
)
from .._progress import Advance, progress_of, watched
from .branching import Branching
from .call import as_seconds, checked_problem, checked_setting
from .certificate import Certificate
from .proof import TOLERANCE_DB, Proof
from .sample import Sample, merit_of, proposal_at
from .threads import run_all, single_blas_thread

SINGLE_PRECISION_DB = 2e-5  # by which an answer's figures may exceed the truth, once it is rounded to that


def certify(
    channels: ChannelForm,
    solution: Solution,
    *,
    levels: int | Absent | None = ABSENT,
    power: Array,
    states: Array | None = None,
    objective: Objective | None = None,
    groups: Array | None = None,
    stuck: Array | None = None,
    time_limit: float = 0,
    progress: bool | None = None,
) -> Certificate:
    """Prove by how much any setting of the surface can be better than a solution.

    For each channel of a batch it finds a bound such that, for every setting x and every precoder W::

        min_u SINR_u(x, W) <= bound    if    ||W||^2 <= power

    The bound holds in spite of rounding, and whether or not the search for it converged. It covers max-min SINR and
    `MinPower`, under one budget and for users with one antenna, up to U = 256 and N U M = 2^23. It records no
    gradients, and works on the CPU.

    Args:
        channels: `Channels` or `CascadedChannels`, with any batch dimensions.
        solution: From `solve` or a layer, with any method. If its precoder is not the best one for these channels and
            this power, the certificate's solution has that instead.
        levels, states, power, groups, stuck: As in `solve`. The power is in watts, a scalar or [...].
        objective: `MaxMinSinr`, the default, with or without weights, or `MinPower`.
        time_limit: Seconds of branch and bound for each sample, which tightens the bound and improves the setting
            until they meet. Ctrl-C ends it early, with a warning and valid bounds.
        progress: Whether to show it. By default branch and bound does, on a terminal or in a notebook.

    Returns:
        A `Certificate` with the whole batch shape.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=16, antennas=8, blockage_db=30).draw(2)
        >>> best = irs.solve(channels, levels=2, power=1.0)
        >>> irs.certify(channels, best, levels=2, power=1.0).gap_db < 2
        tensor([True, True])
        >>> irs.certify(channels, best, levels=2, power=1.0, time_limit=60).optimal
        tensor([True, True])
    """
    seconds = as_seconds(time_limit)
    shown = seconds > 0 and watched(sys.stderr) if progress is None else progress
    surface = {"states": states, "groups": groups, "stuck": stuck}
    problem, fixed = checked_problem(channels, solution, levels, power, objective=objective, **surface)
    given = checked_setting(problem, solution, fixed)
    with torch.no_grad():
        problem, status = problem.screened()
        places = [tuple(place) for place in (status == Status.OK).nonzero().tolist()]
        proofs = {place: Proof(_sample_at(problem, fixed, place), given[place]) for place in places}
        with single_blas_thread():
            _prove(list(proofs.values()), channels.elements * channels.users * channels.antennas, seconds, shown)

        setting = given.clone()
        bound = torch.full(status.shape, math.inf, dtype=torch.float64, device="cpu")
        for place, proof in proofs.items():
            setting[place] = proof.sample.of_elements(proof.setting)
            bound[place] = proof.bound
        best = _completed(problem, status, setting, solution)
    warn_of_bad_samples(best.status, "Certificate.status")
    return _certificate(problem.objective, best, bound.to(status.device))


def _sample_at(problem: Problem, stuck: Tensor, place: tuple[int, ...]) -> Sample:
    def own(part: Tensor, axes: int) -> Tensor:
        return part.expand(problem.power.shape + part.shape[part.ndim - axes :])[place].cpu()

    return Sample(map_problem(problem, own), stuck[place])


def _prove(proofs: list[Proof], paths: int, seconds: float, shown: bool) -> None:
    """Every sample has its bound before any is branched, so that Ctrl-C leaves none without."""
    try:
        with progress_of("bounding", len(proofs), "channel", shown=shown, leave=not seconds) as advance:
            run_all([functools.partial(_bound, proof, seconds > 0) for proof in proofs], paths, lambda: advance(1))
        if seconds:
            with progress_of("proving", len(proofs), "channel", shown=shown) as advance:
                for proof in proofs:
                    _branch(proof, time.perf_counter() + seconds, advance)
                    advance(1, f"gap {proof.gap_db:.3f} dB")
    except KeyboardInterrupt:
        if not seconds:
            raise
        warn_at_caller("certify was interrupted. Its bounds hold, but more time might have tightened them.")


@contextlib.contextmanager
def _failing_softly() -> Iterator[None]:
    """A proof's bound holds wherever it stops, and NaN never enters it."""
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        yield


@_failing_softly()
def _bound(proof: Proof, goes_on: bool) -> None:
    proof.bound_all(goes_on)


@_failing_softly()
def _branch(proof: Proof, deadline: float, advance: Advance) -> None:
    if proof.factor is not None and proof.bound > proof.wanted:
        for _ in Branching(proof, proof.factor).steps():
            if time.perf_counter() > deadline:
                break
            advance(0, f"gap {proof.gap_db:.3f} dB")


def _completed(problem: Problem, status: Tensor, setting: Tensor, given: Solution) -> Solution:
    """With the best precoder. A sample of the `given` solution stays as it is, if it is that answer already."""
    best = with_duals(problem.solution(proposal_at(problem, setting), status), None)
    given = given.to(status.device).to(best.precoder.dtype)

    def agree(first: Tensor, second: Tensor) -> Tensor:
        return torch.isclose(first, second, rtol=1e-5, atol=0).all(-1)

    is_same = (best.status == given.status) & ((best.reflection - given.reflection).abs() < 1e-6).all(-1)
    is_same &= agree(best.sinr, given.sinr) & agree(best.sinr, given.sinr_on(problem.channels))
    is_same &= agree(best.power[..., None], given.power[..., None])
    axes = axes_of(Solution)
    kept = {
        name: torch.where(is_same.reshape(is_same.shape + (1,) * axes[name]), getattr(given, name), part)
        for name, part in parts_of(best).items()
        if name != "indices"
    }
    return with_parts(best, **kept)


def _certificate(objective: Objective, best: Solution, bound: Tensor) -> Certificate:
    """From the bound on the merit."""
    bound_db = 10 * bound.log10() + SINGLE_PRECISION_DB
    gap_db = torch.where(best.status == Status.OK, bound_db - 10 * merit_of(objective, best).log10(), math.inf)
    saves_power = isinstance(objective, MinPower)
    return Certificate(
        bound_db=-bound_db if saves_power else bound_db, gap_db=gap_db, optimal=gap_db <= TOLERANCE_DB, solution=best
    )
