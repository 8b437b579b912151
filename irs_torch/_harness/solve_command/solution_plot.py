"""The figures of `irs-solve --plot`: for channels, and for a log."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..._atomic import replacing
from ..._model import Solution
from ..plots import panels, style
from .log_answer import Powers

MOST_NAMED, MOST_DOTS, MOST_BANDS = 12, 4000, 8
MOST_USERS = 4


def plot_solution(solution: Solution, states: np.ndarray | None, shared: bool, path: Path) -> None:
    """For a solution with the batch shape [] or [B], and if `shared` then [S] after it. `states` end in K."""
    entries = solution.status.shape[-1] if shared else 1

    def rows(name: str) -> np.ndarray:
        values = getattr(solution, name).numpy()
        return values.reshape(-1, entries, values.shape[-1])

    solved: Any = (solution.power > 0).numpy().reshape(-1, entries)
    sinr_db = np.where(solved[..., None], 10 * np.log10(rows("sinr").clip(min=1e-30)), np.nan)
    figure, axes = panels(1, 2 if states is None else 3)
    _draw_phases(axes[0], rows("reflection")[:, entries // 2], solved.any(1), "Setting" if shared else "Channel")
    (_draw_band if shared else _draw_users)(axes[1], sinr_db)
    if solution.combiner.shape[-2] > 1 and not shared:
        axes[1].set_xlabel("Stream")
    if solved.any():
        axes[1].set_ylim(np.nanmin(sinr_db) - 1, np.nanmax(sinr_db) + 1)
    if states is not None:
        _draw_states(axes[2], states.reshape(-1, states.shape[-1]), rows("indices")[solved.any(1), 0])
    for axis in (axes[0].yaxis, axes[1].xaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _draw_phases(panel: Any, reflection: np.ndarray, solved: np.ndarray, label: str) -> None:
    phases = np.where(solved[:, None], np.degrees(np.angle(reflection)) % 360, np.nan)
    image = panel.imshow(phases, aspect="auto", interpolation="nearest", cmap="viridis", vmin=0, vmax=360)
    panel.set(xlabel="Element", ylabel=label)
    panel.grid(False)
    panel.figure.colorbar(image, label="Phase (degrees)", ticks=range(0, 361, 90))


def _draw_users(panel: Any, sinr_db: np.ndarray) -> None:
    panel.plot(sinr_db[:, 0].T, "o", color=style("auto")["color"], alpha=0.5, markersize=4)
    panel.set(xlabel="User", ylabel="SINR (dB)")


def _draw_band(panel: Any, sinr_db: np.ndarray) -> None:
    """A colour for each setting, and a line for each of its users."""
    for number, band in enumerate(sinr_db[:MOST_BANDS]):
        panel.plot(band, color=f"C{number}", linewidth=1, marker="." if len(band) < 40 else "")
    panel.set(xlabel="Entry of the shared axis", ylabel="SINR (dB)")
    if len(sinr_db) > MOST_BANDS:
        panel.set_title(f"The first {MOST_BANDS} settings", fontsize=9)


def _draw_states(panel: Any, tables: np.ndarray, indices: np.ndarray) -> None:
    """Each state's mean, with an area that follows its use, over the dots of the tables that differ."""
    use, means = np.bincount(indices.ravel(), minlength=tables.shape[1]) / max(indices.size, 1), tables.mean(0)
    circle, dots = np.exp(1j * np.linspace(0, 2 * np.pi, 200)), tables[:: tables.size // MOST_DOTS + 1].ravel()
    panel.plot(circle.real, circle.imag, ":", color="#999999", linewidth=1)
    panel.plot(dots.real, dots.imag, ".", color="#999999", markersize=2)
    panel.scatter(means.real, means.imag, 600 * use, color=style("auto")["color"], alpha=0.6, zorder=3)
    for index, mean in enumerate(means if len(means) <= MOST_NAMED else []):
        place = {"xytext": (0, 11), "textcoords": "offset points", "ha": "center"}
        panel.annotate(f"{index}: {use[index]:.0%}", (mean.real, mean.imag), fontsize=8, **place)
    panel.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    panel.set_title("The states, and their use", fontsize=9)
    panel.margins(0.18)


def plot_log(powers: Powers, path: Path) -> None:
    """Predicted against measured power, and the answer's with its range."""
    users = len(powers.predicted)
    figure, axes = panels(1, min(users, MOST_USERS), height=4.2)
    for user, panel in enumerate(axes):
        measured, wild, fitted, unseen = (part[..., user].ravel() for part in powers[:4])
        level = powers.predicted[user]
        panel.axline((level, level), slope=1, color="#999999", linewidth=1)
        panel.plot(measured, fitted, ".", color="#BBBBBB", markersize=3, label="in the fit")
        panel.plot(measured, unseen, ".", color=style("auto")["color"], markersize=4, label="not seen by it")
        if wild.any():
            panel.plot(measured[wild], fitted[wild], "x", color=style("paper")["color"], label="wild")
        panel.axhline(level, color=style("hull")["color"], linestyle="--", label="the answer")
        panel.axhspan(powers.low[user], powers.high[user], color=style("hull")["color"], alpha=0.12, label="its range")
        panel.set(xlabel="Measured (dBm)", ylabel="Predicted (dBm)", title=f"User {user}" if users > 1 else "")
    axes[0].legend(loc="lower right", fontsize=8)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
