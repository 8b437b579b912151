"""Discrete phases and precoders for reflecting surfaces, as an optimizer and as a PyTorch layer."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

# Names load on first use, so that `irs-solve --help` does not wait for torch.
_HOMES = {
    "Amplifier": "_model.amplifier",
    "AntennaArray": "_data.arrays",
    "CascadedChannels": "_model.channels",
    "Channels": "_model.channels",
    "ConvexHullGDA": "_unrolling.layer",
    "Estimate": "_data.readings",
    "MaxMinSinr": "_model.objectives",
    "Maximum": "_scores",
    "MinPower": "_model.objectives",
    "PaperScenario": "_data.scenarios",
    "Polygon": "_model.polygon",
    "Precoding": "_model.precoding",
    "RayleighScenario": "_data.scenarios",
    "Solution": "_model.solution",
    "SolverLayer": "_methods.solver_layer",
    "Status": "_model.solution",
    "WeightedSumRate": "_model.objectives",
    "channel_from_paths": "_data.paths",
    "channels_from_deepmimo": "_data.ray_tracers",
    "channels_from_sionna": "_data.ray_tracers",
    "dbm_to_watts": "_model.arguments",
    "estimate_channels": "_data.readings",
    "exact_penalty": "_model.exactness",
    "from_words": "_data.words",
    "load_channels": "_data.files.loading",
    "load_states": "_data.states",
    "lossy_states": "_data.hardware",
    "maximize": "_scores",
    "planar_groups": "_data.hardware",
    "precode": "_methods",
    "solve": "_methods",
    "sounding_patterns": "_data.readings",
    "states_from_db": "_data.hardware",
    "to_words": "_data.words",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from ._data.files.loading import load_channels as load_channels
    from ._data.hardware import lossy_states as lossy_states
    from ._data.hardware import planar_groups as planar_groups
    from ._data.hardware import states_from_db as states_from_db
    from ._data.arrays import AntennaArray as AntennaArray
    from ._data.paths import channel_from_paths as channel_from_paths
    from ._data.ray_tracers import channels_from_deepmimo as channels_from_deepmimo
    from ._data.ray_tracers import channels_from_sionna as channels_from_sionna
    from ._data.readings import Estimate as Estimate
    from ._data.readings import estimate_channels as estimate_channels
    from ._data.readings import sounding_patterns as sounding_patterns
    from ._data.scenarios import PaperScenario as PaperScenario
    from ._data.scenarios import RayleighScenario as RayleighScenario
    from ._data.states import load_states as load_states
    from ._data.words import from_words as from_words
    from ._data.words import to_words as to_words
    from ._methods import precode as precode
    from ._methods import solve as solve
    from ._methods.solver_layer import SolverLayer as SolverLayer
    from ._model.amplifier import Amplifier as Amplifier
    from ._model.arguments import dbm_to_watts as dbm_to_watts
    from ._model.channels import CascadedChannels as CascadedChannels
    from ._model.channels import Channels as Channels
    from ._model.exactness import exact_penalty as exact_penalty
    from ._model.objectives import MaxMinSinr as MaxMinSinr
    from ._model.objectives import MinPower as MinPower
    from ._model.objectives import WeightedSumRate as WeightedSumRate
    from ._model.polygon import Polygon as Polygon
    from ._model.precoding import Precoding as Precoding
    from ._model.solution import Solution as Solution
    from ._model.solution import Status as Status
    from ._scores import Maximum as Maximum
    from ._scores import maximize as maximize
    from ._unrolling.layer import ConvexHullGDA as ConvexHullGDA
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
