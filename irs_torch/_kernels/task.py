"""What the solver takes and gives, for one setting of the surface and the S *entries* (channels) that share it.

The links have N *terms*, one for each element. Or they have N K, where each level of an element has a path of its own,
as a group of unlike elements has. Then the term of the chosen level is 1 and the others are 0.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from numpy import ndarray

from .runtime.records import Complexes, Complexes2, Complexes3, Integers, Reals, Reals2, Record
from .sizes import BudgetShape


class Task(Record):
    """Of one entry, in physical units. The last five are the same for all."""

    direct: Complexes2  # D, [U R, M]
    noise_power: Reals  # [U R]
    power: float
    stuck: Integers  # each element's fixed index, or -1, [N]
    start: Complexes  # phases on the unit circle, on which exp(2 pi j k / K) stands for index k, [N]
    layers: Reals2  # the schedules of each joint step, in the order of `JointStep.ranges`, [T, 8]
    refining_layers: Reals2  # of a longer descent from the best start of a run, [any or 0, 8]
    nulling_layers: Reals2  # of the descent of a nulling run, [any or 0, 8]


class Nulling(Record):
    """The work of the search "nulling" after the usual runs, and when it is done."""

    rounds: int = 0  # of moves of many elements, from the best setting and in each further run
    branches: int = 0  # of the tree that a round searches
    runs: int = 0  # each of a descent and its rounds, where interference decides
    least_runs: int = 0  # which are made elsewhere too
    tight: float = 0.0  # N times the curvature of log SINR in one x_n, above which nulls are tight
    least_sinr: float = 0.0  # of every stream, for tight nulls. Below it, it is not rounding that limits them.
    drowned: float = 0.0  # the part of the disturbance that is noise, below which users drown each other


class Plan(Record):
    """How much work to do. By default the joint steps run once, and their end is rounded."""

    starts: int = 1  # of the joint steps in a run, of which the best goes on
    runs: int = 0  # of the search
    random_restarts: int = 0  # short runs from random levels: the joint steps tend to end in one basin from any start
    agreement: float = 0.0  # no further run starts once two others have ended this near the best, in its log
    short_runs: int = 0  # the first so many anneal only briefly, which is enough where they then agree
    turns: bool = False  # whether a run also turns all elements together
    sweeps: int = 0  # of annealing; with 0, there are only greedy ones
    temperature: float = 0.0  # at which annealing starts, relative to the mean cost of a move
    enough_gain: float = 0.0  # in log SINR. If a few cool sweeps gain less, annealing is shortened in proportion.
    screening: float = 0.5  # a move is scored exactly if its estimate is within so many temperatures of passing
    refresh_moves: int = 64  # at most, after which annealing lets the base station settle again
    exhaustive: bool = False  # try every setting in place of the search
    late_starts: bool = True  # whether two of three further starts take only the late layers, from the rim
    emphasis: float = 0.0  # the range of the log of the factors by which a further start favours some users
    power_skew: float = 0.0  # a random restart gives each user a uniform number to this power; with 0, all are equal
    reselects: bool = False  # whether the end of a descent is tried again with its users selected anew
    nulling: Nulling = Nulling()
    seed: int = 0
    warm: bool = False  # whether the start is feasible, and competes
    single: bool = False  # whether the caller will round the answer to single precision


class Answer(Record):
    """Of one entry."""

    indices: Integers  # [N]
    reflection: Complexes  # [terms]
    relaxed: Complexes  # [terms]
    precoder: Complexes2  # [M, U L]
    combiner: Complexes2  # [U L, R]
    sinr: Reals  # [U L]
    duals: Reals  # q and then the prices, if there are any, [U L + K or 0]
    status: Integers  # [1]
    trail: Complexes2  # x after each of the first joint steps, rounded if there is a table, [T or 0, terms]


class Batch(NamedTuple):
    """B problems. Each array has the axes [B, S] in front of the shape given here, and may be a broadcast view."""

    tasks: Task
    links: dict[str, ndarray]  # those by way of the surface, as the form names them
    terms: int
    objective: str
    parameters: dict[str, ndarray]  # of the objective; those of a user are repeated for each of its streams
    levels: int | None  # K, or `None` for continuous phases
    states: ndarray | None  # a table in place of ideal levels, [N or 1, K]
    user_antennas: int = 1  # R
    streams: int = 1  # L, of each user
    budget: BudgetShape = BudgetShape()
    search: str = "general"  # or "nulling", or "one user" for ideal levels, or "one antenna", which is exact
    rates: Mapping[str, ndarray] = MappingProxyType({})  # the weight and the gap of the search for one user
    allowance: ndarray | None = None  # each limit's part of the budget, unless there is "one budget", [limits]
    errors: Mapping[str, ndarray] = MappingProxyType({})  # for unit power and noise, as `Errors` names them


class SettingTree(Record):
    """What the sphere decoder takes. Each level of the tree is a group of elements, of whose *options* one is taken.

    A setting is listed if its options' losses and ||start + the sum of their shifts||^2 come to at most `slack`. Each
    level has some rows of that vector, which no later level shifts.
    """

    first_option: Integers  # of each level, and then their number, [levels + 1]
    first_row: Integers  # the same for the rows
    start: Reals  # [rows]
    shifts: Reals2  # [options, rows]
    losses: Reals  # [options]
    slack: float
    centre: Complexes2  # H for unit noise is this and the `terms` of the options, [U, M]
    terms: Complexes3  # [options, U, M]
    targets: Reals  # [U]. The caller may change them and the `power` on the way.
    power: Reals  # [1]
