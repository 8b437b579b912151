"""Errors in `irs_user`: turn each station's antennas, so that few of them count and the errors are diagonal.

Such errors give row u the covariance R_u = F^H diag(v_u) F, with which a step costs M^3. A station's limit is the same
in every orthonormal basis of its antennas, so we may choose one:

- A beam that no row of F or D hears is wasted, so U + N dimensions are enough.
- If v_un = a_u b_n, every R_u is diagonal in the eigenvectors of F^H diag(b) F.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..._model import Channels, ErrorCovariance, PerStation, Problem, Solution, squared, threads_for, with_parts
from ..job import Job
from .judging import judged

FEWEST_ANTENNAS = 16  # below which finding the basis takes as long as it saves


def in_given_basis(method: Callable[[Job], Solution], job: Job) -> Solution:
    return method(replace(job, problem=job.problem.with_error()))


def in_error_basis(method: Callable[[Job], Solution], job: Job) -> Solution:
    """Or in the given one, where nothing would be gained."""
    problem = job.problem
    if not _may_turn(problem):
        return in_given_basis(method, job)
    channels = problem.channels
    assert isinstance(channels, Channels)
    budget = problem.budget
    stations = budget.antennas if isinstance(budget, PerStation) else (channels.antennas,)
    assert not isinstance(stations, int)
    weight = _element_weight(problem)
    if isinstance(budget, PerStation) and len(stations) > 1 and budget.cells is None:
        weight = None  # the errors also join the stations that form one beam
    if weight is None and max(stations) <= channels.elements + channels.direct.shape[-2]:
        return in_given_basis(method, job)

    exact = channels.to(torch.complex128)
    links = zip(exact.direct.split(stations, -1), exact.bs_irs.split(stations, -1), strict=True)
    bases, directs, feeds = zip(*(_turned_station(direct, bs_irs, weight) for direct, bs_irs in links), strict=True)
    widths = tuple(basis.shape[-1] for basis in bases)
    turned = replace(
        problem,
        channels=with_parts(exact, direct=torch.cat(directs, -1), bs_irs=torch.cat(feeds, -1)),
        budget=with_parts(budget, antennas=widths) if isinstance(budget, PerStation) else budget,
    ).with_error(diagonal=weight is not None)
    start = None if job.start is None else job.start.to(torch.complex128)
    found = method(replace(job, problem=turned, start=start))
    return _turned_back(found, job, turned, bases)


def _may_turn(problem: Problem) -> bool:
    """Any other errors must be alike at all antennas. Only shapes count, so that no sample decides for another."""
    variance = problem.error_variance
    if variance is None or variance.irs_user is None or problem.channels.antennas < FEWEST_ANTENNAS:
        return False
    alike = all(other is None or other.shape[-1] == 1 for other in (variance.direct, variance.bs_irs))
    return alike and problem.power.numel() > 0 and problem.channels.device.type == "cpu"


def _element_weight(problem: Problem) -> Tensor | None:
    """b, [..., N or 1], if the variance is one for each row or one for each element."""
    assert problem.error_variance is not None and problem.error_variance.irs_user is not None
    variance = problem.error_variance.irs_user
    if min(variance.shape[-2:]) > 1:
        return None
    weight = variance.new_ones(1) if variance.shape[-1] == 1 else variance[..., 0, :]
    return weight if problem.states is None else weight * squared(problem.states).mean(-1)


def _turned_station(direct: Tensor, bs_irs: Tensor, weight: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """Its basis V, [..., M, width], and D V and F V. No sample's rounding may depend on its batch or the threads."""
    batch = torch.broadcast_shapes(direct.shape[:-2], bs_irs.shape[:-2], () if weight is None else weight.shape[:-1])
    rows = direct.shape[-2]
    each = []
    with threads_for(0):
        for at in np.ndindex(*batch):
            heard = torch.cat([link.expand(*batch, -1, -1)[at] for link in (direct, bs_irs)])
            basis = _basis(heard, rows, None if weight is None else weight.expand(*batch, -1)[at])
            each.append((basis, heard @ basis))
    basis, turned = (torch.stack(parts).reshape(*batch, *parts[0].shape) for parts in zip(*each, strict=True))
    return basis, turned[..., :rows, :], turned[..., rows:, :]


def _basis(heard: Tensor, rows: int, weight: Tensor | None) -> Tensor:
    """For the rows of D and then those of F. Any basis will do for a sample that is not finite."""
    heard = heard.nan_to_num(0, 0, 0)
    row_space = None
    if heard.shape[0] < heard.shape[1]:
        row_space = torch.linalg.qr(heard.mH).Q
    if weight is None:
        return torch.eye(heard.shape[1], dtype=heard.dtype, device="cpu") if row_space is None else row_space
    feed = heard[rows:] if row_space is None else heard[rows:] @ row_space
    eigenvectors = torch.linalg.eigh((feed.mH @ (weight[:, None] * feed)).nan_to_num(0, 0, 0)).eigenvectors
    return eigenvectors if row_space is None else row_space @ eigenvectors


def _turned_back(found: Solution, job: Job, turned: Problem, bases: Sequence[Tensor]) -> Solution:
    """In the caller's precision. Rounding changes the SINRs a little, so the answer is judged again."""
    problem = job.problem
    error = (turned if turned.states is None else turned.with_error(found.reflection)).error
    assert error is not None
    at_setting = replace(problem, states=None, error=_TurnedCovariance(**vars(error), bases=bases))
    beams = found.precoder.split([basis.shape[-1] for basis in bases], -2)
    precoder = torch.cat([basis @ own for basis, own in zip(bases, beams, strict=True)], -2)
    rounded = with_parts(found, precoder=precoder).to(problem.channels.dtype)
    rounded = with_parts(rounded, sinr=at_setting.sinr_of(rounded))
    return judged(lambda _: rounded, replace(job, problem=at_setting))


@dataclass(eq=False)
class _TurnedCovariance(ErrorCovariance):
    """One in the stations' `bases`, which takes beams at the caller's antennas. It serves only to judge them."""

    bases: Sequence[Tensor] = ()

    def let_through(self, beams: Tensor) -> Tensor:
        rows = beams.split([basis.shape[-2] for basis in self.bases], -2)
        return super().let_through(torch.cat([basis.mH @ own for basis, own in zip(self.bases, rows, strict=True)], -2))

    def combined(self, combiner: Tensor) -> ErrorCovariance:
        return _TurnedCovariance(**vars(super().combined(combiner)), bases=self.bases)
