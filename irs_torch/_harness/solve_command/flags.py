"""The flags of `irs-solve`, and all that can be checked of them without torch."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._version import __version__
from .errors import plain_errors
from .typed_states import EXAMPLE

OBJECTIVE_NAMES = {"max-min": "max_min_sinr", "sum-rate": "weighted_sum_rate", "min-power": "min_power"}
BUDGETS = "total", "per-antenna", "per-station", "uplink", "mean"
LOUDEST_TARGET = 300  # dB
LINKS = {
    "direct": "base station to users, axes u and m; may be absent, or 'none'",
    "bs_irs": "base station to surface, axes n and m",
    "irs_user": "surface to users, axes u and n",
    "cascaded": "instead of the last two: axes u, n and m, with a row for each element",
}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments = parser.parse_intermixed_args(_with_negative_values(sys.argv[1:] if argv is None else argv))
    surfaces = ["levels" in arguments, arguments.states is not None, arguments.states_from is not None]
    if not any(surfaces) and arguments.trained is None:
        parser.error("the following arguments are required: --levels or --states, or else --states-from")
    if arguments.network is not None and arguments.trained is None:
        parser.error("--network names the class of the network in a weights file. Add --trained FILE")
    if sum(surfaces) > 1:
        parser.error("give --levels or --states, not both: the states have their own K. So does --states-from")
    with plain_errors():
        _check_companions(arguments)
        _choose_weights(arguments)
        _choose_targets(arguments)
        _choose_variances(arguments)
    return arguments


def _with_negative_values(words: Sequence[str]) -> list[str]:
    """A command line in which argparse takes no value with a minus for a flag."""
    result: list[str] = []
    flag = ""
    for word in words:
        negative = re.match(r"-(\d|\.|inf|j)", word.lower())
        if negative and result[-1:] == ["--states"]:
            word = f"{result.pop()}={word}"
        elif negative and len(flag) > 3 and "--targets-db".startswith(flag):
            word = f" {word}"  # not tied to the flag, since more may follow
        elif word.startswith("-") and flag != "--":
            flag = word
        result.append(word)
    return result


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
        from ..._kernels import compile_all

        with plain_errors():
            folders = compile_all()
            if None in folders:
                raise OSError("the compiled solver could not be stored")
        print(f"The solver is compiled for this processor, in {' and '.join(sorted(map(str, folders)))}")
        parser.exit()


class _MatlabFolder(argparse.Action):
    def __call__(self, parser: Any, *_: Any) -> None:
        print(Path(__file__).resolve().parents[2] / "matlab")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="irs-solve",
        description="Choose the surface's phases and the precoder for each channel in a file. "
        "The users receive (direct + (irs_user * x) @ bs_irs) @ precoder; nothing is conjugated.",
    )
    parser.register("action", None, _LastWins)
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help=".npz, .npy, .mat, HDF5, .pt, or a log as text; several are read as one",
    )
    hint = "phases an element, 2 to 1024, or 'continuous' (or give --states, or --trained)"
    add("--levels", default=argparse.SUPPRESS, type=_levels, metavar="K", help=hint)
    hint = f"in place of --levels, what an element can reflect: a variable, with k for its states, or as in {EXAMPLE}"
    add("--states", metavar="NAME[:AXES]|VALUES", help=hint)
    add(
        "--groups",
        metavar="NAME",
        help="a label for each element, in a row or a grid; those with one label take one index",
    )
    add("--grid", type=_grid, metavar="ROWSxCOLUMNS", help="the board's shape, in which a .csv is then written")
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT",
        help=".npz, .mat, or for the codes alone .csv or .hex",
    )
    add(
        "--plot",
        nargs="?",
        const=True,
        type=Path,
        metavar="IMAGE",
        help="draw the answer, or a log against its fit (default: OUT as .png)",
    )
    add("--compile", action=_Compile, nargs=0, help="compile the solver for every kind of problem now, and exit")
    add("--matlab-folder", action=_MatlabFolder, nargs=0, help="print the folder of irs_solve.m for addpath, and exit")
    add("--version", action="version", version=__version__)

    hint = "AXES are letters from b (batch), u (users), m (antennas) and n (elements), as in --direct Hd:umb. "
    hint += "The entries of an axis s, such as subcarriers, share one setting of the surface. "
    hint += "An axis r holds the antennas of each user. An axis a holds stations, and m then the antennas of each. "
    hint += (
        "An axis i holds surfaces, and n then the elements of each. An axis c holds the real and the imaginary part. "
    )
    hint += "A NAME may be run.Hd, a cell such as 'links{1}', or RE+IM for two real variables. "
    hint += "To stack the users of several variables, repeat --direct, --irs-user or --cascaded."
    add = parser.add_argument_group("reading", hint).add_argument
    for link, meaning in LINKS.items():
        add(f"--{link.replace('_', '-')}", action="append", default=[], metavar="NAME[:AXES]", help=meaning)
    hint = "the row of --cascaded that is the direct link (needed unless the first stands out, or with --direct)"
    add("--direct-row", choices=("first", "last", "none"), help=hint)
    hint = "conjugate this variable, or 'none'; may repeat. Needed where a link is transposed, as with users in columns"
    add("--conjugate", action="append", default=[], metavar="NAME", help=hint)
    add("--max-gb", type=float, default=8.0, metavar="GB", help="refuse arrays that declare more (default: 8)")

    hint = "In place of channels: the patterns that were tried, and what was received under each. A NAME is a column "
    hint += (
        "of a table or its number from 1, several columns as in 'bit*' or 2-17, a variable, or a whole file of text."
    )
    add = parser.add_argument_group("a log", hint).add_argument
    add("--patterns", metavar="NAME", help="hexadecimal words, strings of digits, or the rows of a matrix")
    hint = "the patterns are numbers or angles that point into this file; NAME is its column or variable of patterns"
    add("--codebook", metavar="FILE[:NAME]", help=hint)
    hint = "the received powers in dBm; repeat it for more users. For a frequency sweep under each pattern, NAME:ts"
    add("--readings-dbm", action="append", metavar="NAME[:AXES]", help=hint)
    add(
        "--readings",
        action="append",
        metavar="NAME[:AXES]",
        help="or in watts, or complex samples with the axes t, s, u, m",
    )
    hint = "only these rows of a log or a table of states, or with s=1 the first point of a sweep; may repeat"
    add("--where", action="append", default=[], metavar="COLUMN=VALUE", help=hint)
    hint = "write the fit's answer even where it may be worse than the log's best pattern, which is otherwise written"
    add("--trust-fit", action="store_true", help=hint)

    add = parser.add_argument_group("measured states", "In place of --levels.").add_argument
    hint = "a Touchstone file for each code, in the order of the codes, or one table of magnitude and phase"
    add("--states-from", nargs="+", action="extend", type=Path, metavar="FILE", help=hint)
    hint = "at which to take them, as in 5.3GHz; for an axis s several, or FIRST:LAST:COUNT"
    add("--frequency", nargs="+", type=_frequencies, metavar="F", help=hint)
    add("--parameter", metavar="S11", help="which one is the reflection, in files with several ports")
    add("--metal", type=Path, metavar="FILE", help="a metal plate, to normalise by: -(S - empty) / (metal - empty)")
    add("--empty", type=Path, metavar="FILE", help="the same with nothing in its place (default: 0)")
    add("--magnitude", metavar="COLUMN", help="by its name or its number from 1, where the header does not say")
    add("--phase", metavar="COLUMN", help="likewise")
    add("--units", metavar="UNITS", help="for a table that states none: dB or linear, and deg or rad, as in dB,deg")

    add = parser.add_argument_group("solving", "A flag wins over the file, whose powers are in watts.").add_argument
    add(
        "--power-dbm",
        type=float,
        metavar="DBM",
        help="transmit power (required unless the file has it, or it cannot change the answer)",
    )
    add(
        "--noise-dbm",
        type=float,
        metavar="DBM",
        help="noise power (required unless the file has it, or it cannot change the answer to a log)",
    )
    add("--effort", default="balanced", help="fast, balanced (default) or thorough")
    add("--method", default="auto", help="auto (default), hull, unrolled, paper, gda, riemannian, exhaustive or random")
    add("--trained", type=Path, metavar="FILE", help="in place of a method, the layer in this weights.json")
    hint = "if that file holds a network of your own: its class, or a function without arguments that builds it"
    add("--network", metavar="MODULE.NAME", help=hint)
    add("--objective", choices=OBJECTIVE_NAMES, help="default: max-min, or that of --trained")
    add("--weights", nargs="+", metavar="W", help="a positive weight for each user, as in 1,1,2, or a variable")
    hint = "spend the least power that gives these SINRs, one for all or one for each user; --power-dbm is the ceiling"
    add("--targets-db", nargs="+", type=_numbers, metavar="DB", help=hint)
    hint = "for each user with several antennas (default: for the sum rate as many as fit, and otherwise 1)"
    add("--streams", type=int, metavar="L", help=hint)
    add(
        "--stuck",
        metavar="NAME[:AXES]",
        help="for each element, in a row or a grid, its fixed index from 0, or -1; or a .hex",
    )
    add(
        "--start",
        metavar="NAME[:AXES]",
        help="indices to start from, from 0, or a .hex; for continuous phases, coefficients",
    )
    add("--seed", type=int, default=0, help="default: 0")
    add("--certify", action="store_true", help="prove by how much any setting can be better, and store that bound")
    hint = "with --certify, the time for each channel to tighten the bound and improve the answer; Ctrl-C ends it early"
    add("--time-limit", type=float, metavar="SECONDS", help=hint)

    hint = "Each limit is --power-dbm or the file's power, unless --watts is given. NUMBERS are as in 1,1,0.2."
    add = parser.add_argument_group("networks", hint).add_argument
    hint = "what the power limits; mean is over an axis s (default: per-station if there are stations, or else total)"
    add("--budget", choices=BUDGETS, help=hint)
    add("--watts", metavar="NUMBERS|NAME[:AXES]", help="the limit of each antenna (m), station (a) or user (u)")
    add("--station-antennas", metavar="NUMBERS", help="how many each station has, if the links have no axis a")
    add(
        "--cells", metavar="NUMBERS|NAME", help="the one station that serves each user, from 0 (default: all serve all)"
    )
    hint = "for estimated channels, the variance of each entry's error, as in irs-user=1e-9 or direct=V:ub; may repeat"
    add("--error-variance", action="append", default=[], metavar="LINK=NUMBER|NAME[:AXES]", help=hint)
    return parser


def _levels(text: str) -> int | None:
    if text.lower() in ("continuous", "none"):
        return None
    if not text.isdecimal() or not 2 <= int(text) <= 1024:
        raise argparse.ArgumentTypeError(f"must be from 2 to 1024, or 'continuous', not {text!r}")
    return int(text)


def _grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"0*([1-9]\d*) ?[x,] ?0*([1-9]\d*)", text.lower())):
        raise argparse.ArgumentTypeError(f"must be rows and columns, as in 16x16, not {text!r}")
    return int(match[1]), int(match[2])


def _frequencies(text: str) -> list[str]:
    """A comma parts two after a unit, an exponent or a number of hertz. Elsewhere it is a decimal mark."""
    return re.sub(r"(?i)(hz|e\+?\d+|\d{6})\s*,", r"\1;", text).split(";")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers, one for each user, not {text!r}") from None


def _choose_targets(arguments: argparse.Namespace) -> None:
    """--targets-db and the objective min-power go together."""
    arguments.targets = None
    if arguments.targets_db is None:
        if arguments.objective == "min-power":
            raise ValueError("--objective min-power needs --targets-db")
        return
    if arguments.objective not in (None, "min-power") or arguments.weights or arguments.weights_name:
        raise ValueError("--targets-db asks for the least power, so leave out --objective and --weights")
    decibels = [target for group in arguments.targets_db for target in group]
    if not decibels or not all(target < LOUDEST_TARGET for target in decibels):
        raise ValueError(f"--targets-db must be numbers below {LOUDEST_TARGET} dB, got {decibels}")
    arguments.objective, arguments.targets = "min-power", [10 ** (target / 10) for target in decibels]


def _choose_variances(arguments: argparse.Namespace) -> None:
    """Set `variances` to the text for each link."""
    arguments.variances = {}
    for text in arguments.error_variance:
        link, _, value = text.partition("=")
        link = link.strip().replace("-", "_")
        if link not in LINKS or not value.strip():
            links = ", ".join(name.replace("_", "-") for name in LINKS)
            raise ValueError(f"--error-variance takes LINK=NUMBER or LINK=NAME, for a link from {links}, not {text!r}")
        if arguments.variances.setdefault(link, value) != value:
            raise ValueError(f"--error-variance gives {link.replace('_', '-')} two values")


def _choose_weights(arguments: argparse.Namespace) -> None:
    """Set `weights` to the numbers, or `weights_name` to the variable."""
    words, arguments.weights_name = arguments.weights, None
    try:
        arguments.weights = words and _numbers(" ".join(words))
    except argparse.ArgumentTypeError as error:
        if len(words) > 1 or re.match(r"[-+.\d]+[, ]", words[0]):
            raise ValueError(f"--weights {error}") from None
        arguments.weights, arguments.weights_name = None, words[0]


def _check_companions(arguments: argparse.Namespace) -> None:
    """No flag is ignored for want of another."""

    def given(*names: str) -> list[str]:
        return [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name)]

    if (
        stray := given("frequency", "parameter", "metal", "empty", "units", "magnitude", "phase")
    ) and not arguments.states_from:
        raise ValueError(f"{stray[0]} needs --states-from")
    if (stray := given("codebook", "trust_fit")) and arguments.patterns is None:
        raise ValueError(f"{stray[0]} needs a log, with --patterns")
    if arguments.where and arguments.patterns is None and not arguments.states_from:
        raise ValueError("--where chooses from a log or from --states-from, and there is neither")
    if len(given("readings", "readings_dbm")) != (arguments.patterns is not None):
        raise ValueError("a log needs --patterns, and either --readings-dbm or --readings")
    if arguments.time_limit is not None and not arguments.certify:
        raise ValueError("--time-limit needs --certify")
    if not (arguments.time_limit or 0) >= 0:
        raise ValueError(f"--time-limit must be 0 or more seconds, got {arguments.time_limit}")
    if arguments.certify and arguments.patterns is not None:
        raise ValueError(
            "--certify needs channels. A log gives only an estimate of them, so a bound would prove nothing"
        )
    if arguments.watts is not None and arguments.power_dbm is not None:
        raise ValueError("--watts and --power-dbm both set the limits: give one of them")
    network = "budget", "watts", "station_antennas", "cells", "error_variance"
    if (stray := given(*LINKS, "direct_row", "conjugate", *network)) and arguments.patterns is not None:
        raise ValueError(f"{stray[0]} is about channels, which a log takes the place of")
    arguments.frequency = arguments.frequency and [one for group in arguments.frequency for one in group]
