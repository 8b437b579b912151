"""Start `irs-train` and `irs-evaluate` under Hydra, or say how to install what they need."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

EXTRA = ("lightning", "hydra", "matplotlib", "pandas")
HINT = "Install it with: pip install '.[harness]' in a clone, or pip install 'irs_torch[harness] @ git+URL'"


def train() -> None:
    _launch("training.run", "train")


def evaluate() -> None:
    _launch("studies.run", "evaluate")


def config_folder() -> Path:
    """`conf/` is inside the package in a wheel, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def _launch(module: str, command: str) -> None:
    if missing := [name for name in EXTRA if importlib.util.find_spec(name) is None]:
        sys.exit(f"irs-{command} needs the harness extra ({', '.join(missing)} missing). {HINT}")
    import hydra
    from hydra.core.hydra_config import HydraConfig

    from .config_files import checked_config_files
    from .sweeps import give_own_folder

    words = sys.argv[1:]  # a launcher may run the jobs in other processes

    def run(config: Any) -> None:
        try:
            _complete(config, command)
            give_own_folder(config, words)
            _put_flags_first([*HydraConfig.get().overrides.task, *HydraConfig.get().overrides.hydra])
            getattr(importlib.import_module(f".{module}", __package__), command)(config)
        except (OSError, ValueError) as error:
            if os.environ.get("HYDRA_FULL_ERROR"):
                raise
            sys.exit("\n".join([f"irs-{command}: {error}", *getattr(error, "__notes__", ())]))
        except KeyboardInterrupt:
            sys.exit(130)

    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.path.append(os.getcwd())  # so that a `_target_` may name a module in the user's own folder
    with checked_config_files():
        hydra.main(str(config_folder()), command, version_base="1.3")(run)()


def _complete(config: Any, command: str) -> None:
    """A user's own config needs every key of ours, but for those that name nothing by default."""
    from omegaconf import OmegaConf, open_dict

    path = config_folder() / f"{command}.yaml"
    ours: Any = OmegaConf.to_container(OmegaConf.load(path))
    for key in [key for key in ours if key not in (*config.keys(), "defaults", "hydra")]:
        if ours[key] not in (None, {"_target_": None}):
            raise ValueError(f"the config lacks the key {key!r}. Copy it from {path}")
        with open_dict(config):
            config[key] = ours[key]


def _put_flags_first(overrides: Sequence[str]) -> None:
    """Lightning starts further ranks with this command and some more overrides, which Hydra refuses after a flag."""
    sys.argv[1:] = sorted(sys.argv[1:], key=lambda word: word in overrides)
