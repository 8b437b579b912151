"""What `irs-solve` does with its flags: read, solve, write and report."""

import argparse
import contextlib
import functools
import importlib.util
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._atomic import check_writable
from ..._files import budget_records, flag, save_solution
from ..._laboratory.logs import Codebook
from ..._methods import solve
from ..._model import (
    OBJECTIVES,
    Asked,
    Feature,
    MinPower,
    Objective,
    Polygon,
    Solution,
    Status,
    UnsupportedError,
    as_states,
    describe_bad_samples,
    has_precoder,
    plain_parameters,
    trusted_shapes,
)
from ..._progress import watched
from ..launch import HINT
from .flags import OBJECTIVE_NAMES
from .inputs import Inputs, input_files, read_inputs
from .log_answer import FittedLog
from .summary import explain_doubt, summarise, summarise_log
from .trained import trained_layer


def run(arguments: argparse.Namespace) -> None:
    _choose_solver(arguments)
    _check_outputs(arguments)
    inputs = read_inputs(arguments, functools.partial(print, flush=True))
    objective = _objective(arguments, inputs.options.pop("weights", arguments.weights))

    states = inputs.options.get("states")
    settings: dict[str, Any] = {name: getattr(arguments, name) for name in ("method", "effort", "seed")}
    settings |= {"levels": arguments.levels} if states is None else {"states": np.asarray(states, complex)}
    settings |= {"shared_axis": -1} if inputs.shared else {}
    options = inputs.options | settings | {"method": arguments.solver, "streams": arguments.streams}
    if arguments.certify:
        from . import certification  # whose imports would slow every other call

    start = time.perf_counter()
    try:
        if arguments.certify:
            certification.check_inputs(inputs, objective)
        solution = _solved(inputs, objective, options)
    except UnsupportedError as error:
        raise error.reworded(_as_flags(arguments)) from None
    seconds = time.perf_counter() - start
    if not has_precoder(solution.status).any():
        raise ValueError(describe_bad_samples(solution.status) or "the batch is empty")

    certificate = None
    if arguments.certify:
        with _without_needless_warnings():
            certificate = certification.certified(arguments, inputs, objective, options, solution)
        solution = certificate.solution
        settings |= certification.records(certificate)
    fitted = None
    if inputs.log is not None and inputs.estimate is not None:
        fitted = FittedLog(inputs.log, inputs.estimate, as_states(_table(settings)), options["power"])
        if (pattern := fitted.safer_pattern(solution, objective, options, arguments.trust_fit)) is not None:
            explain_doubt(fitted, solution.reflection, pattern, arguments.trust_fit)
            if not arguments.trust_fit:
                solution = _solved(inputs, objective, options | {"stuck": pattern, "start": None})
        settings |= fitted.watts_under(solution.reflection) | {"explained": inputs.estimate.explained.numpy()}

    settings |= _recorded(arguments, inputs, objective, solution)
    save_solution(arguments.output, solution, settings, arguments.grid)
    solved = (solution.status == Status.OK).sum()
    if fitted is None:
        print(f"Solved {solved} of {solution.status.numel()} channels in {seconds:.2f} s.")
    else:
        summarise_log(fitted, solution.reflection)
    if "noise_power" in settings:
        summarise(solution, objective, inputs.shared)
    if certificate is not None:
        certification.summarise_bound(certificate, objective)
    print(f"Wrote {arguments.output}")
    if arguments.plot:
        _plot(arguments, fitted, solution, settings)
        print(f"Wrote {arguments.plot}")
    if trouble := describe_bad_samples(solution.status):
        if not solved:
            raise ValueError(f"{trouble} (counting from 0).")
        print(f"irs-solve: {trouble} (counting from 0).", file=sys.stderr)


@contextlib.contextmanager
def _without_needless_warnings() -> Iterator[None]:
    with warnings.catch_warnings(), trusted_shapes():  # the reader knew each axis by its letter
        warnings.filterwarnings("ignore", ".*samples were not solved")  # the summary says so
        yield


def _solved(inputs: Inputs, objective: Objective, options: dict[str, Any]) -> Solution:
    with _without_needless_warnings():
        return solve(inputs.channels, objective=objective, progress=watched(sys.stderr), **options)


def _as_flags(arguments: argparse.Namespace) -> Asked:
    """What the user typed for each feature of `solve`."""
    budget = f"--budget {arguments.budget}"
    stations = [name for name in ("station_antennas", "cells") if getattr(arguments, name) is not None]
    if arguments.budget is None:
        budget = flag(stations[0]) if stations else "the links' axis a of stations"
    return {
        Feature.EFFORT: f"--effort {arguments.effort}",
        Feature.ANTENNAS: "the links' axis r of users' antennas",
        Feature.MIN_POWER: "--targets-db",
        Feature.ANY_OBJECTIVE: f"--objective {arguments.objective}",
        Feature.CONTINUOUS: "--levels continuous",
        Feature.START: "--start",
        Feature.STATES: "--states-from" if arguments.states_from else "--states",
        Feature.SHARED: "the links' shared axis s",
        Feature.LIMITS: budget,
        Feature.UPLINK: budget,
        Feature.MEAN_POWER: budget,
        Feature.ERRORS: "--error-variance",
    }


