"""The layer as a LightningModule."""

import math
import warnings
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.optim.lr_scheduler import CosineAnnealingLR

from ..._methods import solve
from ..._model import OBJECTIVES, check_choice
from ..._unrolling import ConvexHullGDA, Schedules, parse_schedules
from ..scenario import derived_seed
from .draws import Batch
from .gradients import GRADIENTS, mean_merit
from .surface import TrainedSurface

CHECKPOINT_VERSION = 1
LAST_LEARNING_RATE = 0.1  # of the first


def cosine_decay(optimizer: torch.optim.Optimizer, updates: int) -> CosineAnnealingLR:
    return CosineAnnealingLR(optimizer, max(updates, 1), LAST_LEARNING_RATE * optimizer.defaults["lr"])


class ScheduleTraining(lightning.LightningModule):
    """Trains the schedules of `layer` on the objective after rounding, and keeps the best so far in `best`.

    The arguments are plain values, so that checkpoints load with `weights_only=True`.
    """

    best_score: Tensor
    surface = TrainedSurface()  # it describes the data, and so is no part of a checkpoint

    def __init__(self, layer: dict[str, Any], objective: dict[str, Any], learning_rate: float, gradient: str) -> None:
        super().__init__()
        check_choice(gradient, "gradient", GRADIENTS)
        self.save_hyperparameters()
        parameters = {key: value for key, value in objective.items() if key != "name" and value is not None}
        goal = OBJECTIVES[objective["name"]](**parameters)
        self.layer = ConvexHullGDA(**layer, objective=goal, learnable=True)
        self.best = ConvexHullGDA(**layer, objective=goal)
        self.register_buffer("best_score", torch.tensor(-math.inf))
        self.learning_rate = learning_rate
        self.gradient = gradient

    def start_from(self, knots: dict[str, list[float]]) -> None:
        """Replace the named schedules by lines through evenly spaced values."""
        ranges, steps = self.layer.schedules.ranges, self.layer.steps
        values = {name: schedule.tolist() for name, schedule in self.layer.schedules().items()}
        for name, points in knots.items():
            check_choice(name, "a name in initial", ranges)
            values[name] = np.interp(np.linspace(0, 1, steps), np.linspace(0, 1, np.size(points)), np.ravel(points))
        start = Schedules(ranges, parse_schedules(values, ranges, steps), learnable=False).state_dict()
        for layer in (self.layer, self.best):
            layer.schedules.load_state_dict(start)

    def score(self, batch: Batch, layer: ConvexHullGDA) -> Tensor:
        """The mean merit: the min SINR in dB, the sum rate, or the power saved."""
        channels, power = self.surface.arranged(*batch)
        levels: dict[str, Any] = {"levels": layer.levels} if self.surface.states is None else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*samples were not solved: INFEASIBLE")  # the miss is in the merit
            solution = solve(channels, power=power, method=layer, **levels, **self.surface.options)
        return mean_merit(self.surface.problem(layer, channels, power), solution)

    def training_step(self, batch: Batch) -> Tensor:
        channels, power = self.surface.arranged(*batch)
        seed = derived_seed(self.global_rank, self.global_step)
        score = GRADIENTS[self.gradient](self.layer, self.surface, channels, power, seed)
        self.log("train_score", score, batch_size=1)
        return -score

    def validation_step(self, batch: Batch) -> None:
        self.log("validation_score", self.score(batch, self.layer), batch_size=1, prog_bar=True, sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        self.offer(self.trainer.callback_metrics["validation_score"])

    def offer(self, score: Tensor) -> bool:
        """Keep the present schedules if their score is the best so far."""
        if improved := bool(score > self.best_score):
            self.best.load_state_dict(self.layer.state_dict())
            self.best_score.copy_(score)
        return improved

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.layer.parameters(), self.learning_rate)
        decay = cosine_decay(optimizer, self.trainer.max_steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": decay, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["irs_torch_format"] = CHECKPOINT_VERSION

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("irs_torch_format") != CHECKPOINT_VERSION:
            raise ValueError("the checkpoint is not from irs-train, or is from a newer version of irs_torch")
        saved = checkpoint["hyper_parameters"]
        then, now = ({**settings["layer"], **settings["objective"]} for settings in (saved, self.hparams))
        for name in ("levels", "steps", "update", "name"):
            if then[name] != now[name]:
                raise ValueError(f"the checkpoint was made for {name}={then[name]}, but this run has {now[name]}")
