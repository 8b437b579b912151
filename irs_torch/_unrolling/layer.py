"""The method as an `nn.Module`."""

import contextlib
import os
from typing import Self

import torch
from torch import Tensor, nn

from .._model import (
    OBJECTIVES,
    Array,
    ChannelForm,
    MaxMinSinr,
    Objective,
    Polygon,
    Problem,
    Proposal,
    Solution,
    Status,
    as_complex,
    as_integer,
    as_objective,
    as_seed,
    as_size,
    check_choice,
    check_one_antenna,
    plain_parameters,
    power_control,
    warn_of_bad_samples,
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
        levels: K, or `None` for continuous phases.
        steps: The number of layers.
        learnable: Whether the schedules are parameters. Untrained, they equal the fixed ones.
        update: "joint" lets the precoder follow the phases at every step. "published" is the paper's step.
        rounds: How often the published step starts again with a new precoder.
        objective: `MaxMinSinr()`, the default, or for the joint step also `WeightedSumRate()`.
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
        self.polygon, self.objective, self.update = Polygon(levels), as_objective(objective), update
        self.steps, self.rounds = as_size(steps, "steps"), as_size(rounds, "rounds")
        self.backward_steps = None if backward_steps is None else as_integer(backward_steps, "backward_steps", 1)
        self.checkpoint = checkpoint
        if power_control(self.objective).saves_power:
            raise ValueError(
                "ConvexHullGDA does not support MinPower. Make it for MaxMinSinr, and pass it to "
                "solve(..., method=layer, objective=MinPower(targets))"
            )
        if update == "published" and not isinstance(self.objective, MaxMinSinr):
            raise ValueError(
                'update="published" supports only MaxMinSinr; update="joint" also supports WeightedSumRate'
            )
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
        """Trained joint steps: 20 for `MaxMinSinr()`, the default, and 40 for `WeightedSumRate()`.

        K = 3 and 5 take the weights of K = 4, and finer phases those of K = 8.
        """
        polygon, objective = Polygon(levels), as_objective(objective)
        layer = cls.load(shipped_path(polygon.levels, power_control(objective).selects), learnable=learnable)
        fitted = cls(levels, layer.steps, objective=objective)
        fitted.schedules = layer.schedules
        return fitted

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, levels: int | None = None, learnable: bool = False) -> Self:
        """The layer that `save` or `irs-train` wrote. If `levels` is given, weights for another K are refused."""
        stored = read_weights(path)
        try:
            objective = OBJECTIVES[stored["objective"]](weights=stored["user_weights"], **stored.get("parameters", {}))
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
        content["user_weights"] = parameters.pop("weights")
        content |= {"parameters": parameters} if parameters else {}
        content["schedules"] = {name: values.tolist() for name, values in self.schedules().items()}
        write_weights(path, content)

    def forward(
        self, channels: ChannelForm, *, power: Array, seed: int = 0, start: Array | None = None, history: bool = False
    ) -> Solution:
        """A differentiable `Solution` for a batch.

        The gradient passes straight through the rounding. That of `relaxed` is exact until it has grown 1000-fold.

        Args:
            channels: `Channels` or `CascadedChannels`, with one antenna for each user.
            power: P in watts, a scalar or [...].
            seed: Of the random start, which all samples share.
            start: A complex point to start from instead, [..., N]. It is projected onto the hull.
            history: Whether to score every iterate.
        """
        start = None if start is None else as_complex(start, "start")
        problem = Problem.checked(channels, power, self.polygon, self.objective, start=start)
        check_one_antenna(channels, "ConvexHullGDA")
        device = channels.device.type
        no_autocast = contextlib.nullcontext() if device == "meta" else torch.autocast(device, enabled=False)
        with no_autocast, problem.few_threads():
            start = None if start is None else start.to(channels.device, channels.dtype)
            problem, status = problem.screened(None if start is None else ~start.isfinite().all(-1))
            start = None if start is None else torch.where((status == Status.OK)[..., None], start, 0)
            warn_of_bad_samples(status, stacklevel=4)
            return problem.solution(propose(self, problem, start, as_seed(seed), history), status)

    def extra_repr(self) -> str:
        return f"levels={self.levels}, steps={self.steps}, update={self.update!r}, objective={self.objective}"


def propose(layer: ConvexHullGDA, problem: Problem, start: Tensor | None, seed: int, history: bool) -> Proposal:
    """Run the layer's steps on samples that can be solved."""
    options = {name: getattr(layer, name) for name in ("rounds", "backward_steps", "checkpoint")}
    schedules = list(layer.schedules().values())
    return unroll(UPDATES[layer.update], problem, schedules, start=start, seed=seed, history=history, **options)
