"""The figure of `irs-solve --plot` for a log."""

from pathlib import Path

from ..._atomic import replacing
from ..plots import panels, style
from .log_answer import Powers

MOST_USERS = 4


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
