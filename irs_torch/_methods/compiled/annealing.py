"""Simulated annealing over the levels, one element at a time."""

import math
from typing import NamedTuple

from numpy import ndarray

from .forms import Form
from .jit import kernel
from .moves import accept, propose
from .scoring import place
from .uplink import Uplink, balance, fill_gram

DECIDED = 4.0  # an element whose move costs more temperatures than this rests, the longer the higher the cost
LONGEST_REST = 30.0  # in sweeps
TOLERANCE = 0.03  # how well a refresh balances the users


class Chain(NamedTuple):
    vertices: ndarray  # the K reflection coefficients
    indices: ndarray  # the present levels, [N]
    best: ndarray  # the best levels so far, [N]
    rest: ndarray  # how many sweeps each element still sits out, [N]
    gains: ndarray  # what each element's last proposal would gain, [N]
    thresholds: ndarray  # random losses to accept, in temperatures, of which a sweep reads N in a row
    moves_per_refresh: int


@kernel
def anneal(
    form: Form, uplink: Uplink, point: ndarray, chain: Chain, temperatures: ndarray, offsets: ndarray, record: float
) -> float:
    """One sweep for each temperature, in units of log SINR. A sweep reads the thresholds from its offset.

    A point whose log objective beats `record` goes into `chain.best`. Returns the new record.
    """
    indices, vertices, rest = chain.indices, chain.vertices, chain.rest
    place(form, uplink, point, indices, vertices)
    balance(uplink, TOLERANCE, -math.inf)
    for sweep in range(len(temperatures)):
        temperature, moves = temperatures[sweep], 0
        for n in range(len(indices)):
            if rest[n] > 0 and temperature > 0:
                rest[n] -= 1
            else:
                other, gain = propose(form, uplink, n, indices[n], vertices)
                chain.gains[n] = gain
                if -gain < temperature * chain.thresholds[offsets[sweep] + n] and gain != 0:
                    accept(form, uplink, n, vertices[other] - vertices[indices[n]])
                    indices[n], moves = other, moves + 1
                elif -gain > DECIDED * temperature > 0:
                    rest[n] = int(min(2 * (-gain / temperature - DECIDED), LONGEST_REST))
            if moves == chain.moves_per_refresh or (moves and n == len(indices) - 1):
                fill_gram(uplink.channel, uplink.gram)
                moves, value = 0, balance(uplink, TOLERANCE, -math.inf)
                if value > record:
                    record = value
                    for element in range(len(indices)):
                        chain.best[element] = indices[element]
    return record
