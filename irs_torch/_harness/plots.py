"""Figures. Each method keeps one colour, marker and line everywhere, so that they also read in grey."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from .._atomic import replacing

_STYLES = {
    "no_surface": ("#000000", ".", "--"),
    "random": ("#999999", "x", ":"),
    "gda": ("#CC79A7", "v", "-."),
    "riemannian": ("#E69F00", "^", "--"),
    "paper": ("#D55E00", "s", "-"),
    "sdr": ("#8C8C00", "h", "-."),
    "rounded": ("#56B4E9", "D", "--"),
    "continuous": ("#444444", "_", ":"),
    "unrolled": ("#7B4FB0", "P", "-."),
    "untrained": ("#009E73", "d", "-."),
    "trained": ("#7B4FB0", "P", "-."),
    "network": ("#B2182B", "X", "--"),
    "hull": ("#009E73", "d", "-."),
    "fast": ("#00B5C4", "<", "--"),
    "auto": ("#0072B2", "o", "-"),
    "thorough": ("#002B55", ">", ":"),
    "bound": ("#000000", "p", "--"),
    "exhaustive": ("#000000", "*", ":"),
    "active": ("#B2182B", "X", "--"),
    "as_ideal": ("#D55E00", "s", "--"),
    "wmmse": ("#D55E00", "s", "--"),
    "at_ceiling": ("#D55E00", "s", "--"),
    "each": ("#000000", "*", ":"),
    "shared": ("#0072B2", "o", "-"),
    "centre": ("#D55E00", "s", "--"),
    "perfect": ("#000000", "*", ":"),
    "learned": ("#0072B2", "o", "-"),
    "untuned": ("#56B4E9", "+", "-."),
    "lmmse": ("#009E73", "d", "-"),
    "published network": ("#D55E00", "s", "--"),
    "published lmmse": ("#E69F00", "^", "--"),
}
# For users' methods. The markers are none of those above, and their counts share no factor, so the pairs last long.
_SPARE_COLOURS = "#6B3E26", "#E7298A", "#66A61E", "#1B1B8F", "#A6761D"
_SPARE_MARKERS = "1", "H", "3", "|", "2", "8", "4"
_SPARE_LINES = "--", "-.", ":", "-"


def style(method: str, spare: int = 0) -> dict[str, Any]:
    """`spare` counts the methods before this one that have no style of their own."""
    spares = (choices[spare % len(choices)] for choices in (_SPARE_COLOURS, _SPARE_MARKERS, _SPARE_LINES))
    colour, marker, line = _STYLES.get(method) or spares
    return {"color": colour, "marker": marker, "linestyle": line, "markersize": 5, "linewidth": 1.3}


def styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For the curves of one figure."""
    spare = itertools.count()
    return {method: style(method, 0 if method in _STYLES else next(spare)) for method in methods}


def legend(figure: Figure, lines: Mapping[Any, Any], **options: Any) -> None:
    """Each label as it is. Matplotlib would drop one that starts with _, and typeset one with $."""
    key = figure.legend(lines.values(), ["label"] * len(lines), frameon=False, fontsize=9, **options)
    for text, label in zip(key.get_texts(), lines, strict=True):
        text.set(text=label, parse_math=False)


def panels(rows: int, columns: int, height: float = 2.9) -> tuple[Figure, Any]:
    """A figure and its axes, as a flat array."""
    figure = Figure(figsize=(max(3.6 * columns, 6.4), height * rows + 0.4), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf."""
    for kind in ("png", "pdf"):
        with replacing(f"{stem}.{kind}") as file:
            figure.savefig(file, format=kind, dpi=150)


def plot_schedules(untrained: Mapping[str, Tensor], trained: Mapping[str, Tensor], stem: Path) -> None:
    figure, axes = panels(math.ceil(len(trained) / 4), min(len(trained), 4))
    for panel, (name, values) in zip(axes, trained.items(), strict=True):
        layers = np.arange(1, len(values) + 1)
        panel.plot(layers, untrained[name].cpu(), label="untrained", **style("untrained"))
        panel.plot(layers, values.cpu(), label="trained", **style("trained"))
        panel.set(
            xlabel="Layer", ylabel=name.replace("_", " ").capitalize(), yscale="log" if values.max() > 100 else "linear"
        )
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0].legend()
    save(figure, stem)


def plot_learning_curve(training: Mapping[int, float], validation: Mapping[int, float], label: str, stem: Path) -> None:
    """Each maps the number of updates that were done to a score."""
    figure, (panel,) = panels(1, 1, height=3.6)
    panel.plot(list(training), list(training.values()), label="each training batch", color="0.75", linewidth=0.7)
    panel.plot(list(validation), list(validation.values()), label="validation", **style("unrolled"))
    panel.set(xlabel="Updates", ylabel=label[0].upper() + label[1:])
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend()
    save(figure, stem)
