"""The method as an `nn.Module`."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from .._model import (
    OBJECTIVES,
    Array,
    Asked,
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
    as_indices,
    as_integer,
    as_objective,
    as_points,
    as_seed,
    as_size,
    as_states,
    by_keyword,
    check_choice,
    check_features,
    inherits_method,
    plain_parameters,
    power_control,
    station_features,
    surely,
    warn_of_bad_samples,
    warn_of_gain,
    with_duals,
)
from .element_network import ElementNetwork
from .joint import JointStep
from .loop import unroll
from .migration import added_raw_values, added_values
from .published import PAPER_ROUNDS, PAPER_STEPS, PublishedStep
from .schedules import Schedules
from .step import Step
from .weights import (
    OUR_NETWORK,
    describe_network,
    fill_network,
    parse_schedules,
    parse_tensors,
    read_weights,
    shipped_path,
    write_weights,
)

UPDATES: dict[str, type[Step]] = {"joint": JointStep, "published": PublishedStep}
FIXED_STEPS = 200
LEARNING_STEPS = 5


class ConvexHullGDA(nn.Module):
    """Gradient descent-ascent on the convex hull of the phases, unrolled into `steps` layers.

    A layer moves the reflection x along the objective's gradient g, and ends with `Polygon.prox`. The joint step is::

        v = project(x + momentum (x - x_previous))
        target = (1 - shrink) (v + step_size g(v)) + point_weight x + move_weight (x - x_previous)
        x = prox(network(target), step_size penalty)

    To find g, it takes the channel times `channel_scale`, and updates the users' powers once, with a `damping`. Each
    layer has its own values of these eight numbers. They are the *schedules*, and one set serves any U, N and M.

    Args:
        levels: K, or `None` for continuous phases. With `states` in the call, it is the table's K.
        steps: The number of layers. By default it is 5 if the layer is `learnable` or has a `network`, and else 200.
        learnable: Whether the schedules are parameters. Untrained, they equal the fixed ones.
        network: Any `nn.Module`, such as an `ElementNetwork`. Each layer calls it with an `Iterate`, and it returns the
            point that goes into the prox, or that and a memory. Its parameters are the layer's too. A sample for which
            it returns NaN gets the status `NOT_FINITE`.
        update: "joint" lets the precoder follow the phases at every step. "published" is the paper's step.
        rounds: How often the published step starts again with a new precoder.
        objective: `MaxMinSinr()`, the default, or for the joint step also `WeightedSumRate()` or `MinPower(targets)`.
        backward_steps: Let gradients flow through only this many of the last layers.
        checkpoint: Recompute each layer in the backward pass, which saves most of the memory.

    Attributes:
        schedules: Call it for the value of each schedule at each layer: a dictionary of tensors, each [steps].
        network: The one that was given, or `None`. You may assign another.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> layer = irs.ConvexHullGDA(levels=4, steps=5, learnable=True, network=irs.ElementNetwork())
        >>> (-layer(channels, power=1.0).min_sinr_db.mean()).backward()
        >>> layer.schedules.step_size.grad.shape
        torch.Size([5])
    """

    made_for_levels: Tensor  # K, or 0 for continuous phases, so that a `state_dict` tells it

    def __init__(
        self,
        levels: int | None,
        steps: int | None = None,
        learnable: bool = False,
        *,
        network: nn.Module | None = None,
        update: str = "joint",
        rounds: int = 1,
        objective: Objective | None = None,
        backward_steps: int | None = None,
        checkpoint: bool = False,
    ) -> None:
        super().__init__()
        check_choice(update, "update", UPDATES)
        _check_network(network)
        if steps is None:
            steps = LEARNING_STEPS if learnable or network is not None else FIXED_STEPS
        self._set_levels(levels)
        self.objective = as_objective(objective)
        self.update = update
        self.steps = as_size(steps, "steps")
        self.rounds = as_size(rounds, "rounds")
        self.backward_steps = None if backward_steps is None else as_integer(backward_steps, "backward_steps", 1)
        self.checkpoint = checkpoint
        self._check(station_features(self.objective, 1, None))
        if update == "joint" and rounds != 1:
            raise ValueError('rounds needs update="published": the joint step renews the precoder at every step')
        self.schedules = Schedules(UPDATES[update].ranges, UPDATES[update].untrained(self.steps), learnable)
        self.network = network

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
        layer._set_levels(polygon.levels)  # noqa: SLF001
        layer.objective = objective
        return layer

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        levels: int | None = None,
        learnable: bool = False,
        network: nn.Module | None = None,
    ) -> Self:
        """The layer that `save` or `irs-train` wrote. Loading runs no code that the file names.

        Args:
            path: The weights file.
            levels: If given, weights for another K are refused.
            learnable: Whether it is to be trained further. If not, it comes in the mode `eval`.
            network: If the file holds a network of your own, a module of that kind, which is filled with its weights.
                An `ElementNetwork` needs none.
        """
        _check_network(network)
        stored = read_weights(path)
        try:
            layer = cls._from_stored(stored, learnable)
            held = stored["network"] if stored["version"] > 1 else None
            tensors = None if held is None else parse_tensors(held["tensors"])
            if network is not None:
                layer.network = network
            elif held is not None and held["class"] == OUR_NETWORK:
                layer.network = ElementNetwork(held["width"]).requires_grad_(learnable)
        except (KeyError, RuntimeError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged: {reason}") from None
        if levels is not None and levels != layer.levels:
            raise ValueError(
                f"{path} was made for levels={layer.levels}, not {levels}. Use it for those, or train weights for yours"
            )
        fill_network(layer.network, tensors, path, held and held.get("class"))
        return layer.train(learnable)

    @classmethod
    def _from_stored(cls, stored: dict[str, Any], learnable: bool) -> Self:
        """All but the network."""
        weights = {} if stored["user_weights"] is None else {"weights": stored["user_weights"]}
        objective = OBJECTIVES[stored["objective"]](**weights, **stored.get("parameters", {}))
        options = {"update": stored["update"], "rounds": stored["rounds"], "objective": objective}
        layer = cls(stored["levels"], stored["steps"], **options)
        schedules = stored["schedules"]
        if stored["version"] == 1:
            schedules = {
                name: one.tolist() for name, one in added_values(layer.update, layer.steps).items()
            } | schedules
        ranges = layer.schedules.ranges
        layer.schedules = Schedules(ranges, parse_schedules(schedules, ranges, layer.steps), learnable)
        return layer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the layer as a JSON file, with the weights of any network."""
        check_nothing_added(self, "save", "store it with torch.save(layer.state_dict(), path)")
        parameters = plain_parameters(self.objective)
        content = {name: getattr(self, name) for name in ("levels", "steps", "update", "rounds")}
        content["objective"] = self.objective.name
        content["user_weights"] = parameters.pop("weights", None)
        content |= {"parameters": parameters} if parameters else {}
        content["schedules"] = {name: values.tolist() for name, values in self.schedules().items()}
        content["network"] = describe_network(self.network)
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

        The gradient in the channels, the powers and the states holds the phases, as that of `SolverLayer` does. The
        schedules, the network and `start` learn through the steps, and straight through the rounding. They learn more
        from a loss on `soft_round` of the answer's `relaxed`.

        Args:
            channels: `Channels` or `CascadedChannels`.
            power: P in watts, a scalar or [...], or a budget such as `PerAntenna`.
            seed: Of the random start, which all samples share.
            start: A complex point to start from instead, [..., N]. It is averaged over all that take one index, and
                projected onto the polygon. With `states`, the vertices stand for them in order of angle.
            history: Whether to score every iterate.
            states, groups, stuck, shared_axis, streams, error_variance: As in `solve`.
        """
        start = None if start is None else as_points(start, "start")
        stuck = None if stuck is None else as_indices(stuck, "stuck", -1, self.polygon)
        states = None if states is None else self._as_table(states)
        given = self.objective, states, groups, shared_axis, streams, error_variance
        problem = Problem.checked(channels, power, self.polygon, *given, start=start, stuck=stuck)
        self._check(problem.features | by_keyword({Feature.HISTORY: history}))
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
            proposal = propose(self, screened, start=start, seed=as_seed(seed), history=history)
            solution = screened.solution(proposal, status)
        solution = with_duals(solution, None)
        solution.status = problem.reported(solution.status)
        warn_of_bad_samples(solution.status)
        return solution

    def _as_table(self, states: Array) -> Tensor:
        table = as_states(states)
        if table.shape[-1] != self.levels:
            raise ValueError(f"the layer was made for levels={self.levels}, but states has {table.shape[-1]}")
        warn_of_gain(table)
        return table

    def _check(self, features: Asked) -> None:
        supports = {f'update="{name}"': step.supports for name, step in UPDATES.items()}
        check_features(features, UPDATES[self.update].supports, f'update="{self.update}"', supports)

    def extra_repr(self) -> str:
        return f"levels={self.levels}, steps={self.steps}, update={self.update!r}, objective={self.objective}"

    def _set_levels(self, levels: int | None) -> None:
        self.polygon = Polygon(levels)
        self.register_buffer("made_for_levels", torch.tensor(self.levels or 0))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Torch hands over a copy of the dictionary. One of format version 1 does not tell its K."""
        key = f"{prefix}made_for_levels"
        if key not in state_dict and f"{prefix}schedules.step_size" in state_dict:
            added = added_raw_values(self.update, state_dict[f"{prefix}schedules.step_size"])
            for name, raw in added.items():
                state_dict.setdefault(f"{prefix}schedules.{name}", raw)
            state_dict[key] = self.made_for_levels
        if key in state_dict and surely(state_dict[key] != (self.levels or 0)):
            stored = int(state_dict[key]) or None
            raise ValueError(
                f"the state_dict was made for levels={stored}, but this layer has levels={self.levels}. Load it into "
                f"ConvexHullGDA({stored}, ...), or take only its schedules with layer.schedules.load_state_dict"
            )
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "made_for_levels" not in self._buffers:  # a pickle of format version 1
            self._set_levels(self.levels)
            self.network = getattr(self, "network", None)
            like: Any = self.schedules.step_size
            for name, raw in added_raw_values(self.update, like.detach()).items():
                self.schedules.add(name, JointStep.ranges[name], raw, isinstance(like, nn.Parameter))


