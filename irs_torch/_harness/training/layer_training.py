"""How `irs-train` trains a `ConvexHullGDA`."""

from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..._model import MaxMinSinr, Problem, Solution, check_choice
from ..._unrolling import ConvexHullGDA, NetworkNeededError, Schedules, parse_schedules
from ..modules import module_from
from ..plots import plot_schedules
from .draws import Batch
from .gradients import GRADIENTS, best_gradient
from .module import Training

SNR_SPREAD_DB = 15.0
FULL_RATE_STEPS = 5  # up to which a network learns at the rate of the schedules


class LayerTraining(Training):
    model: ConvexHullGDA
    best: ConvexHullGDA

    def build(self, settings: dict[str, Any]) -> ConvexHullGDA:
        network = module_from(settings["layer"].get("network"), "layer.network")
        layer = ConvexHullGDA(**settings["layer"] | {"network": network}, objective=self.objective, learnable=True)
        self.gradient = settings["gradient"] or best_gradient(layer)
        check_choice(self.gradient, "gradient", GRADIENTS)
        if network is not None and self.gradient == "perturbation":
            raise ValueError("gradient=perturbation trains only schedules, and not a network. Leave it out")
        if settings["temperature"] is not None and self.gradient == "perturbation":
            raise ValueError("only backpropagation has a temperature. Add gradient=backpropagation, or leave it out")
        initial = settings["initial"]
        start_from(layer, _schedules_in(initial, layer) if isinstance(initial, str) else initial)
        self.untrained = {name: values.detach() for name, values in layer.schedules().items()}
        return layer

    def parameter_groups(self, learning_rate: float) -> list[dict[str, Any]]:
        """A network acts in every layer. At the schedules' rate, one in ten layers learns nothing."""
        groups = [{"params": list(self.model.schedules.parameters()), "lr": learning_rate}]
        if self.model.network is not None:
            factor = min(FULL_RATE_STEPS / self.model.steps, 1) ** 2
            groups.append({"params": list(self.model.network.parameters()), "lr": factor * learning_rate})
        return groups

    def default_snr_spread_db(self) -> float:
        """The plain joint step for max-min SINR loses next to nothing by it, and then suits other sizes better."""
        is_plain = self.model.network is None and self.model.update == "joint"
        return SNR_SPREAD_DB if is_plain and isinstance(self.objective, MaxMinSinr) else 0.0

    def trainable_merit(self, batch: Batch, problem: Problem, seed: int, temperature: float) -> Tensor:
        return GRADIENTS[self.gradient](self.model, problem, seed, temperature)

    def answer(self, model: ConvexHullGDA, batch: Batch) -> Solution:
        return self.solved_by(model, batch)

    def save(self, folder: Path) -> Path:
        self.best.save(folder / "weights.json")
        return folder / "weights.json"

    def plot(self, folder: Path) -> None:
        plot_schedules(self.untrained, self.best.schedules(), folder / "schedules")


def start_from(layer: ConvexHullGDA, knots: dict[str, list[float]]) -> None:
    """Replace the named schedules by lines through evenly spaced values."""
    ranges = layer.schedules.ranges
    values = {name: schedule.tolist() for name, schedule in layer.schedules().items()}
    for name, points in knots.items():
        check_choice(name, "a name in initial", ranges)
        values[name] = np.interp(np.linspace(0, 1, layer.steps), np.linspace(0, 1, np.size(points)), np.ravel(points))
    start = Schedules(ranges, parse_schedules(values, ranges, layer.steps), learnable=False)
    layer.schedules.load_state_dict(start.state_dict())


def _schedules_in(path: str, layer: ConvexHullGDA) -> dict[str, list[float]]:
    """Of a weights file, which must suit the layer."""
    try:
        stored = ConvexHullGDA.load(path, levels=layer.levels)
    except NetworkNeededError:
        stored = None
    if stored is None or stored.network is not None:
        raise ValueError(f"initial takes only schedules, but {path} holds a network too. To train that on, use resume")
    if stored.update != layer.update:
        raise ValueError(f"{path} was made for layer.update={stored.update}, not {layer.update}")
    return {name: values.tolist() for name, values in stored.schedules().items()}
