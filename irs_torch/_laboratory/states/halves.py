"""Magnitudes and phases that come apart, in files or blocks of their own."""

import re

import numpy as np

from ..._model import warn_at_caller
from .roles import partners
from .sweep import Sweep


def completed(sweeps: list[Sweep]) -> list[Sweep]:
    """Each sweep of magnitudes with its phases, in the order of the first. Phases alone get the magnitude 1."""
    magnitudes = [sweep for sweep in sweeps if sweep.lacks == "phase"]
    phases = [sweep for sweep in sweeps if sweep.lacks == "magnitude"]
    if not magnitudes:
        if phases:
            message = f"{phases[0].label} has phases alone, so the magnitude is taken as 1. --magnitude names a column."
            warn_at_caller(message)
        return sweeps
    if len(magnitudes) != len(phases):
        raise ValueError(
            f"found {len(magnitudes)} magnitudes, from {magnitudes[0].label} on, and {len(phases)} phases. "
            "Add the file that has those, or name their column, as in --phase 3. An angle of scan is no phase"
        )
    if (order := partners(_names(magnitudes), _names(phases))) is None:
        labels = "; ".join(sweep.label for sweep in (magnitudes + phases)[:8])
        raise ValueError(f"the names do not tell which magnitude goes with which phase: {labels}. Name each pair alike")
    own = (phases[at] for at in order)
    return [_product(sweep, next(own)) if sweep.lacks else sweep for sweep in sweeps if sweep.lacks != "magnitude"]


def _names(sweeps: list[Sweep]) -> list[str]:
    """What tells them apart: not the file, if all are in one, and not the line, which a title shifts."""
    names = [re.sub(r", line \d+$", "", sweep.label) for sweep in sweeps]
    files = {name.partition(", ")[0] for name in names}
    return [name.partition(", ")[2] for name in names] if len(files) == 1 else names


def _product(magnitude: Sweep, phase: Sweep) -> Sweep:
    label = f"{magnitude.label} and {phase.label}"
    if (magnitude.hertz is None) != (phase.hertz is None):
        raise ValueError(f"of {label}, only one states its frequencies")
    if phase.hertz is None or magnitude.hertz is None or np.array_equal(magnitude.hertz, phase.hertz):
        return Sweep(label, phase.hertz, magnitude.values * phase.values)
    shared = (magnitude.hertz.min() <= phase.hertz) & (phase.hertz <= magnitude.hertz.max())
    if not shared.any():
        raise ValueError(f"{magnitude.band}, but {phase.band}")
    return Sweep(label, phase.hertz[shared], magnitude.at(phase.hertz[shared]) * phase.values[shared])
