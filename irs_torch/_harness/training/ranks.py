"""Several ranks in a sweep. Lightning starts further ranks by repeating the command, which would be the whole sweep."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import lightning
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from lightning.pytorch.strategies import DDPStrategy
from omegaconf import OmegaConf


def needs_own_command(trainer: lightning.Trainer) -> bool:
    """Whether this is one job of a multirun, whose ranks Lightning must start."""
    if not HydraConfig.initialized() or HydraConfig.get().mode != RunMode.MULTIRUN:
        return False
    strategy = trainer.strategy
    if not isinstance(strategy, DDPStrategy) or strategy.cluster_environment is None:
        return False
    return not strategy.cluster_environment.creates_processes_externally


def run_as_own_command(settings: dict[str, Any]) -> None:
    """Train in a new process, as a single run with this resolved config."""
    defaults = ["_self_", {"override hydra/job_logging": "none"}, {"override hydra/hydra_logging": "none"}]
    hydra = {"run": {"dir": HydraConfig.get().runtime.output_dir}, "output_subdir": None}
    with tempfile.TemporaryDirectory() as folder:
        OmegaConf.save(settings | {"defaults": defaults, "hydra": hydra}, Path(folder, "job.yaml"))
        command = [sys.executable, "-m", str(__package__), "--config-path", folder, "--config-name", "job"]
        status = _wait(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}))
    if status:
        sys.exit(status if status > 0 else 128 - status)  # as a shell reports a signal


def _wait(job: subprocess.Popen[bytes]) -> int:
    """However it is stopped, the job gets the time to save its checkpoint."""
    before = signal.signal(signal.SIGTERM, lambda *_: job.terminate())
    try:
        return job.wait()
    except KeyboardInterrupt:  # which a terminal sends to the job too
        job.wait()
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
