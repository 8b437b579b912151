"""What Sphinx-Gallery needs to know of `examples/`: their order, and where they leave their figures."""

import shutil
from pathlib import Path
from typing import Any

from sphinx_gallery.scrapers import figure_rst

ORDER = [
    *("solve_batch", "joint_step", "held_precoder"),
    *("board", "fading", "power_against_distance", "placement", "sionna_street", "factory"),
    *("secrecy", "reflectarray", "coupling", "two_surfaces", "star"),
    *("estimator", "calibration", "uncertainty", "train_layer", "learned_beam"),
]


def position(file_name: str) -> int:
    """A new example goes last."""
    name = Path(file_name).stem
    return ORDER.index(name) if name in ORDER else len(ORDER)


def saved_figures(_block: Any, running: dict[str, Any], settings: dict[str, Any]) -> str:
    """Move the figure that the example has just written into the gallery."""
    script = Path(running["src_file"])
    figure = script.parent / "outputs" / "examples" / f"{script.stem}.png"
    if not figure.exists():
        return ""
    return figure_rst([shutil.move(figure, next(running["image_path_iterator"]))], settings["src_dir"])
