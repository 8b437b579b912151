"""What `irs-train` does with its config."""

import re
import shlex
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import lightning
import torch
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.utils import instantiate
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.strategies.launchers import _SubprocessScriptLauncher
from lightning.pytorch.utilities.exceptions import SIGTERMException
from omegaconf import DictConfig, OmegaConf

from ..._model import power_control
from ..._progress import watched
from ..plots import plot_learning_curve
from .callbacks import AllCompete, LastCheckpoint, WholeUpdates, validation_score
from .checkpoints import read_checkpoint
from .curve import LearningCurve
from .draws import ChannelData
from .layer_training import LayerTraining
from .model_training import ModelTraining
from .module import Training
from .parts import data_and_surface, loggers
from .ranks import needs_own_command, run_as_own_command
from .signals import SignalsBetweenUpdates
from .slurm import JobCheckpoint, checkpoint_of_requeued, job_folder


def train(config: DictConfig) -> Training | None:
    """Train, then write the best model on validation and the figures to `config.output_dir`.

    It returns the trained module, unless another process had to train it.
    """
    plain: Any = OmegaConf.to_container(config, resolve=True)
    folder = Path(config.output_dir)
    job = job_folder(plain)
    resume = (job and checkpoint_of_requeued(job)) or config.resume
    if resume is not None:
        read_checkpoint(resume)
    data, surface = data_and_surface(plain)
    has_own_model = plain["model"] not in (None, {"_target_": None})
    module = (ModelTraining if has_own_model else LayerTraining)(plain, surface)
    before = validation_score(module, data, module.model)
    if not before.isfinite():
        raise ValueError(
            f"the validation score is {before}, so no model can be chosen. The warning above says why the validation "
            "draws were not solved"
        )
    module.offer(before)
    curve = LearningCurve(before.item())

    interval = max(1, min(config.validate_every, config.trainer.max_steps))
    files: dict[str, Any] = {"dirpath": folder / "checkpoints", "enable_version_counter": False}
    best = ModelCheckpoint(filename="best", monitor="validation_score", mode="max", **files)
    callbacks = [
        curve,
        best,
        WholeUpdates(),
        SignalsBetweenUpdates(),
        AllCompete(best, data, curve, interval),
        LastCheckpoint(filename="last", save_on_exception=True, **files),
        *(instantiate(callback) for callback in config.callbacks.values()),
    ]
    options = _trainer_options(plain["trainer"], callbacks)
    options.setdefault("default_root_dir", folder)  # where Lightning looks for a checkpoint of SLURM's
    if job is not None:
        options["default_root_dir"] = job
        callbacks.append(JobCheckpoint(job))
    trainer = lightning.Trainer(
        **options,
        logger=loggers(plain) or False,
        callbacks=callbacks,
        max_epochs=-1,
        val_check_interval=interval,
        check_val_every_n_epoch=None,
        num_sanity_val_steps=0,
        enable_model_summary=False,
    )
    if needs_own_command(trainer):
        run_as_own_command(plain)
        return None
    name, unit = ("mean rate", "bit/s/Hz") if surface.entries > 1 else power_control(module.objective).label
    try:
        _fit(trainer, module, data, resume, folder)
    finally:  # a run that is stopped draws it too
        if trainer.is_global_zero and trainer.global_step:
            plot_learning_curve(curve.training, curve.validation, f"{name} ({unit})", folder / "learning_curve")

    if trainer.is_global_zero:
        written = module.save(folder)
        module.plot(folder)
        print(f"Validation {name}: {before:.2f} {unit} before, {module.best_score:.2f} {unit} after.")
        solved = validation_score(module, data, None)
        gap = solved - module.best_score
        print(f"On the same draws, solve has {solved:.2f} {unit}. The gap to it is {gap:.2f} {unit.split()[0]}.")
        print(f"Wrote {written}, and the figures beside it")
    return module


def _fit(
    trainer: lightning.Trainer, module: Training, data: ChannelData, resume: str | Path | None, folder: Path
) -> None:
    """A run that is stopped keeps its best weights so far, and ends with the status that a shell gives its signal."""
    try:
        with warnings.catch_warnings():
            # Draws are cheap, and are keyed by the update, so neither applies.
            warnings.filterwarnings("ignore", ".*(does not have many workers|resuming from a checkpoint that ended).*")
            warnings.filterwarnings("ignore", ".*LeafSpec.*")  # between Lightning and torch
            trainer.fit(module, data, ckpt_path=resume, weights_only=True)
    except SystemExit as stop:
        if isinstance(stop, SIGTERMException):
            cause = signal.SIGTERM
        elif isinstance(stop.__context__, KeyboardInterrupt):
            cause = signal.SIGINT
        else:
            raise
        if not trainer.is_global_zero:
            sys.exit(0)  # on any other status, Lightning would kill rank 0 while it writes
        if cause == signal.SIGINT and isinstance(launcher := trainer.strategy.launcher, _SubprocessScriptLauncher):
            launcher.procs.clear()  # Lightning has just killed the other ranks, and on seeing that would kill this one
        print(f"irs-train: stopped by {cause.name} after {trainer.global_step} updates.", file=sys.stderr)
        if trainer.global_step:  # or else a checkpoint may not have been loaded yet
            written = module.save(folder)
            hint = _override("resume", folder / "checkpoints/last.ckpt")
            print(f"Wrote the best so far to {written}. To go on, add {hint}", file=sys.stderr)
        sys.exit(128 + cause)


def _override(key: str, path: Path) -> str:
    """As one types it: quoted for OmegaConf, Hydra and the shell, unless it is plain."""
    if re.fullmatch(r"[\w/.-]+", str(path), re.ASCII):
        return f"{key}={path}"
    literal = re.sub(r"(\\*)\$\{", r"\1\1\\${", str(path))
    return shlex.quote(f"{key}={QuotedString(literal, Quote.double).with_quotes()}")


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
