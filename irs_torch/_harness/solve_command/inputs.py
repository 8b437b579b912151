"""Read what the flags name: the states, and channels or a log from which to estimate them."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._files import BudgetWishes, Condition, Wishes, as_conditions, check_applied, load
from ..._laboratory import Estimate, estimate_channels
from ..._laboratory.logs import Codebook, Log, LogWishes, load_log
from ..._laboratory.states import read_states, table_reader
from ..._model import ChannelForm, EstimatedChannels, dbm_to_watts, trusted_shapes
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
    texts = *_variables(arguments).values(), arguments.watts, arguments.cells, *arguments.variances.values()
    named = [Path(text) for text in texts if text]
    return [
        *arguments.files,
        *(path for path in named if path.suffix.lower() in (".csv", ".tsv", ".txt", ".hex") and path.is_file()),
    ]


def read_inputs(arguments: argparse.Namespace, announce: Callable[[str], None]) -> Inputs:
    """It announces how they were read as soon as that is known, which for a log is long before its fit ends."""
    where = as_conditions(arguments.where)
    states, listing = _states(arguments, where)
    variables = _variables(arguments) | {"states": arguments.states if states is None else None}
    if arguments.patterns is not None:
        log = _read_log(arguments, variables, states, where)
        announce(listing + log.report)
        return _from_log(arguments, log, states)._replace(report=listing + log.report)
    check_applied(where)
    inputs = _from_channels(arguments, variables, states)
    _check_band(states, inputs.channels.batch_shape[-1] if inputs.shared else None)
    if arguments.grid is not None and arguments.grid[0] * arguments.grid[1] != inputs.channels.elements:
        raise ValueError(
            f"--grid has {arguments.grid[0] * arguments.grid[1]} elements, but N={inputs.channels.elements}"
        )
    options = inputs.options | ({} if states is None else {"states": states})
    announce(listing + inputs.report)
    return inputs._replace(options=options, report=listing + inputs.report)


def _check_band(states: np.ndarray | None, entries: int | None) -> None:
    if states is not None and states.ndim > 1 and entries != len(states):
        raise ValueError(
            f"{len(states)} frequencies need channels with an axis s of that length, "
            f"but they have {entries or 'no such axis'}"
        )


def _variables(arguments: argparse.Namespace) -> dict[str, str | None]:
    return {name: getattr(arguments, name) for name in ("stuck", "start", "groups")} | {
        "weights": arguments.weights_name
    }


def _states(arguments: argparse.Namespace, where: Sequence[Condition]) -> tuple[np.ndarray | None, str]:
    """Those that were typed or are in files of their own, and for the second a report."""
    if arguments.states_from is None:
        typed = None if arguments.states is None else typed_states(arguments.states)
        return None if typed is None else np.array(typed), ""
    if arguments.patterns is not None:  # a column's number is then the log's
        where = [condition for condition in where if not condition.column.isdecimal()]
    tables = table_reader(arguments.parameter, arguments.units or (), arguments.magnitude, arguments.phase, where)
    references = arguments.metal, arguments.empty
    states, report = read_states(arguments.states_from, arguments.frequency, *references, tables, arguments.max_gb)
    return states.numpy().ravel() if states.numel() == states.shape[-1] else states.numpy(), f"{report}\n"


def _levels(arguments: argparse.Namespace, states: np.ndarray | None) -> int | None:
    """K, unless the phases are continuous or the states are a variable."""
    return vars(arguments).get("levels") if states is None else states.shape[-1]


def _from_channels(
    arguments: argparse.Namespace, variables: dict[str, str | None], states: np.ndarray | None
) -> Inputs:
    given = {"noise_power": arguments.noise_dbm, "power": arguments.power_dbm}
    given = {name: None if dbm is None else dbm_to_watts(dbm) for name, dbm in given.items()}
    limits = arguments.budget, arguments.watts, arguments.station_antennas, arguments.cells
    budget = BudgetWishes(*limits, arguments.variances)
    wishes = Wishes(
        links={name: getattr(arguments, name) for name in LINKS},
        direct_row=arguments.direct_row,
        conjugate=arguments.conjugate,
        max_gb=arguments.max_gb,
        given=given,
        per_element=variables,
        discrete=arguments.discrete,
        levels=_levels(arguments, states),
        grid=arguments.grid,
        budget=budget,
        needs_power=arguments.targets is None,
    )
    loaded = load(input_files(arguments), wishes)
    return Inputs(loaded.channels, loaded.companions, loaded.report, loaded.shared)


def _read_log(
    arguments: argparse.Namespace,
    variables: dict[str, str | None],
    states: np.ndarray | None,
    where: Sequence[Condition],
) -> Log:
    wishes = LogWishes(
        patterns=arguments.patterns,
        readings=arguments.readings_dbm or arguments.readings,
        in_dbm=bool(arguments.readings_dbm),
        levels=_levels(arguments, states),
        grid=arguments.grid,
        max_gb=arguments.max_gb,
        per_element=variables,
        codebook=None if arguments.codebook is None else Codebook.named(arguments.codebook),
        where=where,
    )
    log = load_log(input_files(arguments), wishes)
    check_applied(where)
    if states is not None and states.ndim > 1 and not log.band:
        raise ValueError("this log was taken at one frequency, so give one --frequency")
    _check_band(states, len(log.readings))
    return log


def _from_log(arguments: argparse.Namespace, log: Log, states: np.ndarray | None) -> Inputs:
    """The answer is for the transmit power of the log, which --power-dbm states. Without that, it counts as 1 W."""
    options = log.companions | ({} if states is None else {"states": states})
    power = 1.0 if arguments.power_dbm is None else dbm_to_watts(arguments.power_dbm)
    noise = _noise(arguments, log)
    if arguments.power_dbm is None and arguments.targets is not None:
        raise ValueError("the least power follows from that with which the log was taken, so add --power-dbm")
    per_watt = log.readings / (power**0.5 if np.iscomplexobj(log.readings) else power)
    surface = {"states": options["states"]} if "states" in options else {"levels": arguments.levels}
    with trusted_shapes():  # the reader knew each axis by its letter
        estimate = estimate_channels(log.indices, per_watt, **surface, noise_power=noise)
    options["groups"] = _joined_groups(estimate.groups.numpy(), options.get("groups"))
    options["stuck"] = _joined_stuck(estimate.stuck.numpy(), options.get("stuck"))
    if isinstance(estimate.channels, EstimatedChannels):  # so that the answer's file has them too
        options["error_variance"] = estimate.error_variance
    return Inputs(estimate.channels, options | {"power": power}, log.report, log.band, log, estimate)


def _noise(arguments: argparse.Namespace, log: Log) -> float:
    """Where it cannot change the setting and was not given, that of a typical reading stands in."""
    if arguments.noise_dbm is not None:
        return dbm_to_watts(arguments.noise_dbm)
    # With one antenna, equal SINRs rise and fall with sum_u 1 / |h_u|^2 at any noise.
    users, antennas = (*log.readings.shape[1:], 1)[:2]
    equal = antennas == 1 and arguments.objective == "max-min" and not (arguments.weights or arguments.weights_name)
    if arguments.objective == "min-power" or log.band or not (users == 1 or equal):
        raise ValueError("the noise power can change this answer, so add --noise-dbm")
    watts = abs(log.readings) ** 2 if np.iscomplexobj(log.readings) else log.readings
    return float(np.median(heard)) if len(heard := watts[np.isfinite(watts) & (watts > 0)]) else 1.0


def _joined_groups(found: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    """Elements take one index if they moved together in the log, or are in one of the user's groups."""
    if given is None:
        return found
    # A graph with a node for each group of either kind, and an edge for each element.
    others = len(found) + np.unique(given, return_inverse=True)[1]
    graph = coo_array((np.ones(len(found)), (found, others)), shape=(2 * len(found), 2 * len(found)))
    return connected_components(graph, directed=False)[1][found].astype(np.int64)


def _joined_stuck(found: np.ndarray, given: np.ndarray | None) -> np.ndarray:
    if given is None:
        return found
    if len(clashes := np.flatnonzero((found >= 0) & (given >= 0) & (found != given))):
        raise ValueError(f"--stuck fixes element {clashes[0]} at another code than the only one that it had in the log")
    return np.where(given == -1, found, given)
