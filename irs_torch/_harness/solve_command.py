"""`irs-solve`. Torch is imported only after the arguments are parsed, so that --help answers at once."""

import argparse
import contextlib
import importlib.util
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._atomic import check_writable
from .._progress import watched
from .._version import __version__
from .launch import HINT
from .typed_states import EXAMPLE, joined, typed_states

if TYPE_CHECKING:
    from .._data.files import Loaded
    from .._model import Objective, Solution

OBJECTIVE_NAMES = {"max-min": "max_min_sinr", "sum-rate": "weighted_sum_rate", "min-power": "min_power"}
LOUDEST_TARGET = 300  # dB
LINKS = {
    "direct": "base station to users, axes u and m; may be absent, or 'none'",
    "bs_irs": "base station to surface, axes n and m",
    "irs_user": "surface to users, axes u and n",
    "cascaded": "instead of the last two: axes u, n and m, with a row for each element",
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_intermixed_args(joined(sys.argv[1:] if argv is None else argv))
    if "levels" not in arguments and arguments.states is None and arguments.trained is None:
        parser.error("the following arguments are required: --levels or --states")
    if "levels" in arguments and arguments.states is not None:
        parser.error("give --levels or --states, not both: the states have their own K")
    with _plain_errors():
        _choose_targets(arguments)
        _choose_solver(arguments)
        _check_outputs(arguments)
        _solve(arguments)


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """End with one line in place of a traceback."""
    try:
        yield
    except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        sys.exit(f"irs-solve: {error}")
    except MemoryError:
        sys.exit("irs-solve: there is not enough memory; split the batch")
    except KeyboardInterrupt:
        print("irs-solve: interrupted", file=sys.stderr)
        sys.exit(130)


class _LastWins(argparse.Action):
    """Of a repeated flag the last counts, so that a script can override its defaults, but not in silence."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        seen = vars(namespace).setdefault("seen", {})
        if flag is not None and seen.setdefault(self.dest, values) != values:
            print(f"irs-solve: {flag} is given more than once, and only the last one counts.", file=sys.stderr)
        setattr(namespace, self.dest, values)


class _Compile(argparse.Action):
    """Like --version, it needs no other argument and ends the run."""

    def __call__(self, parser: Any, *_: Any) -> None:
        from .._kernels import compile_all

        with _plain_errors():
            folders = compile_all()
            if None in folders:
                raise OSError("the compiled solver could not be stored")
        print(f"The solver is compiled for this processor, in {' and '.join(sorted(map(str, folders)))}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="irs-solve",
        description="Choose the surface's phases and the precoder for each channel in a file. "
        "The users receive (direct + (irs_user * x) @ bs_irs) @ precoder; nothing is conjugated.",
    )
    parser.register("action", None, _LastWins)
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help=".npz, .npy, .mat, HDF5 or .pt; several are read as one")
    hint = "phases an element, 2 to 1024, or 'continuous' (or give --states, or --trained)"
    add("--levels", default=argparse.SUPPRESS, type=_levels, metavar="K", help=hint)
    hint = f"in place of --levels, what an element can reflect: a variable, with k for its states, or as in {EXAMPLE}"
    add("--states", metavar="NAME[:AXES]|VALUES", help=hint)
    add("--groups", metavar="NAME", help="a label for each element; those with one label take one index")
    add("-o", "--output", required=True, type=Path, metavar="OUT", help=".npz, .mat, or .csv for the indices alone")
    add("--plot", nargs="?", const=True, type=Path, metavar="IMAGE", help="draw the answer (default: OUT as .png)")
    add("--compile", action=_Compile, nargs=0, help="compile the solver for every kind of problem now, and exit")
    add("--version", action="version", version=__version__)

    hint = "AXES are letters from b (batch), u (users), m (antennas) and n (elements), as in --direct Hd:umb. "
    hint += "The entries of an axis s, such as subcarriers, share one setting of the surface. "
    hint += "An axis r holds the antennas of each user. "
    hint += "A NAME may be run.Hd, or a cell such as 'links{1}'. "
    hint += "To stack the users of several variables, repeat --direct, --irs-user or --cascaded."
    add = parser.add_argument_group("reading", hint).add_argument
    for link, meaning in LINKS.items():
        add(f"--{link.replace('_', '-')}", action="append", default=[], metavar="NAME[:AXES]", help=meaning)
    hint = "the row of --cascaded that is the direct link (default: first, or none with --direct)"
    add("--direct-row", choices=("first", "last", "none"), help=hint)
    add("--conjugate", action="append", default=[], metavar="NAME", help="conjugate this variable; may repeat")
    add("--c", "--co", dest="conjugate", action="append", help=argparse.SUPPRESS)  # --compile would make them ambiguous
    add("--max-gb", type=float, default=8.0, metavar="GB", help="refuse arrays that declare more (default: 8)")

    add = parser.add_argument_group("solving", "A flag wins over the file, whose powers are in watts.").add_argument
    add("--power-dbm", type=float, metavar="DBM", help="transmit power (default: the file's power, or else 30)")
    add("--noise-dbm", type=float, metavar="DBM", help="noise power (required unless the file has noise_power)")
    add("--effort", default="balanced", help="fast, balanced (default) or thorough")
    add("--method", default="auto", help="auto (default), hull, unrolled, paper, gda, riemannian, exhaustive or random")
    add("--trained", type=Path, metavar="FILE", help="in place of a method, the layer in this weights.json")
    add("--t", dest="trained", type=Path, help=argparse.SUPPRESS)  # --targets-db would make it ambiguous
    add("--objective", choices=OBJECTIVE_NAMES, help="default: max-min, or that of --trained")
    add("--weights", nargs="+", type=_numbers, metavar="W", help="a positive weight for each user, as in 1,1,2")
    hint = "spend the least power that gives these SINRs, one for all or one for each user; --power-dbm is the ceiling"
    add("--targets-db", nargs="+", type=_numbers, metavar="DB", help=hint)
    hint = "for each user with several antennas (default: for the sum rate as many as fit, and otherwise 1)"
    add("--streams", type=int, metavar="L", help=hint)
    add("--stuck", metavar="NAME[:AXES]", help="for each element the index that it is fixed at, from 0, or else -1")
    add("--start", metavar="NAME[:AXES]", help="indices to start from, from 0; for continuous phases, coefficients")
    add("--sta", dest="start", help=argparse.SUPPRESS)  # an abbreviation that --states would make ambiguous
    add("--seed", type=int, default=0, help="default: 0")
    return parser


def _levels(text: str) -> int | None:
    if text.lower() in ("continuous", "none"):
        return None
    if not text.isdecimal() or not 2 <= int(text) <= 1024:
        raise argparse.ArgumentTypeError(f"must be from 2 to 1024, or 'continuous', not {text!r}")
    return int(text)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers, one for each user, not {text!r}") from None


def _choose_targets(arguments: argparse.Namespace) -> None:
    """--targets-db and the objective min-power go together."""
    if arguments.targets_db is None:
        if arguments.objective == "min-power":
            raise ValueError("--objective min-power needs --targets-db")
        return
    if arguments.objective not in (None, "min-power") or arguments.weights is not None:
        raise ValueError("--targets-db asks for the least power, so leave out --objective and --weights")
    decibels = [target for group in arguments.targets_db for target in group]
    if not decibels or not all(target < LOUDEST_TARGET for target in decibels):
        raise ValueError(f"--targets-db must be numbers below {LOUDEST_TARGET} dB, got {decibels}")
    arguments.objective, arguments.targets = "min-power", [10 ** (target / 10) for target in decibels]


def _choose_solver(arguments: argparse.Namespace) -> None:
    """Set `solver`, and take what no flag gave from the trained layer, if any."""
    arguments.solver = arguments.method
    arguments.weights = arguments.weights and [weight for group in arguments.weights for weight in group]
    if arguments.trained is None:
        arguments.objective = arguments.objective or "max-min"
        return
    if arguments.method != "auto" or arguments.effort != "balanced":
        raise ValueError("--trained takes the place of a method, so leave out --method and --effort")
    from .._unrolling import ConvexHullGDA

    layer = arguments.solver = ConvexHullGDA.load(arguments.trained)
    if arguments.states is None and vars(arguments).setdefault("levels", layer.levels) != layer.levels:
        raise ValueError(f"{arguments.trained} was made for --levels {layer.levels or 'continuous'}")
    arguments.method = "trained"
    trained_for = {name: flag for flag, name in OBJECTIVE_NAMES.items()}.get(layer.objective.name, layer.objective.name)
    arguments.objective = arguments.objective or trained_for
    if arguments.weights is None and arguments.objective == trained_for and layer.objective.weights is not None:
        arguments.weights = layer.objective.weights.tolist()
    weighted = "" if arguments.weights is None else f" with weights {arguments.weights}"
    print(f"Using {arguments.trained}: {layer.steps} layers, levels {layer.levels}, {arguments.objective}{weighted}.")


def _discrete(arguments: argparse.Namespace) -> bool:
    return arguments.states is not None or arguments.levels is not None


def _check_outputs(arguments: argparse.Namespace) -> None:
    outputs = [(arguments.output, (".npz", ".mat", ".csv"))]
    if arguments.output.suffix.lower() == ".csv" and not _discrete(arguments):
        raise ValueError("continuous phases have no indices for a .csv; write .npz or .mat")
    if arguments.plot:
        if importlib.util.find_spec("matplotlib") is None:
            raise ValueError(f"--plot needs matplotlib, from the harness extra. {HINT}")
        arguments.plot = arguments.output.with_suffix(".png") if arguments.plot is True else arguments.plot
        outputs.append((arguments.plot, (".png", ".pdf", ".svg")))
    inputs = [file for file in (*arguments.files, arguments.trained) if file is not None and file.exists()]
    for path, suffixes in outputs:
        if path.exists() and any(path.samefile(file) for file in inputs):
            raise ValueError(f"{path} is an input file, which is never replaced")
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
        check_writable(path)


def _load(arguments: argparse.Namespace) -> "Loaded":
    from .._data.files import Wishes, load
    from .._model import dbm_to_watts

    typed = None if arguments.states is None else typed_states(arguments.states)
    given = {"noise_power": arguments.noise_dbm, "power": arguments.power_dbm}
    given = {name: None if dbm is None else dbm_to_watts(dbm) for name, dbm in given.items()}
    variables = ["stuck", "start", "groups"] + ["states"] * (typed is None)
    links, per_element = ({name: getattr(arguments, name) for name in names} for names in (LINKS, variables))
    reading = links, arguments.direct_row, arguments.conjugate, arguments.max_gb
    loaded = load(arguments.files, Wishes(*reading, given, per_element, _discrete(arguments)))
    loaded.companions.update({} if typed is None else {"states": typed})
    return loaded


def _objective(arguments: argparse.Namespace) -> "Objective":
    """That of a trained layer keeps its own parameters, but for the weights."""
    from .._model import OBJECTIVES, MinPower, plain_parameters

    if arguments.targets_db is not None:
        return MinPower(arguments.targets)
    name, trained = OBJECTIVE_NAMES.get(arguments.objective, arguments.objective), arguments.trained is not None
    own = plain_parameters(arguments.solver.objective) if trained and arguments.solver.objective.name == name else {}
    return OBJECTIVES[name](**own | {"weights": arguments.weights})


def _solve(arguments: argparse.Namespace) -> None:
    import numpy as np

    from .._data.files import save_solution
    from .._methods import solve
    from .._model import DoubtfulShapeWarning, Polygon, describe_bad_samples, has_precoder

    objective, loaded = _objective(arguments), _load(arguments)
    channels, states = loaded.channels, loaded.companions.get("states")
    print(loaded.report, flush=True)

    settings: dict[str, Any] = {name: getattr(arguments, name) for name in ("method", "effort", "seed")}
    settings |= {"levels": arguments.levels} if states is None else {"states": np.asarray(states, complex)}
    settings |= {"shared_axis": -1} if loaded.shared else {}
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*samples were not solved")  # the summary says so
        warnings.filterwarnings("ignore", category=DoubtfulShapeWarning)  # the reader knew each axis by its letter
        warnings.showwarning = lambda message, *_, **__: print(f"irs-solve: {message}", file=sys.stderr)  # type: ignore[assignment]
        options = loaded.companions | settings | {"method": arguments.solver, "streams": arguments.streams}
        solution = solve(channels, objective=objective, progress=watched(sys.stderr), **options)
    seconds, trouble = time.perf_counter() - start, describe_bad_samples(solution.status)
    if not has_precoder(solution.status).any():
        raise ValueError(trouble or "the batch is empty")

    levels = arguments.levels if states is None else np.shape(states)[-1]
    settings |= {"levels": levels or 0, "objective": arguments.objective, "reading": loaded.report}
    settings |= {name: loaded.companions[name] for name in ("power", "groups") if name in loaded.companions}
    settings |= {"noise_power": channels.noise_power.numpy(), "weights": arguments.weights or [1.0] * channels.users}
    settings |= {"shared_axis": solution.status.ndim - 1} if loaded.shared else {}
    settings |= {} if arguments.targets_db is None else {"targets": np.broadcast_to(arguments.targets, channels.users)}
    save_solution(arguments.output, solution, settings)
    _summarise(solution, objective, loaded.shared, seconds)
    if trouble:
        print(f"irs-solve: {trouble} (counting from 0).", file=sys.stderr)
    print(f"Wrote {arguments.output}")
    if arguments.plot:
        from .solution_plot import plot_solution

        table = settings.get("states", levels and Polygon(levels).vertices.numpy())
        plot_solution(solution, table, loaded.shared, arguments.plot)
        print(f"Wrote {arguments.plot}")


def _summarise(solution: "Solution", objective: "Objective", shared: bool, seconds: float) -> None:
    solved = solution.status == 0
    worst, value = solution.min_sinr_db[solved], objective.value(solution.sinr)[solved]
    print(f"Solved {solved.sum()} of {solved.numel()} channels in {seconds:.2f} s.")
    if objective.name == OBJECTIVE_NAMES["min-power"]:
        return _summarise_power(solution, objective)
    print(f"Min SINR: mean {worst.mean():.2f} dB, from {worst.min():.2f} to {worst.max():.2f} dB.")
    if objective.name == OBJECTIVE_NAMES["sum-rate"]:
        print(f"Weighted sum rate: mean {value.mean():.2f} bit/s/Hz.")
    if shared:
        rate = value if objective.name == OBJECTIVE_NAMES["sum-rate"] else (1 + value).log2()
        print(f"Mean rate: {rate.mean():.2f} bit/s/Hz, with one setting for every {solved.shape[-1]} channels.")


def _summarise_power(solution: "Solution", objective: "Objective") -> None:
    from .._model import Status

    if len(dbm := 10 * solution.power[solution.status == Status.OK].log10() + 30):
        print(f"Power: mean {dbm.mean():.2f} dBm, from {dbm.min():.2f} to {dbm.max():.2f} dBm.")
    if len(missed := objective.loss(solution.sinr)[solution.status == Status.INFEASIBLE]):
        shortfall = f"{missed.min():.2f} to {missed.max():.2f} dB"
        print(f"At the ceiling, {len(missed)} miss the targets by {shortfall}. The nearest miss is saved.")
