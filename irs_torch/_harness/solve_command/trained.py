"""The layer that `--trained` and `--network` name."""

import os
import pkgutil
import sys
from pathlib import Path

from torch import nn

from ..._unrolling import ConvexHullGDA, NetworkNeededError


def trained_layer(path: Path, network_name: str | None) -> ConvexHullGDA:
    try:
        return ConvexHullGDA.load(path, network=None if network_name is None else _built(network_name))
    except NetworkNeededError as error:
        raise ValueError(f"{error.args[0]}. Add --network my_module.MyNetwork") from None


def _built(name: str) -> nn.Module:
    sys.path.append(os.getcwd())  # so that the module may be in the user's own folder
    try:
        return pkgutil.resolve_name(name)()
    except (AttributeError, ImportError, TypeError, ValueError) as error:
        raise ValueError(
            f"--network {name} cannot be built: {error}. Name a class, or a function without arguments that builds "
            "it, as in my_module.MyNetwork"
        ) from None
