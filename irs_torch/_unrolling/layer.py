"""The method as an `nn.Module`."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor, nn

from .._model import (
    OBJECTIVES,
    Array,
    BaseStation,
    Budget,
    ChannelForm,
    Feature,
    Objective,
    Polygon,
    Problem,
    Proposal,
    Solution,
    Status,
    agreed,
    as_complex,
    as_indices,
    as_integer,
    as_objective,
    as_seed,
    as_size,
    as_states,
    check_choice,
    check_features,
    plain_parameters,
    power_control,
    warn_of_bad_samples,
    warn_of_gain,
    with_duals,
)
from .joint import JointStep
from .loop import Step, unroll
from .published import PAPER_ROUNDS, PAPER_STEPS, PublishedStep
from .schedules import Schedules
from .weights import parse_schedules, read_weights, shipped_path, write_weights

UPDATES: dict[str, type[Step]] = {"joint": JointStep, "published": PublishedStep}


class ConvexHullGDA(nn.Module):
    """Gradient descent-ascent on the convex hull of the phases, unrolled into `steps` layers.

    A layer moves the reflection x along the objective's gradient g, and ends with `Polygon.prox`. The joint step is::

        v = project(x + momentum (x - x_previous))
        x = prox((1 - shrink) (v + step_size g(v)), step_size penalty)

    It learns only the schedules of those four numbers, so one set of weights serves any U, N and M. To train what comes
    before the solver, use `SolverLayer`: the gradient in the channels here is that of one chaotic path.

    Args:
        levels: K, or `None` for continuous phases. With `states` in the call, it is the table's K.
        steps: The number of layers.
        learnable: Whether the schedules are parameters. Untrained, they equal the fixed ones.
        update: "joint" lets the precoder follow the phases at every step. "published" is the paper's step.
        rounds: How often the published step starts again with a new precoder.
        objective: `MaxMinSinr()`, the default, or for the joint step also `WeightedSumRate()` or `MinPower(targets)`.
        backward_steps: Let gradients flow through only this many of the last layers.
        checkpoint: Recompute each layer in the backward pass, which saves most of the memory.

    Attributes:
        schedules: Call it for the value of each schedule at each layer: a dictionary of tensors, each [steps].

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> layer = irs.ConvexHullGDA(levels=4, steps=5, learnable=True)
        >>> (-layer(channels, power=1.0).min_sinr_db.mean()).backward()
        >>> list(layer.schedules())
        ['step_size', 'penalty', 'momentum', 'shrink']
    """

    def __init__(
        self,
        levels: int | None,
        steps: int = 200,
        learnable: bool = False,
        *,
        update: str = "joint",
        rounds: int = 1,
        objective: Objective | None = None,
        backward_steps: int | None = None,
        checkpoint: bool = False,
    ) -> None:
        super().__init__()
        check_choice(update, "update", UPDATES)
        self.polygon = Polygon(levels)
        self.objective = as_objective(objective)
        self.update = update
        self.steps = as_size(steps, "steps")
        self.rounds = as_size(rounds, "rounds")
        self.backward_steps = None if backward_steps is None else as_integer(backward_steps, "backward_steps", 1)
        self.checkpoint = checkpoint
        self._check(BaseStation(self.objective).features)
        if update == "joint" and rounds != 1:
            raise ValueError('rounds needs update="published": the joint step renews the precoder at every step')
        self.schedules = Schedules(UPDATES[update].ranges, UPDATES[update].untrained(self.steps), learnable)

    @property
    def levels(self) -> int | None:
        """K, or `None` for continuous phases."""
        return self.polygon.levels

    @classmethod
    def paper(cls, levels: int | None) -> Self:
        """The paper's Algorithm 1 with its constants: 10 rounds of 1000 steps."""
        return cls(levels, PAPER_STEPS, update="published", rounds=PAPER_ROUNDS)

    @classmethod
    def pretrained(cls, levels: int | None, *, learnable: bool = False, objective: Objective | None = None) -> Self:
        """Trained joint steps: 20 for `MaxMinSinr()`, the default, and for `MinPower`, and 40 for `WeightedSumRate()`.

        K = 3 and 5 take the weights of K = 4, and finer phases those of K = 8.
        """
        polygon, objective = Polygon(levels), as_objective(objective)
        layer = cls.load(shipped_path(polygon.levels, power_control(objective).shipped_weights), learnable=learnable)
        layer.polygon = polygon
        layer.objective = objective
        return layer

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, levels: int | None = None, learnable: bool = False) -> Self:
        """The layer that `save` or `irs-train` wrote. If `levels` is given, weights for another K are refused."""
        stored = read_weights(path)
        try:
            weights = {} if stored["user_weights"] is None else {"weights": stored["user_weights"]}
            objective = OBJECTIVES[stored["objective"]](**weights, **stored.get("parameters", {}))
            options = {"update": stored["update"], "rounds": stored["rounds"], "objective": objective}
            layer = cls(stored["levels"], stored["steps"], **options)
            ranges = layer.schedules.ranges
            layer.schedules = Schedules(ranges, parse_schedules(stored["schedules"], ranges, layer.steps), learnable)
        except (KeyError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged: {reason}") from None
        if levels is not None and levels != layer.levels:
            raise ValueError(f"{path} was made for levels={layer.levels}, not {levels}")
        return layer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the layer as a small JSON file."""
        parameters = plain_parameters(self.objective)
        content = {name: getattr(self, name) for name in ("levels", "steps", "update", "rounds")}
        content["objective"] = self.objective.name
        content["user_weights"] = parameters.pop("weights", None)
        content |= {"parameters": parameters} if parameters else {}
        content["schedules"] = {name: values.tolist() for name, values in self.schedules().items()}
        write_weights(path, content)

    def forward(
        self,
        channels: ChannelForm,
        *,
        power: Array | Budget,
        seed: int = 0,
        start: Array | None = None,
        history: bool = False,
        states: Array | None = None,
        groups: Array | None = None,
        stuck: Array | None = None,
        shared_axis: int | None = None,
        streams: int | None = None,
        error_variance: Mapping[str, Array] | None = None,
    ) -> Solution:
        """A differentiable `Solution` for a batch.

        The gradient passes straight through the rounding. That of `relaxed` is exact until it has grown 1000-fold,
        except that it holds the combiners of users with several antennas as each step found them.

        Args:
            channels: `Channels` or `CascadedChannels`.
            power: P in watts, a scalar or [...], or a budget such as `PerAntenna`.
            seed: Of the random start, which all samples share.
            start: A complex point to start from instead, [..., N]. It is averaged over all that take one index, and
                projected onto the polygon. With `states`, the vertices stand for them in order of angle.
            history: Whether to score every iterate.
            states, groups, stuck, shared_axis, streams, error_variance: As in `solve`. The gradient reaches `states`,
                the variances and a budget's watts.
        """
        start = None if start is None else as_complex(start, "start")
        stuck = None if stuck is None else as_indices(stuck, "stuck", -1, self.polygon)
        states = None if states is None else self._as_table(states)
        given = self.objective, states, groups, shared_axis, streams, error_variance
        problem = Problem.checked(channels, power, self.polygon, *given, start=start, stuck=stuck)
        self._check(problem.features + ([Feature.HISTORY] if history else []))
        if stuck is not None:
            problem = replace(problem, stuck=agreed(stuck, "stuck", problem.groups, problem.shared_axis))
        device = channels.device.type
        no_autocast = contextlib.nullcontext() if device == "meta" else torch.autocast(device, enabled=False)
        with no_autocast, problem.few_threads():
            start = None if start is None else start.to(channels.device, channels.dtype)
            screened, status = problem.without_dark_paths().screened(
                None if start is None else ~start.isfinite().all(-1)
            )
            start = None if start is None else torch.where(status[..., None] == Status.NOT_FINITE.value, 0, start)
            screened = screened.with_error()
            solution = screened.solution(propose(self, screened, start, as_seed(seed), history), status)
        solution = with_duals(solution, None)
        solution.status = problem.reported(solution.status)
        warn_of_bad_samples(solution.status, stacklevel=4)
        return solution

    def _as_table(self, states: Array) -> Tensor:
        table = as_states(states)
        if table.shape[-1] != self.levels:
            raise ValueError(f"the layer was made for levels={self.levels}, but states has {table.shape[-1]}")
        warn_of_gain(table, stacklevel=5)
        return table

    def _check(self, features: list[str]) -> None:
        supports = {f'update="{name}"': step.supports for name, step in UPDATES.items()}
        check_features(features, UPDATES[self.update].supports, f'update="{self.update}"', supports)

    def extra_repr(self) -> str:
        return f"levels={self.levels}, steps={self.steps}, update={self.update!r}, objective={self.objective}"


def propose(layer: ConvexHullGDA, problem: Problem, start: Tensor | None, seed: int, history: bool) -> Proposal:
    """Run the layer's steps on samples that can be solved."""
    options = {name: getattr(layer, name) for name in ("rounds", "backward_steps", "checkpoint")}
    schedules = list(layer.schedules().values())
    return unroll(UPDATES[layer.update], problem, schedules, start=start, seed=seed, history=history, **options)
