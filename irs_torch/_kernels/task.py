"""What the kernel takes and gives, for one setting of the surface and the S entries that share it.

Each array has an axis of entries in front of the shape that is given here. In a task its length may be 1, for what all
entries share. A batch has one more axis in front of that.

The links have N *terms*, or N K where each level of an element has a path of its own, as a group of unlike elements
has. Then the term of the chosen level is 1 and the others are 0.
"""

from typing import NamedTuple

from numpy import ndarray


class Task(NamedTuple):
    direct: ndarray  # D, [U, M], in physical units like all links
    links: tuple[ndarray, ...]  # those by way of the surface, as the form names them
    noise_power: ndarray  # [U]
    power: ndarray  # [1]
    weights: ndarray  # [U]
    stuck: ndarray  # each element's fixed index, or -1, [N]. The entries share this and the next two.
    start: ndarray  # phases on the unit circle, on which exp(2 pi j k / K) stands for index k, [N]
    layers: ndarray  # (step size, penalty, momentum, shrink) of each joint step, [T, 4]


class Plan(NamedTuple):
    """What to do with it. By default the joint steps run once, and their end is rounded."""

    starts: int = 1  # of the joint steps in a run, of which the best goes on
    runs: int = 0  # of the search
    scouts: int = 0  # short runs from random levels, since the joint steps tend to end in one basin from any start
    alignments: int = 0  # tries of a common phase; with 0, the elements are not turned together at all
    sweeps: int = 0  # of annealing; with 0, there are only greedy ones
    heat: float = 0.0  # the first temperature, relative to the mean cost of a move
    exhaustive: bool = False  # try every setting in place of the search
    selects: bool = False  # whether the objective chooses whom to serve
    seed: int = 0
    warm: bool = False  # whether the start is feasible, and competes
    single: bool = False  # whether the caller will round the answer to single precision


class Answer(NamedTuple):
    indices: ndarray  # [N]
    reflection: ndarray  # [terms]
    relaxed: ndarray  # [terms]
    precoder: ndarray  # [M, U]
    sinr: ndarray  # [U]
    status: ndarray  # [1]
    trail: ndarray  # x after each of the first joint steps, rounded if there is a table, [T or 0, terms]
