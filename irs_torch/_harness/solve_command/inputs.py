"""Read what the flags name: the states, and channels or a log from which to estimate them."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._data import Estimate, estimate_channels
from ..._data.files import DEFAULT_POWER_DBM, Wishes, load
from ..._data.logs import Log, LogWishes, load_log
from ..._data.states import read_states
from ..._model import ChannelForm, dbm_to_watts
from .flags import LINKS
from .typed_states import typed_states


class Inputs(NamedTuple):
    channels: ChannelForm
    options: dict[str, Any]  # for `solve`, and the objective's weights
    report: str
    shared: bool = False  # whether the last batch axis shares a setting
    log: Log | None = None
    estimate: Estimate | None = None


def input_files(arguments: argparse.Namespace) -> list[Path]:
    """Those with variables. A flag that takes a variable may also name a table of text."""
    named = [Path(text) for text in _variables(arguments).values() if text]
    return [
        *arguments.files,
        *(path for path in named if path.suffix.lower() in (".csv", ".tsv", ".txt") and path.is_file()),
    ]


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    states, listing = _states(arguments)
    variables = _variables(arguments) | {"states": arguments.states if states is None else None}
    inputs = (
        _from_channels(arguments, variables) if arguments.patterns is None else _from_log(arguments, variables, states)
    )
    if states is not None and states.ndim > 1:
        entries = inputs.channels.batch_shape[-1] if inputs.shared else "no such axis"
        if entries != len(states):
            raise ValueError(
                f"{len(states)} frequencies need channels with an axis s of that length, but they have {entries}"
            )
    if arguments.grid is not None and arguments.grid[0] * arguments.grid[1] != inputs.channels.elements:
        raise ValueError(
            f"--grid has {arguments.grid[0] * arguments.grid[1]} elements, but N={inputs.channels.elements}"
        )
    options = inputs.options | ({} if states is None else {"states": states})
    return inputs._replace(options=options, report=listing + inputs.report)


def _variables(arguments: argparse.Namespace) -> dict[str, str | None]:
    return {name: getattr(arguments, name) for name in ("stuck", "start", "groups")} | {
        "weights": arguments.weights_name
    }


def _states(arguments: argparse.Namespace) -> tuple[np.ndarray | None, str]:
    """Those that were typed or are in files of their own, and for the second a report."""
    if arguments.states_from is None:
        typed = None if arguments.states is None else typed_states(arguments.states)
        return None if typed is None else np.array(typed), ""
    given = {name: getattr(arguments, name) for name in ("frequency", "parameter", "metal", "empty", "max_gb")}
    states, report = read_states(arguments.states_from, **given, units=arguments.units or ())
    return states.numpy().ravel() if states.numel() == states.shape[-1] else states.numpy(), f"{report}\n"


def _from_channels(arguments: argparse.Namespace, variables: dict[str, str | None]) -> Inputs:
    given = {"noise_power": arguments.noise_dbm, "power": arguments.power_dbm}
    given = {name: None if dbm is None else dbm_to_watts(dbm) for name, dbm in given.items()}
    reading = (
        {name: getattr(arguments, name) for name in LINKS},
        arguments.direct_row,
        arguments.conjugate,
        arguments.max_gb,
    )
    loaded = load(input_files(arguments), Wishes(*reading, given, variables, arguments.discrete, arguments.grid))
    return Inputs(loaded.channels, loaded.companions, loaded.report, loaded.shared)


def _from_log(arguments: argparse.Namespace, variables: dict[str, str | None], states: np.ndarray | None) -> Inputs:
    """The answer is for the transmit power of the log, which --power-dbm states."""
    if states is not None and states.ndim > 1:
        raise ValueError("a log was taken at one frequency, so give one --frequency")
    levels = vars(arguments).get("levels") if states is None else len(states)
    names = arguments.patterns, arguments.readings_dbm or arguments.readings, bool(arguments.readings_dbm)
    log = load_log(input_files(arguments), LogWishes(*names, levels, arguments.grid, arguments.max_gb, variables))
    options = dict(log.companions)
    power = dbm_to_watts(DEFAULT_POWER_DBM if arguments.power_dbm is None else arguments.power_dbm)
    per_watt = log.readings / (power**0.5 if np.iscomplexobj(log.readings) else power)
    states = options.get("states", states)
    surface: dict[str, Any] = {"levels": levels} if states is None else {"states": states}
    estimate = estimate_channels(log.indices, per_watt, **surface, noise_power=_noise(arguments, log))
    options["groups"] = _joined_groups(estimate.groups.numpy(), options.get("groups"))
    options["stuck"] = _joined_stuck(estimate.stuck.numpy(), options.get("stuck"))
    return Inputs(estimate.channels, options | {"power": power}, log.report, log=log, estimate=estimate)


def _noise(arguments: argparse.Namespace, log: Log) -> float:
    """Where it cannot change the setting and was not given, that of a typical reading stands in."""
    if arguments.noise_dbm is not None:
        return dbm_to_watts(arguments.noise_dbm)
    # With one antenna, equal SINRs rise and fall with sum_u 1 / |h_u|^2 at any noise.
    users, antennas = (*log.readings.shape[1:], 1)[:2]
    equal = antennas == 1 and arguments.objective == "max-min" and not (arguments.weights or arguments.weights_name)
    if arguments.objective == "min-power" or not (users == 1 or equal):
        raise ValueError("the noise power can change this answer, so add --noise-dbm")
    watts = abs(log.readings) ** 2 if np.iscomplexobj(log.readings) else log.readings
    return float(np.median(heard)) if len(heard := watts[np.isfinite(watts) & (watts > 0)]) else 1.0


def _joined_groups(found: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    """Elements take one index if they moved together in the log, or are in one of the user's groups."""
    while given is not None:
        before = found
        for labels in (np.unique(given, return_inverse=True)[1], before):
            lowest = np.full(len(found), len(found))
            np.minimum.at(lowest, labels, found)
            found = lowest[labels]
        if np.array_equal(found, before):
            break
    return found


def _joined_stuck(found: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    if given is None:
        return found
    if len(clashes := np.flatnonzero((found >= 0) & (given >= 0) & (found != given))):
        raise ValueError(f"--stuck fixes element {clashes[0]} at another code than the only one that it had in the log")
    return np.where(given == -1, found, given)
