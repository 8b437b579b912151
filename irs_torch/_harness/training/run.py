"""What `irs-train` does with its config."""

import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import lightning
import torch
from hydra.utils import instantiate
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers import CSVLogger
from omegaconf import DictConfig, OmegaConf

from ..._model import power_control
from ..._progress import watched
from ..plots import plot_schedules
from .callbacks import AllCompete, WholeUpdates, validation_score
from .draws import ChannelData
from .module import ScheduleTraining


def train(config: DictConfig) -> ScheduleTraining:
    """Train, then write `weights.json` (the best on validation) and `schedules.png` to `config.output_dir`."""
    plain: Any = OmegaConf.to_container(config, resolve=True)
    folder = Path(config.output_dir)
    if config.resume is not None:
        _check_readable(config.resume)
    scenarios = [instantiate(scenario, _convert_="all") for scenario in plain["data"].pop("scenarios").values()]
    data = ChannelData(scenarios, **plain["data"], seed=config.seed)
    module = ScheduleTraining(plain["layer"], plain["objective"], config.learning_rate, config.gradient)
    module.start_from(plain["initial"])
    untrained = module.best.schedules()
    before = validation_score(module, data)
    module.best_score.copy_(before)

    interval = max(1, min(config.validate_every, config.trainer.max_steps))
    files: dict[str, Any] = {"dirpath": folder / "checkpoints", "enable_version_counter": False}
    best = ModelCheckpoint(filename="best", monitor="validation_score", mode="max", **files)
    callbacks = [
        best,
        WholeUpdates(),
        AllCompete(best, data, interval),
        ModelCheckpoint(filename="last", save_on_exception=True, **files),
        *(instantiate(callback) for callback in config.callbacks.values()),
    ]
    trainer = lightning.Trainer(
        **_trainer_options(plain["trainer"], callbacks),
        logger=CSVLogger(folder, name="logs"),  # a resumed run gets a new version, so no log is overwritten
        callbacks=callbacks,
        max_epochs=-1,
        val_check_interval=interval,
        check_val_every_n_epoch=None,
        num_sanity_val_steps=0,
        enable_model_summary=False,
    )
    with warnings.catch_warnings():
        # Draws are cheap, and are keyed by the update, so neither applies.
        warnings.filterwarnings("ignore", ".*(does not have many workers|resuming from a checkpoint that ended).*")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")  # between Lightning and torch
        trainer.fit(module, data, ckpt_path=config.resume, weights_only=True)

    if trainer.is_global_zero:
        module.best.save(folder / "weights.json")
        plot_schedules(untrained, module.best.schedules(), folder / "schedules")
        name, unit = power_control(module.layer.objective).label
        print(f"Validation {name}: {before:.2f} {unit} before, {module.best_score:.2f} {unit} after.")
        print(f"Wrote {folder / 'weights.json'} and {folder / 'schedules.png'}")
    return module


def _trainer_options(given: dict[str, Any], callbacks: list[Any]) -> dict[str, Any]:
    options = given | {"use_distributed_sampler": False}  # it would pad the scenarios, so each rank scores all
    accelerator = given.get("accelerator", "auto")
    if accelerator == "mps" or (accelerator == "gpu" and MPSAccelerator.is_available()):
        raise ValueError("Apple's GPU has no float64, which the precoder needs. Use trainer.accelerator=cpu")
    if accelerator == "auto":
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if given.get("enable_progress_bar") is None:
        options["enable_progress_bar"] = watched(sys.stdout) or any(isinstance(one, ProgressBar) for one in callbacks)
    return options


def _check_readable(checkpoint: str) -> None:
    try:
        torch.load(checkpoint, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no checkpoint at {checkpoint}") from None
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise ValueError(f"{checkpoint} is cut short, or is not a checkpoint") from None
