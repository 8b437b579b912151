"""How `irs-train` trains a user's own model, whose `forward(channels, power)` gives a complex [..., N]."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..._atomic import replacing
from ..._model import Problem, Proposal, Solution, nearness, soft_round, squared, states_at
from ..._unrolling import complex_dtype_of
from ..modules import class_named, module_from
from .draws import Batch
from .gradients import merit_at
from .module import Training

CURE = "forward(channels, power) must give a complex [..., N]. For angles, return torch.exp(1j * angles)"


class ModelTraining(Training):
    def build(self, settings: dict[str, Any]) -> nn.Module:
        if settings["initial"] or class_named(settings["layer"].get("network")):
            raise ValueError("model takes the place of the layer, so leave out initial and the layer's network")
        if settings["gradient"] not in (None, "backpropagation"):
            raise ValueError("a model of your own trains only by backpropagation, so leave out gradient")
        model = module_from(settings["model"], "model")
        assert model is not None
        if not any(parameter.requires_grad for parameter in model.parameters()):
            raise ValueError(f"the model {type(model).__name__} has no parameters to train")
        return model

    def trainable_merit(self, batch: Batch, problem: Problem, seed: int, temperature: float) -> Tensor:
        return merit_at(_proposal(self.model, batch, problem, temperature), problem)

    def answer(self, model: nn.Module, batch: Batch) -> Solution:
        problem, status = self.posed(batch)
        return problem.solution(_proposal(model, batch, problem, None), status)

    def save(self, folder: Path) -> Path:
        with replacing(folder / "model.pt") as file:
            torch.save(self.best.state_dict(), file)
        return folder / "model.pt"


def _proposal(model: nn.Module, batch: Batch, problem: Problem, temperature: float | None) -> Proposal:
    """The model's answer, rounded softly at this temperature, or without one to the nearest states."""
    channels = problem.channels
    x = model(channels.to(complex_dtype_of(model, channels.dtype)), batch[1])
    _check(x, model, problem)
    x = x.to(channels.dtype).expand(*problem.power.shape, -1)
    finite = squared(x.detach()).isfinite().all(-1)
    x = x.where(finite[..., None], 0)
    if problem.polygon.levels is None:
        wiring = problem.wiring
        mean = wiring.spread(wiring.mean(x))
        if temperature is None:
            return Proposal(problem.polygon.round(mean), x, finite=finite)
        return Proposal(soft_round(mean, levels=None, temperature=temperature), x, finite=finite)
    return _among_states(x, problem, temperature)._replace(finite=finite)


def _among_states(x: Tensor, problem: Problem, temperature: float | None) -> Proposal:
    """All that take one index weigh the states alike, by their mean distance from them."""
    states = problem.polygon.vertices.to(x)[None] if problem.states is None else problem.states
    wiring = problem.wiring
    closeness = wiring.mean(nearness(x, states).movedim(-1, 0))  # [K, ..., G]
    indices = wiring.spread(wiring.with_stuck(closeness.argmax(0)))
    nearest = states_at(states, indices)
    if temperature is None:
        return Proposal(nearest, x, indices=indices)
    weights = wiring.spread((closeness / temperature).softmax(0)).movedim(0, -1)
    soft = (weights * states).sum(-1)
    return Proposal(soft if problem.stuck is None else soft.where(problem.stuck.to(x.device) < 0, nearest), x)


def _check(x: object, model: nn.Module, problem: Problem) -> None:
    name = type(model).__name__
    if not isinstance(x, Tensor) or not x.is_complex():
        found = x.dtype if isinstance(x, Tensor) else f"a {type(x).__name__}"
        raise ValueError(f"the model {name} returned {found}. {CURE}")
    elements = problem.channels.elements
    shape = (*problem.power.shape, elements)
    for_each_setting = (len(problem.power), *[1] * (problem.power.ndim - 1), elements)
    if x.shape not in (shape, for_each_setting, (elements,)):
        raise ValueError(f"the model {name} returned shape {list(x.shape)}, not {list(shape)}. {CURE}")
