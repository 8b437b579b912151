"""From the present levels to the answer, in double precision and from the caller's own links."""

import math

import numpy as np
from numpy import ndarray

from .._constants import TINY
from .algebra import copy, dot, fill_gram, squared
from .bench import Bench, Entry, sound_entry
from .entries import settle_all
from .form import add_path
from .jit import routine
from .lanes import get, put
from .reference import member
from .surface import state
from .task import Answer, Plan, Task
from .uplink import AMPLITUDE, POWER, couple, decoupled, times_error

TOLERANCE = 1e-9  # of the final powers


@routine
def as_returned(z: complex, plan: Plan) -> complex:
    return complex(np.complex64(z)) if plan.single else z


@routine
def _chosen(bench: Bench, entry: Entry, slot: int) -> tuple[int, complex]:
    """The caller's term that the slot's level sets, and its value."""
    n = bench.elements[slot]
    offset, x = state(bench, entry, n, bench.indices[slot])
    return n * bench.width + offset, bench.phases[slot] if bench.ideal else x


@routine
def finish(bench: Bench, tasks: Task, plan: Plan, floor: float, answers: Answer) -> float:
    """Score the present levels. If they beat `floor`, make them the answer."""
    for at in range(bench.sound[0]):
        entry, task = sound_entry(bench, at), member(tasks, bench.sound[1 + at])
        copy(entry.exact, entry.direct)
        for slot in range(len(bench.slots)):
            term, x = _chosen(bench, entry, slot)
            add_path(entry.form, task.links, term, as_returned(x, plan), entry.scale, entry.exact)
        copy(entry.uplink.channel, entry.exact)
        fill_gram(entry.exact, entry.uplink.gram)
    value = settle_all(bench, plan.selects, TOLERANCE, -math.inf)
    if not (value > floor or floor == -math.inf):
        return floor
    for number in range(len(answers.status)):  # a bad entry has the setting too
        entry, answer = member(bench.entries, number), member(answers, number)
        for slot in range(len(bench.slots)):
            n, (term, x) = bench.elements[slot], _chosen(bench, entry, slot)
            for other in range(n * bench.width, (n + 1) * bench.width):
                answer.reflection[other] = x if other == term else 0j
            answer.indices[n] = bench.indices[slot]
    for at in range(bench.sound[0]):
        number = bench.sound[1 + at]
        _precode(sound_entry(bench, at), bench.streams, member(tasks, number).power[0], plan, member(answers, number))
    return value


@routine
def _precode(entry: Entry, streams: ndarray, power: float, plan: Plan, answer: Answer) -> None:
    uplink, channel, (antennas, users), spent = entry.uplink, entry.exact, answer.precoder.shape, TINY
    couple(uplink)
    times_error(uplink, AMPLITUDE, channel, streams)
    for u in range(users):
        answer.sinr[u] = max(decoupled(uplink, u, POWER), TINY)  # for now, the power of the stream
        spent += answer.sinr[u] * dot(streams, u, streams, u, streams).real
    for u in range(users):
        amplitude = math.sqrt(answer.sinr[u] / spent * power)
        for m in range(antennas):
            answer.precoder[m, u] = as_returned(get(streams, u, m).conjugate() * amplitude, plan)
            put(streams, u, m, answer.precoder[m, u].conjugate())
    for u in range(users):
        signal, disturbance = 0.0, power
        for v in range(users):
            received = squared(dot(channel, u, streams, v, channel))
            signal, disturbance = (received, disturbance) if v == u else (signal, disturbance + received)
        answer.sinr[u] = signal / disturbance
