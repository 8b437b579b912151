"""What training gains at each number of layers. `irs-train` trains them on the study's own scenario."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ..._methods import solve
from ..._model import Solution, check_choice
from ..._unrolling import ConvexHullGDA
from ..scenario import Block, channels_of

TRAINED = {"trained": "joint", "network": "network"}  # with their files in conf/layer
METHODS = "paper", "untrained", *TRAINED, "auto"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    check_choice(method, "a method of this study", METHODS)
    scenario = config["scenario"] | {"blockage_db": setting["blockage_db"]}
    channels, power = channels_of(scenario, block)
    solver: str | ConvexHullGDA = method
    if method == "untrained":
        solver = ConvexHullGDA(setting["levels"], setting["layers"])
    elif method in TRAINED:
        layer = (
            f"layer={TRAINED[method]}",
            f"layer.levels={json.dumps(setting['levels'])}",
            f"layer.steps={setting['layers']}",
        )
        solver = _trained(OmegaConf.to_yaml(scenario), *layer, f"seed={config['seed']}", *config["study"]["training"])
    return solve(channels, levels=setting["levels"], power=power, method=solver, seed=block.seed)


@functools.lru_cache(1)
def _trained(scenario: str, *overrides: str) -> ConvexHullGDA:
    """For a scenario in YAML. The blocks of one setting follow each other, and share the layer."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scenario").mkdir()
        Path(folder, "scenario", "studied.yaml").write_text(scenario, encoding="utf-8")
        command = [sys.executable, "-m", "irs_torch._harness.training", "--config-dir", folder, "scenario=studied"]
        command += [f"hydra.run.dir={json.dumps(folder, ensure_ascii=False)}", *overrides]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ValueError(f"the training failed. {done.stderr.strip()}")
        return ConvexHullGDA.load(Path(folder, "weights.json"))
