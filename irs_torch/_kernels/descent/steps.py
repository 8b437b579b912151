"""The joint step, fused so that one channel stays in cache from start to end. From the point z_t:

y       = project(z_t + momentum (z_t - z_(t-1)))
q       = one `reallocate` at channel_scale H(y), with its damping
g       = the ascent there, scaled to unit mean square
target  = (1 - shrink) (y + step_size g) + point_weight z_t + move_weight (z_t - z_(t-1))
z_(t+1) = prox(target, step_size penalty)
"""

import math
from typing import Any, Self

import numpy as np
from numpy import float32

from ..._constants import FIRST_UPDATES, START_RADIUS
from ..algebra import copy, scale, squared
from ..entries import Entries
from ..runtime.lanes import put, split_matrix
from ..runtime.records import Matrix, Mutable, Part, Reals, Reals2, Stack
from ..surfaces.surface import Surface, look_up
from ..task import Answer, Plan, Task
from .polygon import Polygon


class Descent(Part):
    polygon: Polygon
    point: Matrix  # z, in the polygon, [1, N]
    previous: Matrix  # z one step ago
    ascent: Matrix  # g
    offset: Matrix  # the last two terms of the target
    emphasis: Reals  # the log of a factor on each user's multiplier, which steers towards another optimum, [U]
    attenuation: Mutable[float] = 1.0  # a further factor on the channel_scale of every step
    serves_all: Mutable[bool] = False  # whether the powers stay equal, so that no user is given up

    @classmethod
    def empty(cls, surface: Surface, users: int) -> Self:
        elements = len(surface.elements)
        polygon = Polygon.of(None if surface.continuous else len(surface.vertices), elements)
        points: dict[str, Any] = {name: split_matrix(1, elements) for name in ("point", "previous", "ascent", "offset")}
        return cls(polygon=polygon, emphasis=np.zeros(users), **points)

    def run_from_start(
        self, entries: Entries, surface: Surface, task: Task, plan: Plan, answers: Stack[Answer]
    ) -> None:
        """From well inside the polygon, towards the task's start. It sets each answer's `trail` and `relaxed`."""
        for n in range(len(surface.position)):
            start = task.start[surface.position[n]]
            if plan.warm and not surface.continuous:
                vertex = look_up(surface.vertex_at, surface.position[n], surface.start_level(task.start, n))
                start = surface.vertices[vertex]
            put(self.point, 0, n, START_RADIUS * start)
        self._reset(entries)
        for step in range(len(task.layers)):
            if entries.threads.stop[0]:
                return
            self._step(entries, surface, task.layers[step], step == 0, 1.0, 0.0)
            if step < len(answers[0].trail):
                surface.place_for_trail(entries, self.point)
                for entry in entries.all:
                    surface.report(entry, answers[entry.number].trail[step])
        surface.relax(entries, self.point)
        for entry in entries.all:
            surface.report(entry, answers[entry.number].relaxed)

    def run(
        self, entries: Entries, surface: Surface, layers: Reals2, repeats: int, shrink_factor: float, emphasised: bool
    ) -> None:
        """From `point`, with so many steps for each layer. Any `emphasis` fades over the first half."""
        self._reset(entries)
        for step in range(repeats * len(layers)):
            if entries.threads.stop[0]:
                return
            strength = max(1 - 2 * step / (repeats * len(layers)), 0.0) if emphasised else 0.0
            self._step(entries, surface, layers[step // repeats], step == 0, shrink_factor, strength)

    def _reset(self, entries: Entries) -> None:
        """No momentum, and equal powers."""
        copy(self.previous, self.point)
        for entry in entries.solvable:
            entry.station.begin()

    def _step(
        self, entries: Entries, surface: Surface, layer: Reals, first: bool, shrink_factor: float, strength: float
    ) -> None:
        step_size, penalty, momentum, shrink, damping, channel_scale, point_weight, move_weight = layer
        shrink *= shrink_factor
        channel_scale *= self.attenuation
        self._extrapolate(momentum, point_weight, move_weight)
        self.polygon.project(self.point)
        surface.relax(entries, self.point)
        for entry in entries.solvable:
            station = entry.station
            entries.move_channel(entry)
            scale(station.channel, channel_scale)
            station.take_channel()
            if self.serves_all:
                station.step_serving_all()
            else:
                station.step(FIRST_UPDATES if first else 0, shrink, damping, self.emphasis, strength)
            scale(station.channel, 1 / channel_scale)  # the next channel is formed from this one
            if entries.shared:
                entry.rate_weight = station.rate_slope()
        entries.after_step(shrink)
        surface.find_ascent(entries, self.ascent)
        self._ascend(len(surface.elements), step_size, shrink)
        self.polygon.prox(self.point, step_size * penalty)

    def _extrapolate(self, momentum: float, point_weight: float, move_weight: float) -> None:
        point = self.point
        previous = self.previous
        offset = self.offset
        for part in range(2):
            for n in range(point.shape[2]):
                here = point[0, part, n]
                move = here - previous[0, part, n]
                point[0, part, n] = here + float32(momentum) * move
                offset[0, part, n] = float32(point_weight) * here + float32(move_weight) * move
                previous[0, part, n] = here

    def _ascend(self, elements: int, step_size: float, shrink: float) -> None:
        point = self.point
        ascent = self.ascent
        offset = self.offset
        parts = 1 if self.polygon.levels == 2 else 2
        energy = 0.0
        for part in range(parts):
            for n in range(elements):
                energy += squared(np.float64(ascent[0, part, n]))
        stride = float32(step_size / math.sqrt(energy / elements + 1e-60))
        for part in range(parts):
            for n in range(elements):
                moved = point[0, part, n] + stride * ascent[0, part, n]
                point[0, part, n] = float32(1 - shrink) * moved + offset[0, part, n]
