"""Under SLURM, a requeued job goes on from its own checkpoint, and from no other job's.

Lightning alone would load any `hpc_ckpt_*.ckpt` in the working folder. And a requeued job gets a new output folder if
that is named after the time. So each run of each job has a folder that it finds again.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.utilities.exceptions import SIGTERMException

from .checkpoints import read_checkpoint, updates_in

JOBS = "outputs/train/slurm"


def job_folder(settings: dict[str, Any]) -> Path | None:
    """For a run with this resolved config, or `None` outside SLURM."""
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        return None
    # One job may make several runs, which differ in their settings.
    text = json.dumps(settings, sort_keys=True).replace(json.dumps(settings["output_dir"])[1:-1], "")
    name = f"{job}-{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    folder = Path(settings["trainer"].get("default_root_dir") or JOBS, name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:  # the working folder may be read-only
        folder = Path(settings["output_dir"], "slurm", name)
    return folder


def checkpoint_of_requeued(folder: Path) -> Path | None:
    """The most advanced one in the job's folder, if SLURM restarted the job or Lightning asked it to."""
    if not int(os.environ.get("SLURM_RESTART_COUNT", 0)) and not any(folder.glob("hpc_ckpt_*.ckpt")):
        return None
    return max(folder.glob("*.ckpt"), key=lambda path: updates_in(read_checkpoint(path)), default=None)


class JobCheckpoint(Checkpoint):
    """Keeps the last checkpoint in the job's folder too, for a job that is preempted or loses its node."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "last.ckpt"

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_exception(self, trainer: lightning.Trainer, module: Any, exception: BaseException) -> None:
        if isinstance(exception, SIGTERMException) and trainer.global_step:  # a stop on which all ranks agree
            trainer.save_checkpoint(self.path, weights_only=False)
