"""A study's rows as a table and as a figure."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.ticker import NullLocator
from scipy import stats

from ..plots import legend, panels, save, styles
from .text import markdown, mean_and_error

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
    split = ["blockage_db"] if x == "levels" else ["blockage_db", _surface_column(study)]
    counts = [rows[name].nunique() for name in split]
    figure, axes = panels(*([1, *counts][-2:]))
    looks = styles(rows["method"].unique())
    for panel, (setting, shown) in zip(axes, rows.groupby(split, sort=False), strict=False):
        title = f"direct link {setting[0]:g} dB down" if setting[0] else "direct link open"
        if len(setting) > 1:
            title = f"{'K = ' * (split[1] == 'levels')}{setting[1]}, {title}"
        panel.set_title(title[0].upper() + title[1:], fontsize=10)
        for method, own in shown.groupby("method", sort=False):
            draw_method(panel, own, str(method), x, y, looks[method])
        label_axes(panel, shown, x, y)
    if x:
        lines = {line.get_label(): line for panel in axes for line in panel.lines}
        legend(figure, lines, loc="outside upper center", ncols=len(lines) if len(lines) < 6 else 4)
    save(figure, stem)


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
    panel.set(xlabel=LABELS.get(x, x), ylabel=LABELS[y], yscale="log" if y == "seconds" else "linear")
    if x in ("iteration", "levels", "pilots", "bandwidth_mhz"):
        panel.set_xscale("log")
    if x != "iteration":
        panel.set_xticks(rows[x].unique(), [f"{value:g}" for value in rows[x].unique()])
        panel.xaxis.set_minor_locator(NullLocator())
