"""What makes a run end the same however it is stopped and resumed, with its best model kept."""

import copy
from typing import Any
from unittest import mock

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

from .checkpoints import updates_in
from .curve import LearningCurve
from .draws import ChannelData
from .module import Training, cosine_decay


class WholeUpdates(lightning.Callback):
    """A checkpoint holds a whole number of updates. Lightning's counters can be one off after an interrupt."""

    def __init__(self) -> None:
        self.before: tuple[Any, Any] | None = None  # the model and the optimizer, while an update runs

    def on_train_batch_start(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        self.before = copy.deepcopy((module.model.state_dict(), trainer.optimizers[0].state_dict()))

    def on_train_batch_end(self, *_: Any) -> None:
        self.before = None

    def on_save_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        if self.before is not None:  # an interrupt, or SLURM's signal, came in the middle of an update
            model, optimizer = self.before
            checkpoint["state_dict"] |= {f"model.{name}": value for name, value in model.items()}
            checkpoint["optimizer_states"] = [optimizer]
        if checkpoint.get("optimizer_states"):
            checkpoint["global_step"] = updates_in(checkpoint)

    def on_load_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        done, loop = updates_in(checkpoint), checkpoint["loops"]["fit_loop"]
        checkpoint["global_step"] = done
        loop["epoch_loop.state_dict"]["_batches_that_stepped"] = done
        _set_counters(loop["epoch_loop.batch_progress"], done * trainer.accumulate_grad_batches)
        _set_counters(loop["epoch_loop.scheduler_progress"], done)
        _set_counters(loop["epoch_loop.automatic_optimization.optim_progress"], done)
        _set_counters(loop["epoch_loop.val_loop.batch_progress"], 0)
        _resume_decay(checkpoint, done, trainer.max_steps)


def _resume_decay(checkpoint: dict[str, Any], done: int, updates: int) -> None:
    """At this point of the cosine over all `updates`, which may be more than the checkpoint's own run had."""
    groups = checkpoint["optimizer_states"][0]["param_groups"]
    optimizer = torch.optim.SGD([{"params": [torch.zeros(1)], "lr": group["initial_lr"]} for group in groups])
    decay = cosine_decay(optimizer, updates)
    for _ in range(done):
        optimizer.step()
        decay.step()
    for group, rate in zip(groups, decay.get_last_lr(), strict=True):
        group["lr"] = rate
    checkpoint["lr_schedulers"] = [decay.state_dict()]


def _set_counters(progress: dict[str, Any], count: int) -> None:
    for name, value in progress.items():
        if isinstance(value, dict):
            _set_counters(value, count)
        else:
            progress[name] = False if isinstance(value, bool) else count


class AllCompete(lightning.Callback):
    """The start, the last update, and a validation that an interrupt cut short all compete to be the best."""

    def __init__(self, best: ModelCheckpoint, data: ChannelData, curve: LearningCurve, interval: int) -> None:
        self.best = best
        self.data = data
        self.curve = curve
        self.interval = interval
        self.done = 0
        self.improved = False

    def on_load_checkpoint(self, trainer: lightning.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        self.done = updates_in(checkpoint)

    def on_fit_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if self.done:  # the stored score may be that of other validation draws
            module.best_score.copy_(validation_score(module, self.data, module.best))
        if self.done and (self.done >= trainer.max_steps > 0 or self.done % self.interval == 0):
            score = validation_score(module, self.data, module.model)
            self.curve.validation[self.done] = score.item()
            self.improved = module.offer(score)

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        best, path = self.best, self.best.format_checkpoint_name({})
        best.kth_value = best.best_model_score = module.best_score.clone()
        best.kth_best_model_path = best.best_model_path = path
        best.best_k_models = {path: best.kth_value}
        if self.improved or trainer.global_step == 0:
            trainer.save_checkpoint(path, weights_only=False)

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # on which Lightning validates once more


class LastCheckpoint(ModelCheckpoint):
    """On an exception it is saved without Lightning's barrier, which the ranks that did not fail never reach."""

    @property
    def state_key(self) -> str:
        """As in stored checkpoints."""
        return super().state_key.replace(LastCheckpoint.__name__, ModelCheckpoint.__name__)

    def on_exception(self, trainer: lightning.Trainer, module: Any, exception: BaseException) -> None:
        with mock.patch.object(trainer.strategy, "barrier"):
            super().on_exception(trainer, module, exception)


def validation_score(module: Training, data: ChannelData, model: torch.nn.Module | None) -> torch.Tensor:
    """Without a model, it is that of `solve`."""
    return torch.stack([module.score(batch, model) for batch in data.validation]).mean()
