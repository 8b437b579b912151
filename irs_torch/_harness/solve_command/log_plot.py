"""The figure of `irs-solve --plot` for a log."""

from pathlib import Path

import numpy as np

from ..._atomic import replacing
from ..._data import Estimate
from ..._data.logs import Log
from ..plots import panels, style
from .summary import in_dbm, received_watts

MOST_USERS = 4


def plot_log(log: Log, estimate: Estimate, power: float, fitted: np.ndarray, answer: np.ndarray, path: Path) -> None:
    """Predicted against measured power. `fitted`, [T, U], and the `answer`'s, [U], are in watts."""
    measured, unseen = in_dbm(received_watts(log.readings)), in_dbm(power * received_watts(estimate.predicted.numpy()))
    figure, axes = panels(1, min(len(answer), MOST_USERS), height=4.2)
    for user, panel in enumerate(axes):
        wild, own, level = estimate.wild[:, user].numpy(), in_dbm(fitted[:, user]), in_dbm(answer[user])
        panel.axline((level, level), slope=1, color="#999999", linewidth=1)
        panel.plot(measured[:, user], own, ".", color="#BBBBBB", markersize=3, label="in the fit")
        panel.plot(
            measured[:, user], unseen[:, user], ".", color=style("auto")["color"], markersize=4, label="not seen by it"
        )
        if wild.any():
            panel.plot(measured[wild, user], own[wild], "x", color=style("paper")["color"], label="wild")
        panel.axhline(level, color=style("hull")["color"], linestyle="--", label="the answer")
        panel.set(xlabel="Measured (dBm)", ylabel="Predicted (dBm)", title=f"User {user}" * (len(answer) > 1))
    axes[0].legend(loc="lower right", fontsize=8)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
