"""The kernel, which takes one problem from the caller's memory to the finished answer."""

import math

from .._constants import NOT_FINITE, OK, START_RADIUS, UNREACHABLE_USER
from .algebra import dot
from .bench import BEST, Bench, Entry
from .cascaded import Cascaded
from .descent import descend, report
from .factored import Factored
from .finishing import as_returned, finish
from .form import add_path, hold
from .jit import Kernel, routine
from .lanes import get, put
from .max_min_sinr import MaxMinSinr
from .reference import member, refer
from .scoring import recall, try_all
from .search import search, take_start
from .surface import find_shares, mix, round_to_levels, state, vertex_of
from .task import Answer, Plan, Task
from .team import pool
from .tones import ToneRates, Tones
from .uplink import WEIGHT, hopeless
from .weighted_sum_rate import WeightedSumRate

FORMS = {("bs_irs", "irs_user"): Factored, ("paths",): Cascaded, ("tones",): Tones}
OBJECTIVES = {"max_min_sinr": MaxMinSinr, "weighted_sum_rate": WeightedSumRate, "tones": ToneRates}


@Kernel
def solve_problem(bench: Bench, tasks: Task, plan: Plan, answers: Answer) -> None:
    _solve(refer(bench), refer(tasks), refer(plan), refer(answers))


@routine
def _solve(bench: Bench, tasks: Task, plan: Plan, answers: Answer) -> None:
    task = member(tasks, 0)
    if not _take_up_all(bench, tasks, plan, answers):
        return
    _begin(bench, task, plan)
    descend(bench, task.layers, 1, answers, answers.trail.shape[1])
    if not bench.ideal:
        find_shares(bench)
    for number in range(len(answers.status)):
        if not bench.ideal:
            mix(bench, member(bench.entries, number))
        report(bench, member(bench.entries, number), member(answers, number).relaxed)
    if plan.exhaustive:
        try_all(bench, plan.selects)
    else:
        search(bench, task, plan, answers)
    if bench.team.stop[0]:
        return
    if plan.exhaustive or plan.runs:
        recall(bench, BEST)
    else:
        round_to_levels(bench, bench.point, 1 + 0j)
    for slot in range(len(bench.slots) if bench.ideal else 0):
        z = complex(get(bench.point, 0, slot))
        off_grid = bench.hull.levels == 0 and not plan.runs and z != 0
        bench.phases[slot] = z * (1 / abs(z)) if off_grid else bench.vertices[bench.indices[slot]]
    value = finish(bench, tasks, plan, -math.inf, answers)
    if plan.warm:
        take_start(bench, task)
        finish(bench, tasks, plan, value, answers)


@routine
def _begin(bench: Bench, task: Task, plan: Plan) -> None:
    """Put the point well inside the polygon, towards the start."""
    bench.random[0], bench.kept_value[BEST] = plan.seed, -math.inf
    if plan.warm:
        take_start(bench, task)
    for slot in range(len(bench.slots)):
        start = task.start[bench.elements[slot]]
        if plan.warm and not bench.ideal:
            start = bench.vertices[vertex_of(bench, slot, bench.indices[slot])]
        put(bench.point, 0, slot, START_RADIUS * start)


@routine
def _take_up_all(bench: Bench, tasks: Task, plan: Plan, answers: Answer) -> bool:
    """Give each entry its status, and say if any of the whole problem is sound."""
    count = 0
    for number in range(len(answers.status)):
        answer = member(answers, number)
        answer.status[0] = _take_up(bench, member(bench.entries, number), member(tasks, number), plan, answer)
        bench.sound[1 + count], count = number, count + (answer.status[0] == OK)
    bench.sound[0] = bench.sums[0] = count
    if bench.shared:
        pool(bench.team, bench.sums, 1)
    return bench.sums[0] > 0


@routine
def _take_up(bench: Bench, entry: Entry, task: Task, plan: Plan, answer: Answer) -> int:
    """Scale to unit power and noise, fold the stuck elements into the direct link, and return the status."""
    scale, reach, (users, antennas), width, slot = entry.scale, answer.sinr, task.direct.shape, bench.width, 0
    entry.worth[0] = 1
    for u in range(users):
        scale[u] = math.sqrt(task.power[0] / task.noise_power[u]) if task.noise_power[u] < math.inf else math.nan
        entry.uplink.table[WEIGHT, u] = task.weights[u]
        for m in range(entry.direct.shape[2]):  # the padding too, where a bad channel may have left a NaN
            put(entry.direct, u, m, task.direct[u, m] * scale[u] if m < antennas else 0j)
    for n in range(len(task.stuck)):
        answer.indices[n] = max(task.stuck[n], 0)
        offset, x = state(bench, entry, n, answer.indices[n])
        answer.reflection[n * width + offset] = answer.relaxed[n * width + offset] = x
        if task.stuck[n] >= 0:
            add_path(entry.form, task.links, n * width + offset, as_returned(x, plan), scale, entry.direct)
            continue
        for offset in range(width):
            hold(entry.form, task.links, n * width + offset, slot * width + offset, scale, reach)
            put(entry.formed, 0, slot * width + offset, math.nan)
        bench.elements[slot], slot = n, slot + 1
    finite, unreachable = True, 0
    for u in range(users):
        energy, reach[u] = reach[u] + dot(entry.direct, u, entry.direct, u, entry.direct).real, 0
        finite, unreachable = finite and energy < math.inf, unreachable + (energy == 0)
    return NOT_FINITE if not finite else UNREACHABLE_USER if hopeless(entry.uplink, unreachable) else OK
