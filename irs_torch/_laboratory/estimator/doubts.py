"""The warning of `estimate_channels`: what a log leaves in doubt, and what would settle it."""

import math
from typing import NamedTuple

from torch import Tensor

from ..._model import warn_at_caller
from .trust import DEVIATIONS

POOR = 0.5  # an explained share below this draws a warning
LEAST_POWERS = 2.5  # readings for each unknown path, below which phase retrieval often fails
ADVISED_POWERS, ADVISED_SAMPLES = 3, 2
WIDEST_DB = 1.0  # from the prediction for the answer to either end of its range
AIM = 0.06  # that distance after the cure, as a share of the amplitude: about half as much


class Evidence(NamedTuple):
    """For each user, [..., U]."""

    distinct: Tensor  # patterns that it heard
    unknown: Tensor  # paths
    open_paths: Tensor  # those of them that the patterns do not tell apart
    explained: Tensor
    error: Tensor  # typical of a reading's amplitude
    drifts: Tensor  # whether the errors wander with time
    low: Tensor  # the amplitude under its best setting: the lower end of the range, the prediction, and the upper end
    predicted: Tensor
    high: Tensor


def warn_of_doubts(evidence: Evidence, codes: Tensor, stuck: Tensor, samples: bool) -> None:
    """In one warning. `codes`, [K], says which of them the patterns have."""
    doubts = _of_patterns(evidence, samples) + _of_fit(evidence.explained)
    doubts = doubts or _of_answer(evidence, codes, samples)
    if (stuck >= 0).any():
        count = (stuck >= 0).sum(-1).max()
        doubts.append(
            f"{count} elements never moved, so nothing is known of them, and they are to be kept stuck at that index."
        )
    if doubts:
        warn_at_caller(" ".join(doubts))


def _of_patterns(evidence: Evidence, samples: bool) -> list[str]:
    spare = evidence.distinct / evidence.unknown.clamp(min=1)
    advised = ADVISED_SAMPLES if samples else ADVISED_POWERS
    if (spare <= 1 if samples else spare < LEAST_POWERS).any():
        return [
            f"There are too few readings: {spare.min():.2g} distinct patterns for each element or group, "
            f"where {advised} are advised. Add {_count(advised * evidence.unknown.max())} random patterns."
        ]
    if evidence.open_paths.any():
        return [
            f"The patterns are too alike, and leave {evidence.open_paths.max()} paths open. "
            f"Add {_count(advised * evidence.unknown.max())} random patterns."
        ]
    return []


def _of_fit(explained: Tensor) -> list[str]:
    if not (poor := ~(explained >= POOR)).any():
        return []
    share = "none" if not (worst := explained.min()) > 0 else f"only {worst:.0%}"
    return [
        f"The readings{_whose(poor)} fit no channel well: it predicts {share} of the variance of those that it has "
        "not seen. Check the states and that each reading belongs to its pattern, or add random patterns."
    ]


def _of_answer(evidence: Evidence, codes: Tensor, samples: bool) -> list[str]:
    below = 20 * (evidence.predicted / evidence.low).log10()
    above = 20 * (evidence.high / evidence.predicted).log10()
    if not (unsure := below.maximum(above) > WIDEST_DB).any():
        return []
    # Under T random patterns, the amplitude for any setting has the variance error^2 unknowns / (T - unknowns).
    unknowns = evidence.unknown if samples else 2 * evidence.unknown
    needed = unknowns * (1 + (DEVIATIONS * evidence.error / (AIM * evidence.predicted)).square())
    needed = needed.fmax(2 * unknowns)[unsure].max()
    unused = f" The log has only {codes.sum()} of the {len(codes)} codes." if not codes.all() else ""
    cure = f"Add {_count(needed)} random patterns of all codes"
    if evidence.drifts[unsure].any():  # which goes on misleading the fit, however many random patterns join the log
        cure = f"Its errors run in streaks, as under drift, so take a new log of {_count(needed)} random patterns"
    return [
        f"The readings{_whose(unsure)} do not determine the answer: channels that explain them as well give it from "
        f"{below[unsure].max():.1f} dB less to {above[unsure].max():.1f} dB more than predicted.{unused} "
        f"{cure}, as from irs_torch.sounding_patterns."
    ]


def _whose(affected: Tensor) -> str:
    return f" of {affected.sum()} of {affected.numel()} users" if affected.numel() > 1 else ""


def _count(patterns: Tensor) -> int:
    """Rounded up to two digits."""
    count = max(math.ceil(patterns), 1)
    step: int = 10 ** max(len(str(count)) - 2, 0)
    return math.ceil(count / step) * step
