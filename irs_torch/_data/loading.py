"""Channels from a user's file."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._model.arguments import Array
from .._model.channels import CascadedChannels, Channels
from .axes import LINKS, Reading, as_flags, choose_reading, flag, sizes_of
from .formats import damage_reported, open_variables
from .variables import ChannelFileError, Variable, check_size, listing, total_size

EXAMPLE = "--direct NAME[:AXES] --bs-irs NAME[:AXES] --irs-user NAME[:AXES], or --cascaded NAME[:AXES]"


class Loaded(NamedTuple):
    channels: Channels | CascadedChannels
    power: np.ndarray | None  # the file's, in watts
    report: str  # the reading that was used


def load_channels(
    path: str | os.PathLike[str],
    *,
    direct: str | None = None,
    bs_irs: str | None = None,
    irs_user: str | None = None,
    cascaded: str | None = None,
    conjugate: str | Sequence[str] = (),
    noise_power: Array | None = None,
    max_gb: float = 8.0,
    quiet: bool = False,
) -> Channels | CascadedChannels:
    """Read channels from .npz, .mat, HDF5 or .pt, as `irs-solve` does. Each keyword is one of its flags.

    Args:
        direct, bs_irs, irs_user, cascaded: "NAME" or "NAME:AXES", with the axes as letters from b (batch), u, m
            and n, in the order that the writing tool shows. By default a variable named like the keyword.
        conjugate: The names of the variables to conjugate.
        noise_power: In watts. It wins over the file's `noise_power`, and is required without one.
        max_gb: Arrays that declare more gigabytes than this are refused before they are read.
        quiet: Do not print the reading that was used to standard error.
    """
    links = {"direct": direct, "bs_irs": bs_irs, "irs_user": irs_user, "cascaded": cascaded}
    names = [conjugate] if isinstance(conjugate, str) else conjugate
    loaded = load(Path(path), links, names, noise_power, max_gb, with_power=False)
    if not quiet:
        print(loaded.report, file=sys.stderr)
    return loaded.channels


def load(
    path: Path,
    links: Mapping[str, str | None],
    conjugate: Sequence[str],
    noise_power: Array | None,
    max_gb: float,
    with_power: bool,
) -> Loaded:
    if not max_gb > 0:
        raise ValueError(f"max_gb must be positive, got {max_gb}")
    limit = max_gb * 1e9
    with open_variables(path, limit) as variables:
        for variable in variables:
            if variable.kind == "struct":  # listed only when it was too large to look into
                check_size(variable.name, variable.size, limit)
        try:
            chosen, axes = _choose_links(variables, links)
            wanted = ["noise_power"] * (noise_power is None) + ["power"] * with_power
            beside = next(iter(chosen.values())).name.rpartition(".")[0]
            powers = {name: found for name in wanted if (found := _find(variables, name, beside))}
            needed = [*chosen.values(), *powers.values()]
            check_size(", ".join(variable.name for variable in needed), total_size(needed), limit)
            reading, flipped = choose_reading(chosen, axes), _conjugated(chosen, conjugate)
            if noise_power is None and "noise_power" not in powers:
                raise ChannelFileError("the file has no noise_power. Add --noise-dbm (from Python, noise_power=watts).")
        except ChannelFileError as error:
            raise ChannelFileError(f"{error}\n{listing(variables)}") from None
        with damage_reported(path):
            stored = {variable.name: variable.read() for variable in needed if variable.read}
            arrays = {link: layout.arrange(stored[layout.variable.name], link) for link, layout in reading.items()}

    arrays = {link: array.conj() if link in flipped else array for link, array in arrays.items()}
    watts = {name: _per_sample(stored[variable.name], name, reading) for name, variable in powers.items()}
    noise = watts["noise_power"] if noise_power is None else noise_power
    channels = (
        CascadedChannels(arrays["cascaded"], noise_power=noise)
        if "cascaded" in arrays
        else Channels(arrays.get("direct"), arrays["bs_irs"], arrays["irs_user"], noise_power=noise)
    )
    unused = [variable.name for variable in variables if variable not in needed]
    return Loaded(channels, watts.get("power"), _report(path, reading, flipped, powers, unused))


def _matches(variable: Variable, name: str) -> bool:
    return f".{variable.name.lower()}".endswith("." + name.lower().strip("/").replace("/", "."))


def _find(variables: Sequence[Variable], name: str, beside: str = "") -> Variable | None:
    """The variable of this name, in any letter case and any struct or group; at best the one `beside` the links."""
    matches = [variable for variable in variables if _matches(variable, name)]
    full = f"{beside}.{name}".replace("/", ".").strip(".")
    if beside:
        matches = [variable for variable in matches if variable.name.lower() == full.lower()] or matches
    matches = [variable for variable in matches if variable.name in (full, name)] or matches
    if len(matches) > 1:
        names = " and ".join(variable.name for variable in matches)
        raise ChannelFileError(
            f"{name} is ambiguous: it could be {names}. Give the full name, or the value, by its flag."
        )
    if matches and matches[0].read is None:
        raise ChannelFileError(f"{matches[0].name} is not an array of numbers, but {matches[0].kind}.")
    return matches[0] if matches else None


def _choose_links(
    variables: Sequence[Variable], links: Mapping[str, str | None]
) -> tuple[dict[str, Variable], dict[str, str]]:
    named = {link: text.partition(":") for link, text in links.items() if text is not None}
    if "cascaded" in named and len(named) > 1:
        raise ChannelFileError("--cascaded holds every link, so it does not go with the flags of the others.")
    factored = bool(named) or all(any(_matches(v, link) for v in variables) for link in ("bs_irs", "irs_user"))
    cascaded = "cascaded" in named or (not factored and any(_matches(v, "cascaded") for v in variables))
    chosen: dict[str, Variable] = {}
    for link in ["cascaded"] if cascaded else ["bs_irs", "irs_user", "direct"]:
        name = named[link][0] if link in named else link
        beside = chosen["bs_irs"].name.rpartition(".")[0] if chosen and link not in named else ""
        variable = _find(variables, name, beside)
        if variable is None and (link in named or link != "direct"):
            raise ChannelFileError(f"there is no variable {name}. Name the links with {EXAMPLE}.")
        if variable is not None and (link != "direct" or variable.shape not in ((0,), (0, 0))):  # [] is no link
            chosen[link] = variable
    axes = {link: parts[2].lower() for link, parts in named.items() if parts[2]}
    return {link: chosen[link] for link in LINKS if link in chosen}, axes


def _conjugated(chosen: Mapping[str, Variable], names: Sequence[str]) -> set[str]:
    flipped = set()
    for name in names:
        links = [link for link, variable in chosen.items() if variable.name == name]
        links = links or [link for link, variable in chosen.items() if _matches(variable, name)]
        links = links or [link for link in chosen if link == name.replace("-", "_")]
        if len(links) != 1:
            used = ", ".join(variable.name for variable in chosen.values())
            raise ChannelFileError(f"--conjugate {name} must name one of the variables in use: {used}.")
        flipped.update(links)
    return flipped


def _per_sample(values: np.ndarray, name: str, reading: Reading) -> np.ndarray:
    """A stored power as a scalar or [b]; a stored noise also as [u] or [b, u]."""
    if values.size and (values == values.flat[0]).all():
        return values.flat[0]
    main = reading.get("irs_user") or reading["cascaded"]
    sizes = {"b": max(layout.sizes.get("b", 1) for layout in reading.values()), "u": main.sizes["u"]}
    fits = [
        axes
        for axes in (["b", "u", "bu", "ub"] if name == "noise_power" else ["b"])
        if values.squeeze().shape == tuple(sizes[letter] for letter in axes)
    ]
    if fits == ["bu", "ub"]:  # square: in the order of the channels
        fits = ["ub" if main.axes.find("b") > main.axes.find("u") else "bu"]
    if len(fits) != 1:
        raise ChannelFileError(
            f"{name} has shape {list(values.shape)}, which is {'ambiguous' if fits else 'no fit'} for "
            f"{sizes_of(reading)}. Save it with all its axes, or pass {flag(name.split('_')[0])}-dbm"
        )
    values = values.squeeze()
    return values.T if fits == ["ub"] else values[:, None] if fits == ["b"] and name == "noise_power" else values


def _report(path: Path, reading: Reading, flipped: set[str], powers: Mapping[str, Variable], unused: list[str]) -> str:
    lines = [f"Read {path} as {as_flags(reading)}   ({sizes_of(reading)})"]
    for link, layout in reading.items():
        name = layout.variable.name
        if layout.paired:
            lines.append(f"The last axis of {name} is (re, im).")
        if link in flipped:
            lines.append(f"{name} was conjugated.")
        elif link != "cascaded" and layout.axes.replace("b", "") != LINKS[link]:
            lines.append(f"{name} was transposed but not conjugated; for a Hermitian transpose add --conjugate {name}.")
    if not {"direct", "cascaded"} & set(reading):
        lines.append("There is no direct link; --direct names one.")
    lines += [f"{name} is {variable.name}, in watts." for name, variable in powers.items()]
    lines += [f"Not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}."] if unused else []
    return "\n  ".join(lines)
