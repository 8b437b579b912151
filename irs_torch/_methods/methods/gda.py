"""A reconstruction of the paper's GDA benchmark (Yan et al., 2023), whose text we did not have.

It is descent-ascent on the discrete set itself, in the rounds of the published algorithm. Steps add
up in a point z, because rounding would undo each small one, and the gradient is taken at the level nearest to z.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._model import Proposal, project_simplex
from ..._unrolling import PAPER_ROUNDS, PublishedStep, unroll, with_rms, within_span
from ..job import Job

STEPS = 300  # a round
STEP_SIZE, SIMPLEX_STEP = 0.1, 0.03
DECAY = 0.1  # of both, over a round


class GdaState(NamedTuple):
    point: Tensor  # the best discrete iterate of the round, [..., N]
    record: Tensor  # its worst SINR, [..., 1]
    drift: Tensor  # z
    mix: Tensor  # y


class GdaStep(PublishedStep):
    def begin(self) -> GdaState:  # type: ignore[override]
        point, mix = super().begin()
        return GdaState(point, -torch.ones_like(mix[..., :1]), point, mix)

    def advance(self, state: GdaState, *settings: Tensor) -> GdaState:  # type: ignore[override]
        step_size, simplex_step = settings
        point = self.polygon.round(state.drift)
        reception = self.fixed.evaluate(point)
        worst = reception.weighted_sinr.amin(-1, keepdim=True)
        # Both steps are relative, so that one tuning suits every SNR.
        mean = reception.weighted_sinr.mean(-1, keepdim=True).clamp(min=torch.finfo(worst.dtype).tiny)
        mix = project_simplex(state.mix - simplex_step * reception.weighted_sinr / mean)
        gradient = within_span(self.fixed.gradient(reception, mix / mean), self.polygon)
        drift = state.drift + with_rms(gradient, step_size)
        best = torch.where(worst > state.record, point, state.point)
        return GdaState(best, worst.maximum(state.record), drift / drift.abs().clamp(min=1), mix)


def gda(job: Job) -> Proposal:
    """Two chains, from x = 0 as the published algorithm starts and from random phases."""
    decay = DECAY ** torch.linspace(0, 1, STEPS)
    starts = torch.stack([0 * job.hull_start, job.hull_start])
    options: dict[str, Any] = {"start": starts, "seed": job.seed, "history": True, "rounds": PAPER_ROUNDS}
    rounds = unroll(GdaStep, job.problem, [STEP_SIZE * decay, SIMPLEX_STEP * decay], **options).trail
    assert rounds is not None
    # At high SNR the rounds seek the nulls of a precoder that is about to change, so the first step may stay the best.
    return job.best_chain(torch.cat([job.aligned_start.expand_as(rounds[:1]), rounds]))
