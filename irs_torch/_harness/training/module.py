"""What `irs-train` does with any model, as a LightningModule."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from ..._methods import solve
from ..._model import (
    OBJECTIVES,
    Polygon,
    Problem,
    Solution,
    has_precoder,
    warn_at_caller,
    warn_of_bad_samples,
    with_parts,
)
from ..scenario import derived_seed
from .checkpoints import check_made_for, in_present_format, mark_format
from .draws import Batch
from .surface import TrainedSurface

LAST_LEARNING_RATE = 0.1  # of the first
ADAM_BETAS = 0.9, 0.99
TEMPERATURES = 0.4, 0.2  # the first and the last, times the squared distance between neighbouring levels
FINEST_LEVELS = 8  # finer ones take its temperatures, since colder gradients are too noisy


def cosine_decay(optimizer: torch.optim.Optimizer, updates: int) -> LambdaLR:
    def factor(done: int) -> float:
        return LAST_LEARNING_RATE + (1 - LAST_LEARNING_RATE) * (1 + math.cos(math.pi * done / max(updates, 1))) / 2

    return LambdaLR(optimizer, factor)


class Training(lightning.LightningModule, ABC):
    """Trains `model` on the objective at its softly rounded answer, and keeps the best so far in `best`.

    `settings` are plain values of the config, so that checkpoints load with `weights_only=True`. The `surface`
    describes the data, and so is no part of a checkpoint.
    """

    best_score: Tensor

    def __init__(self, settings: dict[str, Any], surface: TrainedSurface) -> None:
        super().__init__()
        self.save_hyperparameters({name: settings[name] for name in ("layer", "model", "objective", "learning_rate")})
        objective = settings["objective"]
        parameters = {key: value for key, value in objective.items() if key != "name" and value is not None}
        self.objective = OBJECTIVES[objective["name"]](**parameters)
        self.polygon = Polygon(settings["layer"]["levels"])
        self.surface = surface
        self.seed = settings["seed"]
        self.temperatures = _temperatures(settings["temperature"], self.polygon)
        torch.manual_seed(derived_seed(self.seed))
        self.model = self.build(settings)
        spread_db = settings["snr_spread_db"]
        self.snr_spread_db = self.default_snr_spread_db() if spread_db is None else _as_spread(spread_db)
        self.best = copy.deepcopy(self.model)
        for parameter in self.best.parameters():
            parameter.requires_grad = False
        self.register_buffer("best_score", torch.tensor(-math.inf))

    @abstractmethod
    def build(self, settings: dict[str, Any]) -> nn.Module: ...

    @abstractmethod
    def trainable_merit(self, batch: Batch, problem: Problem, seed: int, temperature: float) -> Tensor:
        """That of `model` for each setting of a batch, which is `posed` as this problem, [B]. Or NaN, if it fails."""

    @abstractmethod
    def answer(self, model: Any, batch: Batch) -> Solution:
        """That of `model` or `best`, rounded, with the best precoder."""

    @abstractmethod
    def save(self, folder: Path) -> Path:
        """Write `best`, and say where."""

    def parameter_groups(self, learning_rate: float) -> list[dict[str, Any]]:
        return [{"params": list(self.model.parameters()), "lr": learning_rate}]

    def default_snr_spread_db(self) -> float:
        return 0.0

    def plot(self, folder: Path) -> None:
        """Draw what `best` has learned, if that can be drawn."""

    def posed(self, batch: Batch) -> tuple[Problem, Tensor]:
        """With harmless channels in place of bad ones, and each sample's status."""
        problem = self.surface.problem(self.polygon, self.objective, *self._arranged(batch))
        problem, status = problem.without_dark_paths().screened()
        return problem.with_error(), status

    def solved_by(self, method: Any, batch: Batch) -> Solution:
        channels, power = self._arranged(batch)
        levels: dict[str, Any] = {"levels": self.polygon.levels} if self.surface.states is None else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*samples were not solved")  # `score` says so
            options = {"method": method, "objective": self.objective, **levels, **self.surface.options}
            return solve(channels, power=power, **options)

    @torch.no_grad()
    def score(self, batch: Batch, model: nn.Module | None) -> Tensor:
        """The mean merit: the min SINR in dB, the sum rate, or the power saved. Without a model, that of `solve`."""
        problem, status = self.posed(batch)
        if model is None:
            solution = self.solved_by("auto", batch)
        else:
            modes = {part: part.training for part in model.modules()}
            solution = self.answer(model.eval(), batch)
            for part, mode in modes.items():
                part.training = mode
        # A missed target is in the merit, and so is a sample that the model spoiled.
        warn_of_bad_samples(solution.status.where(~has_precoder(solution.status), 0), "the validation draws")
        return _of_solvable(problem.merit(solution), status).mean()

    def training_step(self, batch: Batch) -> Tensor:
        seed = derived_seed(self.seed, self.global_rank, self.global_step)
        torch.manual_seed(seed)  # for a model's dropout, so that a resumed run ends as an unbroken one
        first, last = self.temperatures
        temperature = first * (last / first) ** (self.global_step / max(self.trainer.max_steps, self.global_step, 1))
        problem, status = self.posed(batch)
        problem = _with_snr_spread(problem, self.snr_spread_db)
        with problem.few_threads():
            merit = self.trainable_merit(batch, problem, seed, temperature)
        score = _of_solvable(merit, status).nanmean()
        self.log("train_score", score, batch_size=1)
        return -score

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """One NaN would ruin the weights for good, so such a gradient counts as zero."""
        gradients = [parameter.grad for parameter in self.model.parameters() if parameter.grad is not None]
        if not torch.nn.utils.get_total_norm(gradients).isfinite():
            warn_at_caller("a gradient was not finite, and was left out")
            for gradient in gradients:
                gradient.zero_()

    def validation_step(self, batch: Batch) -> None:
        self.log("validation_score", self.score(batch, self.model), batch_size=1, prog_bar=True, sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        self.offer(self.trainer.callback_metrics["validation_score"])

    def offer(self, score: Tensor) -> bool:
        """Keep the present model if its score is the best so far."""
        if improved := bool(score > self.best_score):
            self.best.load_state_dict(self.model.state_dict())
            self.best_score.copy_(score)
        return improved

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameter_groups(self.hparams["learning_rate"]), betas=ADAM_BETAS)
        decay = cosine_decay(optimizer, self.trainer.max_steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": decay, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        mark_format(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(in_present_format(checkpoint))
        check_made_for(checkpoint, self.hparams, self.state_dict())

    def _arranged(self, batch: Batch) -> Batch:
        channels, power = batch
        return self.surface.arranged(channels.to(self.device), power)


def _of_solvable(merit: Tensor, status: Tensor) -> Tensor:
    """Of the settings of which any entry's channels can be solved."""
    return merit.flatten()[has_precoder(status).reshape(len(status), -1).any(1)]


def _as_spread(given: Any) -> float:
    if not isinstance(given, int | float) or not 0 <= given <= 100:
        raise ValueError(f"snr_spread_db must be a number from 0 to 100, got {given}")
    return given


def _with_snr_spread(problem: Problem, spread_db: float) -> Problem:
    """The noise of the settings is moved evenly over so many dB to either side."""
    if not spread_db:
        return problem
    noise_power = problem.channels.noise_power
    count = len(problem.power)
    offsets_db = spread_db * (2 * torch.arange(count).to(noise_power) + 1 - count) / count
    factors = 10 ** (offsets_db.reshape(count, *[1] * problem.power.ndim) / 10)
    return replace(problem, channels=with_parts(problem.channels, noise_power=noise_power * factors))


def _temperatures(given: Any, polygon: Polygon) -> tuple[float, float]:
    """At the first update and at the last."""
    if given is None:
        levels = min(polygon.levels or FINEST_LEVELS, FINEST_LEVELS)
        first, last = (4 * math.sin(math.pi / levels) ** 2 * factor for factor in TEMPERATURES)
        return first, last
    ends = given if isinstance(given, list) else [given, given]
    if len(ends) != 2 or not all(isinstance(end, int | float) and 0 < end < math.inf for end in ends):
        raise ValueError(
            f"temperature must be a positive number, or the first and the last as in [0.8,0.4], got {given}"
        )
    return ends[0], ends[1]
