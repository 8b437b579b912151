"""Draw the examples' figures into outputs/examples. Without Matplotlib the examples still run, and draw nothing."""

import importlib.util
from pathlib import Path

import torch


def save(name, draw, size=(5.7, 3.8)):
    """`draw` gets an empty figure."""
    if not importlib.util.find_spec("matplotlib"):
        print("Install matplotlib to get the figure.")
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    Path("outputs/examples").mkdir(parents=True, exist_ok=True)
    figure.savefig(path := f"outputs/examples/{name}.png", dpi=150)
    print(f"Wrote {path}")


def save_curves(name, xlabel, x, ylabel, curves, marker="o", **limits):
    """A curve for each label, all over one x."""
    _save_lines(name, {label: (x, y) for label, y in curves.items()}, marker, xlabel=xlabel, ylabel=ylabel, **limits)


def save_distributions(name, xlabel, samples):
    """The cumulative distribution of each label's values."""
    lines = {label: (x.sort().values, torch.arange(1, len(x) + 1) / len(x)) for label, x in samples.items()}
    _save_lines(name, lines, "", xlabel=xlabel, ylabel="Share of the draws at or below")


def _save_lines(name, lines, marker, **settings):
    def draw(figure):
        panel = figure.subplots()
        for label, (x, y) in lines.items():
            panel.plot(x, y, marker=marker, label=label)
        panel.set(**settings)
        panel.grid(alpha=0.3)
        panel.legend()

    save(name, draw)
