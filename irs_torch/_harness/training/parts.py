"""Build the data, the surface and the loggers of a run from its config."""

import importlib.util
from dataclasses import replace
from typing import Any

import numpy as np
from hydra.utils import instantiate
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from ..._model import as_integer
from ..channel_file import read_channel_file
from ..scenario import names_file, scenario_from
from .draws import ChannelData, FileSource, ScenarioSource
from .surface import TrainedSurface

SIZES = "batch_size", "validation_size"


def data_and_surface(config: dict[str, Any]) -> tuple[ChannelData, TrainedSurface]:
    surface = _surface(config["surface"])
    data = dict(config["data"])
    workers = as_integer(data.pop("workers"), "data.workers", 0)
    batch_size, validation_size = (as_integer(data.pop(name), f"data.{name}", 1) for name in SIZES)
    if not names_file(data):
        scenarios = [scenario_from(scenario, name) for name, scenario in _scenarios(config).items()]
        source = ScenarioSource(
            scenarios, batch_size * surface.entries, validation_size * surface.entries, config["seed"]
        )
        return ChannelData(source, workers), surface

    if config.get("scenario"):
        raise ValueError("data=file and scenario= both give the channels. Leave one out")
    file = read_channel_file(data, "data")
    rank_zero_only(print)(file.report)
    if surface.entries not in (1, file.entries):
        raise ValueError("the entries of a file that share a setting are its axis s, so leave out surface.entries")
    samples = FileSource(file, batch_size, validation_size, config["seed"])
    return ChannelData(samples, workers), replace(surface, entries=file.entries)


def loggers(config: dict[str, Any]) -> list[Logger]:
    chosen = config.get("logger") or {}
    if "tensorboard" in chosen and not any(map(importlib.util.find_spec, ("tensorboard", "tensorboardX"))):
        raise ValueError("logger=tensorboard needs TensorBoard. Install it with: pip install tensorboard")
    return [instantiate(logger) for logger in chosen.values()]


def _scenarios(config: dict[str, Any]) -> dict[str, Any]:
    """By their keys in the config."""
    if config.get("scenario"):
        return {"scenario": config["scenario"]}
    if not config["data"].get("scenarios"):
        raise ValueError("data.scenarios is empty. Add a scenario, or use data=file")
    return {f"data.scenarios.{name}": scenario for name, scenario in config["data"]["scenarios"].items()}


def _surface(given: dict[str, Any]) -> TrainedSurface:
    """An array may be a call, with a `_target_`. YAML has no complex numbers, so states may be texts such as "0.7j"."""
    values = instantiate(given, _convert_="all")
    if isinstance(values.get("states"), list):
        values["states"] = np.vectorize(complex)(np.array(values["states"], object))
    return TrainedSurface(**values)