def _choose_solver(arguments: argparse.Namespace) -> None:
    """Set `solver` and `discrete`, and take what no flag gave from the trained layer, if any."""
    arguments.solver, has_states = arguments.method, arguments.states is not None or arguments.states_from is not None
    if arguments.trained is not None:
        _take_trained(arguments, has_states)
    arguments.objective = arguments.objective or "max-min"
    arguments.discrete = has_states or arguments.levels is not None
    if arguments.patterns is not None and not arguments.discrete:
        raise ValueError("the patterns of a log are codes, so the phases cannot be continuous")


def _take_trained(arguments: argparse.Namespace, has_states: bool) -> None:
    if arguments.method != "auto" or arguments.effort != "balanced":
        raise ValueError("--trained takes the place of a method, so leave out --method and --effort")
    layer = arguments.solver = trained_layer(arguments.trained, arguments.network)
    if not has_states and vars(arguments).setdefault("levels", layer.levels) != layer.levels:
        raise ValueError(f"{arguments.trained} was made for --levels {layer.levels or 'continuous'}")
    arguments.method = "trained"
    trained_for = {name: flag for flag, name in OBJECTIVE_NAMES.items()}.get(layer.objective.name, layer.objective.name)
    arguments.objective = arguments.objective or trained_for
    if arguments.objective == "min-power" and arguments.targets is None:
        arguments.targets = plain_parameters(layer.objective)["targets"]
    unweighted = arguments.weights is None and arguments.weights_name is None
    if unweighted and arguments.objective == trained_for and layer.objective.weights is not None:
        arguments.weights = layer.objective.weights.tolist()
    weighted = "" if arguments.weights is None else f" with weights {arguments.weights}"
    print(f"Using {arguments.trained}: {layer.steps} layers, levels {layer.levels}, {arguments.objective}{weighted}.")


def _check_outputs(arguments: argparse.Namespace) -> None:
    outputs: list[tuple[Any, tuple[str, ...]]] = [(arguments.output, (".npz", ".mat", ".csv", ".hex"))]
    if (suffix := arguments.output.suffix.lower()) in (".csv", ".hex") and not arguments.discrete:
        raise ValueError(f"continuous phases have no indices for a {suffix}; write .npz or .mat")
    if arguments.plot:
        if importlib.util.find_spec("matplotlib") is None:
            raise ValueError(f"--plot needs matplotlib, from the harness extra. {HINT}")
        arguments.plot = arguments.output.with_suffix(".png") if arguments.plot is True else arguments.plot
        outputs.append((arguments.plot, (".png", ".pdf", ".svg")))
    read = *input_files(arguments), *(arguments.states_from or ()), arguments.metal, arguments.empty, arguments.trained
    read += () if arguments.codebook is None else (Codebook.named(arguments.codebook).path,)
    inputs = [file for file in read if file is not None and file.exists()]
    for path, suffixes in outputs:
        if path.exists() and any(path.samefile(file) for file in inputs):
            raise ValueError(f"{path} is an input file, which is never replaced")
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
        check_writable(path)


def _objective(arguments: argparse.Namespace, weights: Any) -> Objective:
    """That of a trained layer keeps its own parameters, but for the weights."""
    if arguments.targets is not None:
        return MinPower(arguments.targets)
    name, trained = OBJECTIVE_NAMES.get(arguments.objective, arguments.objective), arguments.trained is not None
    own = plain_parameters(arguments.solver.objective) if trained and arguments.solver.objective.name == name else {}
    return OBJECTIVES[name](**own | {"weights": weights})


def _recorded(
    arguments: argparse.Namespace, inputs: Inputs, objective: Objective, solution: Solution
) -> dict[str, Any]:
    """What the file holds beside the answer and the options of `solve`."""
    options, users = inputs.options, inputs.channels.users
    levels = np.shape(options["states"])[-1] if "states" in options else arguments.levels
    found = {"levels": levels or 0, "objective": arguments.objective, "reading": inputs.report}
    found |= {"groups": options["groups"]} if "groups" in options else {}
    found |= budget_records(options["power"], options.get("error_variance"), inputs.channels)
    found["weights"] = np.ones(users) if objective.weights is None else objective.weights.numpy()
    if inputs.log is None or arguments.noise_dbm is not None:
        found["noise_power"] = inputs.channels.noise_power.numpy()
    if inputs.shared:
        found["shared_axis"] = solution.status.ndim - 1
    if arguments.targets is not None:
        found["targets"] = np.broadcast_to(arguments.targets, users)
    return found


def _table(settings: dict[str, Any]) -> Any:
    return settings.get("states", Polygon(settings["levels"]).vertices.numpy() if settings.get("levels") else None)


def _plot(
    arguments: argparse.Namespace, fitted: FittedLog | None, solution: Solution, settings: dict[str, Any]
) -> None:
    from .solution_plot import (
        plot_log,  # Matplotlib is optional
        plot_solution,
    )

    if fitted is None:
        return plot_solution(solution, _table(settings), "shared_axis" in settings, arguments.plot)
    plot_log(fitted.powers(solution.reflection), arguments.plot)
