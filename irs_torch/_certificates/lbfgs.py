"""A few steps of L-BFGS. SciPy's, which are made for bounds and double precision, take several times as long."""

import collections
from collections.abc import Callable

import numpy as np
from numpy import ndarray

MEMORY = 5
FIRST_STEP = 0.3  # of the point's norm


def ascended(function: Callable[[ndarray], tuple[float, ndarray]], point: ndarray, calls: int) -> ndarray:
    """The best point after so many further calls of the `function`, which gives a value and its gradient."""
    value, gradient = function(point)
    history: collections.deque[tuple[ndarray, ndarray, float]] = collections.deque(maxlen=MEMORY)
    step = gradient * (FIRST_STEP * np.linalg.norm(point) / np.linalg.norm(gradient))
    for _ in range(calls):
        if not (promised := np.vdot(step, gradient)) > 1e-9:
            break
        new_value, new_gradient = function(point + step)
        if not new_value > value + 1e-4 * promised:
            step = 0.3 * step
            continue
        change = gradient - new_gradient
        point = point + step
        value = new_value
        gradient = new_gradient
        if (curvature := np.vdot(step, change)) > 0:
            history.append((step, change, curvature))
            step = _newton_step(gradient, history)
        else:  # it is convex along the way, so a longer step is due
            step = gradient * (2 * np.linalg.norm(step) / np.linalg.norm(gradient))
    return point


def _newton_step(gradient: ndarray, history: collections.deque[tuple[ndarray, ndarray, float]]) -> ndarray:
    step = gradient.copy()
    parts = []
    for move, change, curvature in reversed(history):
        parts.append(np.vdot(move, step) / curvature)
        step -= parts[-1] * change
    _, change, curvature = history[-1]
    step *= curvature / np.vdot(change, change)
    for (move, change, curvature), part in zip(history, reversed(parts), strict=True):
        step += (part - np.vdot(change, step) / curvature) * move
    return step
