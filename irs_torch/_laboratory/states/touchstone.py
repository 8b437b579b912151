"""Touchstone files and scikit-rf's networks."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from .sweep import Sweep

HINT = "Install it with: pip install scikit-rf, or the extra 'irs_torch[touchstone]'"
OPTIONS = [("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")]  # each with its default first
_NUMBERS = r"(?:[ \t]*[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?!\S))+[ \t]*$"


def is_touchstone(path: Path, text: str) -> bool:
    return bool(re.fullmatch(r"\.([syzgh]\d+p|ts)", path.suffix.lower()) or re.search(r"(?im)^\s*\[version\]", text))


def read_touchstone(path: Path, text: str, parameter: str | None) -> Sweep:
    try:
        from skrf.io.touchstone import Touchstone  # `Network` would run a pickle
    except ImportError:
        raise ValueError(f"{path} is a Touchstone file, which needs scikit-rf. {HINT}") from None
    file = io.StringIO(_regular(path, text))
    file.name = path.name if re.fullmatch(r"\.[syzgh]\d+p", path.suffix.lower()) else "version 2.ts"
    try:
        content = Touchstone(file)
    except Exception as error:  # its parser raises whatever the damage leads to
        raise ValueError(
            f"{path} is cut short, or is no Touchstone file with that many ports: {str(error)[:200]}"
        ) from error
    if content.frequency_nb not in (None, len(content.f)):
        raise ValueError(f"{path} is cut short: it has {len(content.f)} of its {content.frequency_nb} frequencies")
    if (impedances := _port_impedances(text, len(content.f), content.rank)) is not None:
        content.z0 = impedances
    return sweep_of(content, str(path), parameter)


def sweep_of(network: Any, label: str, parameter: str | None) -> Sweep:
    """One parameter of anything with scikit-rf's `f`, `s` and `z0`."""
    hertz, matrices = np.asarray(network.f, float), np.asarray(network.s, complex)
    if not len(hertz):
        raise ValueError(f"{label} has no data")
    ports = matrices.shape[-1]
    if parameter is None and ports > 1:
        raise ValueError(
            f"{label} has {ports} ports. Say which parameter is the reflection, as in --parameter S11 or S21"
        )
    match = re.fullmatch(r"s\(?(?:(\d)(\d)|(\d+)[,_](\d+))\)?", re.sub(r"\s", "", (parameter or "S11").lower()))
    to, source = (int(port) - 1 for port in filter(None, match.groups())) if match else (-1, -1)
    if not (0 <= to < ports and 0 <= source < ports):
        raise ValueError(f"{label} has no parameter {parameter!r}. Its own run from S11 to S{ports},{ports}")
    return Sweep(label, hertz, matrices[:, to, source], np.asarray(network.z0, complex)[:, to])


def _regular(path: Path, text: str) -> str:
    """As scikit-rf expects it: with decimal points, one line of options in their usual order, and nothing else.

    It takes some comments for data, and a keyword's comment for its value, so it is shown none.
    """
    text = re.sub(r"(?ims)^\s*\[begin information\].*?\[end information\]", "", text)
    lines = [line.partition("!")[0].strip().lower() for line in text.split("\n")]
    options = [at for at, line in enumerate(lines) if line.startswith("#")]
    for at, line in enumerate(lines):
        if line.startswith("#"):  # the format says to ignore all but the first
            lines[at] = _options(path, line[1:].replace(",", ".")) if at == options[0] else ""
        elif line.startswith("["):
            lines[at] = line.replace("]", "] ", 1)
        elif "," in line and "." not in line and len(line.split()) > 1:
            lines[at] = line.replace(",", ".")
    text = "\n".join(lines)
    if re.search(r"(?m)^\[matrix format\]\s+(lower|upper)", text):
        # Such a matrix is symmetric. In the other order, scikit-rf would mirror the half that it never filled.
        text = re.sub(r"(?m)^\[two-port data order\].*", "", text)
        text = text.replace("[matrix format]", "[two-port data order] 12_21\n[matrix format]", 1)
    return text


def _port_impedances(text: str, frequencies: int, ports: int) -> np.ndarray | None:
    """[F, ports], if each frequency has them in a comment, as HFSS writes them: the ports' own, or a whole matrix."""
    comments = re.findall(rf"(?im)^\s*!\s*port impedance((?:{_NUMBERS})(?:\n\s*!{_NUMBERS})*)", text)
    rows = [comment.replace("!", " ").split() for comment in comments]
    if len(rows) != frequencies or {len(row) for row in rows} not in ({2 * ports}, {2 * ports**2}):
        return None
    values = np.array(rows, float).view(complex)
    return values if values.shape[1] == ports else values[:, :: ports + 1]


def _options(path: Path, line: str) -> str:
    match = re.search(r"(?<![a-z])r((?:\s*\+?[\d.]+(?:e[-+]?\d+)?)+)", line)
    words = (line if match is None else line.replace(match[0], " ")).split()
    if unknown := [word for word in words if not any(word in choices for choices in OPTIONS)]:
        raise ValueError(f"{path} has {unknown[0]!r} in its line of options, which is not one of Touchstone's")
    unit, kind, form = (next((word for word in words if word in choices), choices[0]) for choices in OPTIONS)
    if kind != "s":
        raise ValueError(f"{path} holds {kind.upper()}-parameters. Export the S-parameters")
    return f"# {unit} {kind} {form} r {match[1] if match else 50}"
