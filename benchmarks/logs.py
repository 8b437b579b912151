"""Simulated logs of the kinds that laboratories record, each with the paths that made it."""

from typing import NamedTuple

import numpy as np


class SimulatedLog(NamedTuple):
    paths: np.ndarray  # the direct link, then the path by each element, [1 + N]
    levels: int
    patterns: np.ndarray  # [T, N]
    watts: np.ndarray  # [T]
    error_db: float
    drift_db: float = 0.0

    def true_watts(self, indices):
        return received(self.paths, indices, self.levels)


def received(paths, indices, levels):
    return abs(paths[0] + np.exp(2j * np.pi * np.asarray(indices) / levels) @ paths[1:]) ** 2


def gaussian(rng, count):
    return rng.standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)


def logged(rng, paths, patterns, levels, error_db, drift_db=0.0):
    """With independent errors, and a transmitter whose power wanders by `drift_db`."""
    walk = rng.standard_normal(len(patterns)).cumsum()
    errors = error_db * rng.standard_normal(len(patterns)) + drift_db * (walk - walk.mean()) / walk.std()
    watts = received(paths, patterns, levels) * 10 ** (errors / 10)
    return SimulatedLog(paths, levels, patterns, watts, error_db, drift_db)


def random(rng, elements=64, each=6, error_db=0.3, levels=2, direct=1.0):
    paths = np.r_[direct * gaussian(rng, 1), gaussian(rng, elements)]
    return logged(rng, paths, rng.integers(levels, size=(each * elements, elements)), levels, error_db)


def greedy(rng, elements=64, passes=4, error_db=0.3):
    """Flip one element after another, and keep each flip that reads higher than the last one kept."""
    paths = gaussian(rng, 1 + elements)
    setting = rng.integers(2, size=elements)
    patterns, watts, record = [], [], 0.0
    for step in range(passes * elements):
        patterns.append(setting ^ (np.arange(elements) == step % elements))
        watts.append(received(paths, patterns[-1], 2) * 10 ** (error_db * rng.standard_normal() / 10))
        if watts[-1] > record:
            setting, record = patterns[-1], watts[-1]
    return SimulatedLog(paths, 2, np.array(patterns), np.array(watts), error_db)


def sweep(rng, elements=32, levels=16, line_of_sight=0.0, error_db=0.1, beams=361):
    """A line of elements steers a beam from -90 to 90 degrees. `line_of_sight` is its share of the power."""
    places = np.arange(elements) - (elements - 1) / 2
    turns = np.sin(np.linspace(-np.pi / 2, np.pi / 2, beams))[:, None] * places / 2
    beam = np.r_[0, np.exp(2j * np.pi * (rng.random() + rng.uniform(-0.4, 0.4) * places))]
    paths = np.sqrt(line_of_sight) * beam + np.sqrt(1 - line_of_sight) * gaussian(rng, 1 + elements)
    return logged(rng, paths, np.round(levels * turns).astype(int) % levels, levels, error_db)


def stripes(rng, drift_db=0.15, error_db=0.03):
    """Under a strong direct link, one stripe of one or two columns in each half of a board of 32."""
    book = [np.isin(np.arange(16), range(at, at + wide)).astype(int) for wide in (1, 2) for at in range(17 - wide)]
    weak = 0.01 * gaussian(rng, 32)
    patterns = np.array([np.r_[left, right] for left in book for right in book])
    return logged(rng, np.r_[1 - weak.sum(), weak], patterns, 2, error_db, drift_db)


def two_codes(rng, elements=32, each=5, error_db=0.3):
    """Of a board with four."""
    return logged(rng, gaussian(rng, 1 + elements), 2 * rng.integers(2, size=(each * elements, elements)), 4, error_db)