def _check_network(network: object) -> None:
    if network is not None and not isinstance(network, nn.Module):
        raise TypeError(f"network must be an instance of an nn.Module, such as ElementNetwork(), got {network!r}")


def check_nothing_added(layer: ConvexHullGDA, user: str, other_way: str) -> None:
    """For a `user` who takes only the layer's schedules and its network."""
    added = [name for name in ("forward", "__call__") if not inherits_method(layer, ConvexHullGDA, name)]
    added += [name for name, _ in layer.named_children() if name not in ("schedules", "network")]
    added += [name for name, _ in layer.named_parameters(recurse=False)]
    added += [name for name, _ in layer.named_buffers(recurse=False) if name != "made_for_levels"]
    added += [] if type(layer.schedules) is Schedules else ["schedules"]
    if added:
        raise ValueError(
            f"this {type(layer).__name__} has its own {', '.join(added)}, which {user} would ignore. Put what is yours "
            f"into an nn.Module, and pass that as network=. Or {other_way}"
        )


def propose(layer: ConvexHullGDA, problem: Problem, **options: Any) -> Proposal:
    """Run the layer's steps on samples that can be solved. The `options` of `unroll` replace its own."""
    own = {name: getattr(layer, name) for name in ("network", "rounds", "backward_steps", "checkpoint")}
    if "schedules" not in options:
        own["schedules"] = list(layer.schedules().values())
    return unroll(UPDATES[layer.update], problem, **own | options)
