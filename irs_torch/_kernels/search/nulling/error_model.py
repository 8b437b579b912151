"""The users' errors as a quadratic in the channel, with the beams following (Gauss and Newton's model).

If H changes by dH, and E_u = R_u^H R_u is E in the cell of user u, whose receiver is w_u, then

    sum_u mu_u E_uu    becomes about    sum_u mu_u |R_u (e_u - S dH w_u)|^2.

So each term of the surface has an *effect* of U^2 numbers, and their sum should come near one *target*.
"""

import math
from typing import Self

import numpy as np

from ...._constants import TINY
from ...algebra import add_row, copy
from ...dual_uplink import DualUplink
from ...entries import Entry
from ...runtime.lanes import WIDTH, fma, get, load, put, split_matrix, store, zeros
from ...runtime.records import DoubleMatrix, Integers, Matrix, Part
from ...sizes import Sizes


class ErrorModel(Part):
    effects: Matrix  # of each term, [terms, U U]
    response: Matrix  # the effect of each entry of the streams' dH, [U M, U U]
    channel: DoubleMatrix  # the streams' H, [U, M]
    receivers: DoubleMatrix  # each w_u^H, [U, M]
    factor: DoubleMatrix  # R_u, [U, U]
    ones: Matrix  # [1, terms]
    path: Matrix  # of one term, [rows, M]
    streams_path: Matrix  # [U, M]
    antennas: int

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        streams = sizes.all_streams
        ones = split_matrix(1, sizes.terms)
        ones[0, 0] = 1
        return cls(
            effects=split_matrix(sizes.terms, streams**2),
            response=split_matrix(streams * sizes.antennas, streams**2),
            channel=split_matrix(streams, sizes.antennas, np.float64),
            receivers=split_matrix(streams, sizes.antennas, np.float64),
            factor=split_matrix(streams, streams, np.float64),
            ones=ones,
            path=split_matrix(sizes.rows, sizes.antennas),
            streams_path=split_matrix(streams, sizes.antennas),
            antennas=sizes.antennas,
        )

    def fit(self, entry: Entry, attenuation: float, target: Matrix) -> None:
        """At the base station's present state and multipliers. It sets the `target`, [1, U U]."""
        uplink = entry.station.innermost_uplink()
        copy(self.channel, uplink.channel)
        uplink.write_receivers(self.channel, self.receivers)
        for user in range(len(self.channel)):
            uplink.write_error_in_cell(user, self.factor)
            self._factorise()
            self._respond(uplink, user, attenuation, target)

    def find_effects(self, entry: Entry, terms: Integers) -> None:
        """Of these terms, after `fit`."""
        for at in range(len(terms)):
            self._find_effect(entry, terms[at : at + 1])

    def _factorise(self) -> None:
        """Cholesky's method, in place. A direction that rounding has lost gets a row of zeros."""
        factor = self.factor
        for k in range(len(factor)):
            pivot = get(factor, k, k).real
            scale = 1 / math.sqrt(pivot) if pivot > TINY else 0.0
            for v in range(len(factor)):
                put(factor, k, v, get(factor, k, v) * scale if v >= k else 0j)
            for row in range(k + 1, len(factor)):
                add_row(factor, row, -get(factor, k, row).conjugate(), factor, k)

    def _respond(self, uplink: DualUplink, user: int, attenuation: float, target: Matrix) -> None:
        users = len(self.factor)
        weight = math.sqrt(max(uplink.multiplier[user], 0.0))
        for k in range(users):
            put(target, 0, user * users + k, weight * get(self.factor, k, user))
            for v in range(users):
                heard = get(self.factor, k, v) * (weight * uplink.amplitude[v] * attenuation)
                for m in range(self.antennas):
                    beam = get(self.receivers, user, m).conjugate()
                    put(self.response, v * self.antennas + m, user * users + k, heard * beam)

    def _find_effect(self, entry: Entry, term: Integers) -> None:
        path = self.path
        streams_path = self.streams_path
        response = self.response
        antennas = self.antennas
        for row in range(len(path)):
            for column in range(0, path.shape[2], WIDTH):
                store(path, row, column, zeros(path))
        entry.form.reflect(self.ones, term, path)
        entry.station.write_streams(path, streams_path)
        for column in range(0, response.shape[2], WIDTH):
            lanes = zeros(response)
            for v in range(len(streams_path)):
                for m in range(antennas):
                    lanes = fma(get(streams_path, v, m), load(response, v * antennas + m, column), lanes)
            store(self.effects, term[0], column, lanes)
