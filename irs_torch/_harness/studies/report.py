"""A study's rows as a table and as a figure."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator
from scipy import stats

from ..plots import legend, panels, save, styles
from .text import markdown, mean_and_error

MOST_TICKS = 8  # whose labels fit under a panel. Beyond that, Matplotlib chooses them.
LABELS = {
    "min_sinr_db": "Min SINR (dB)",
    "sum_rate": "Sum rate (bit/s/Hz)",
    "rate": "Worst user's rate (bit/s/Hz)",
    "spent_dbm": "Transmit power (dBm)",
    "target_db": "Target SINR (dB)",
    "error_db": "Error's part of each link (dB)",
    "tile": "Side of a tile, in elements",
    "bandwidth_mhz": "Bandwidth (MHz)",
    "seconds": "Time a channel (s)",
    "users": "Users, U",
    "elements": "Elements, N",
    "antennas": "Antennas, M",
    "layers": "Layers",
    "levels": "Phase levels, K",
    "power_dbm": "Total power (dBm)",
    "pilots": "Pilot length, L",
    "iteration": "Precoder updates",
    "surfaces.0.position.0": "The surface's x (m)",
}


def table(rows: pd.DataFrame, study: dict[str, Any]) -> str:
    """Markdown: the mean with its standard error, and the time, for each setting and method."""
    score = quality(study)
    if study["history"]:
        last = rows.groupby("method")["iteration"].transform("max")
        rows = rows[rows["iteration"].isin([1, 3, 10, 30, 100]) | (rows["iteration"] == last)]
    keys = [*setting_columns(study), "method", *["iteration"] * study["history"]]
    lines = [[*keys, LABELS[score], *(["Time a channel (ms)"] if "seconds" in rows else [])]]
    for values, group in rows.groupby(keys, sort=False):
        cells = [*map(str, values), mean_and_error(group[score])]
        lines.append(cells + ([f"{1e3 * group['seconds'].mean():.1f}"] if "seconds" in rows else []))
    return markdown(lines)


def quality(study: dict[str, Any]) -> str:
    return "sum_rate" if study["sum_rate"] else study.get("score", "min_sinr_db")


def setting_columns(study: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(["blockage_db", _surface_column(study), *filter(None, [study["sweep"]])]))


def _surface_column(study: dict[str, Any]) -> str:
    return "surface" if "surfaces" in study else "levels"


def draw_figure(rows: pd.DataFrame, study: dict[str, Any], stem: Path) -> None:
    """A panel for each blockage and K, with the 95% confidence interval of each mean."""
    x = "iteration" if study["history"] else study["sweep"]
    y = "seconds" if study["plot_time"] else quality(study)
    split = [name for name in ("blockage_db", _surface_column(study)) if name != x]
    ticks = None
    if x and not _is_numeric(rows[x]):  # the values then stand side by side, in their order
        places, ticks = pd.factorize(rows[x].astype(str))
        rows = rows.assign(**{x: places})
    counts = [rows[name].nunique() for name in split]
    figure, axes = panels(*([1, *counts][-2:]))
    looks = styles(rows["method"].unique())
    for panel, (setting, shown) in zip(axes, rows.groupby(split, sort=False), strict=False):
        title = ", ".join(reversed(list(map(_in_words, split, setting))))
        panel.set_title(title[0].upper() + title[1:], fontsize=10)
        for method, own in shown.groupby("method", sort=False):
            draw_method(panel, own, str(method), x, y, looks[method])
        label_axes(panel, shown, x, y)
        if ticks is not None:
            panel.set_xscale("linear")
            panel.set_xticks(range(len(ticks)), ticks, parse_math=False)
    if x:
        lines = {line.get_label(): line for panel in axes for line in panel.lines}
        legend(figure, lines, loc="outside upper center", ncols=len(lines) if len(lines) < 6 else 4)
    save(figure, stem)


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and np.isfinite(values).all()


def _in_words(column: str, value: Any) -> str:
    if column == "blockage_db":
        return f"direct link {value:g} dB down" if value else "direct link open"
    return f"K = {value}" if column == "levels" else str(value)


def draw_method(panel: Any, rows: pd.DataFrame, method: str, x: str | None, y: str, look: dict[str, Any]) -> None:
    summary = rows.groupby(x or "method")[y].agg(["mean", "sem", "count"])
    margin = (summary["sem"] * stats.t.ppf(0.975, summary["count"] - 1)).fillna(0)
    if x is None:
        name = method.replace("$", r"\$")  # not mathematics
        panel.errorbar(summary["mean"], [name], xerr=margin, capsize=3, **look | {"linestyle": "none"})
    elif x == "iteration" and len(summary) == 1:
        panel.axhline(summary["mean"].item(), label=method, **look)
    else:
        panel.plot(summary.index, summary["mean"], label=method, markevery=0.12 if x == "iteration" else 1, **look)
        low, high = summary["mean"] - margin, summary["mean"] + margin
        panel.fill_between(summary.index, low, high, color=look["color"], alpha=0.07, lw=0)


def label_axes(panel: Any, rows: pd.DataFrame, x: str | None, y: str) -> None:
    if x is None:
        panel.set_xlabel(LABELS[y])
        panel.margins(y=0.12)
        return
    panel.set_xlabel(LABELS.get(x, x), parse_math=False)
    panel.set(ylabel=LABELS[y], yscale="log" if y == "seconds" else "linear")
    if x in ("iteration", "levels", "pilots", "bandwidth_mhz"):
        panel.set_xscale("log")
    if x != "iteration" and rows[x].nunique() <= MOST_TICKS:
        panel.set_xticks(rows[x].unique(), [f"{value:g}" for value in rows[x].unique()])
        panel.xaxis.set_minor_locator(NullLocator())
