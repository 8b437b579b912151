"""The joint step, fused so that one channel stays in cache from start to end."""

import math

import numpy as np
from numpy import float32, ndarray

from .._constants import FIRST_UPDATES
from .algebra import copy, squared
from .bench import Bench, Entry, sound_entry
from .entries import find_ascent, form_channel
from .jit import routine
from .lanes import get
from .prox import prox
from .reference import member
from .surface import find_shares, mix, place, round_to_levels
from .task import Answer
from .uplink import POWER, find_slope, reallocate, receive, weigh, worth


@routine
def descend(bench: Bench, layers: ndarray, pace: int, answers: Answer, recorded: int) -> None:
    """From the point and equal powers, take `pace` joint steps for each layer. The `recorded` first leave a trail."""
    point = bench.point
    copy(bench.previous, point)
    for number in range(bench.sound[0]):
        table = sound_entry(bench, number).uplink.table
        for u in range(table.shape[1]):
            table[POWER, u] = 1
    for step in range(pace * len(layers)):
        if bench.team.stop[0]:
            return
        at = step // pace
        step_size, penalty, momentum, shrink = layers[at, 0], layers[at, 1], layers[at, 2], layers[at, 3]
        _look_ahead(point, bench.previous, momentum)
        prox(bench.hull, point, 0.0)
        if not bench.ideal:
            find_shares(bench)
        for number in range(bench.sound[0]):
            _follow(bench, sound_entry(bench, number), 0 if step else FIRST_UPDATES, shrink)
        find_ascent(bench)
        _climb(point, bench.gradient, len(bench.slots), bench.hull.levels == 2, step_size, shrink)
        prox(bench.hull, point, step_size * penalty)
        if step < recorded:
            _record(bench, answers, step)


@routine
def _follow(bench: Bench, entry: Entry, further_updates: int, shrink: float) -> None:
    """Let an entry's channel and powers follow the point, and find its slope there."""
    uplink = entry.uplink
    if not bench.ideal:
        mix(bench, entry)
    form_channel(bench, entry)
    receive(uplink)
    for remaining in range(further_updates, -1, -1):
        reallocate(uplink, 0.0 if remaining else shrink)
        receive(uplink)
    weigh(uplink)
    find_slope(uplink)
    if bench.shared:
        entry.worth[0] = worth(uplink)


@routine
def _record(bench: Bench, answers: Answer, step: int) -> None:
    """With ideal levels x is the point itself, which the caller rounds."""
    if not bench.ideal:
        round_to_levels(bench, bench.point, 1 + 0j)
    for number in range(len(answers.status)):
        if not bench.ideal:
            place(bench, member(bench.entries, number))
        report(bench, member(bench.entries, number), member(answers, number).trail[step])


@routine
def report(bench: Bench, entry: Entry, target: ndarray) -> None:
    """Copy the entry's x to the caller's terms."""
    for slot in range(len(bench.slots)):
        for offset in range(bench.width):
            target[bench.elements[slot] * bench.width + offset] = get(entry.point, 0, slot * bench.width + offset)


@routine
def _look_ahead(point: ndarray, previous: ndarray, momentum: float) -> None:
    for part in range(2):
        for n in range(point.shape[2]):
            here = point[0, part, n]
            point[0, part, n] = here + float32(momentum) * (here - previous[0, part, n])
            previous[0, part, n] = here


@routine
def _climb(point: ndarray, gradient: ndarray, elements: int, real: bool, step_size: float, shrink: float) -> None:
    parts, energy = 1 if real else 2, 0.0
    for part in range(parts):
        for n in range(elements):
            energy += squared(np.float64(gradient[0, part, n]))
    stride = float32(step_size / math.sqrt(energy / elements + 1e-60))
    for part in range(parts):
        for n in range(elements):
            point[0, part, n] = float32(1 - shrink) * (point[0, part, n] + stride * gradient[0, part, n])
