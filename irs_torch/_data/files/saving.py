"""Write a solution for NumPy, MATLAB or a surface's controller."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._atomic import replacing
from ..._model import Solution, Status
from ..._version import __version__
from ..words import to_words

FORMAT_VERSION = 4


def save_solution(
    path: Path, solution: Solution, settings: Mapping[str, Any], grid: tuple[int, int] | None = None
) -> None:
    """The format follows the suffix: .npz or .mat with everything, .hex with a word for each setting, or .csv.

    That has a line of indices for each setting, or a `grid` of so many rows and columns, with an empty line between.
    Neither of those has room for a status, so a setting that failed is its status's name, or NaN.
    """
    names = ["indices", "reflection", "precoder", "status", "combiner"] + ["sinr", "rate"] * ("noise_power" in settings)
    arrays = {name: tensor.numpy(force=True) for name in names if (tensor := getattr(solution, name)) is not None}
    arrays["spent_power"] = solution.power.numpy(force=True)  # `power` is the budget, among the settings
    content = {**arrays, **settings, "format_version": FORMAT_VERSION, "irs_torch_version": __version__}
    with replacing(path) as file:
        match path.suffix.lower():
            case ".csv":
                for at, (indices, status) in enumerate(_settings(content)):
                    if grid is not None and at:
                        file.write(b"\n")
                    codes = indices if status is Status.OK else np.full(len(indices), np.nan)
                    np.savetxt(file, codes.reshape(grid or (1, -1)), fmt="%.0f", delimiter=",")
            case ".hex":
                for indices, status in _settings(content):
                    line = to_words(indices, levels=settings["levels"])[0] if status is Status.OK else status.name
                    file.write(f"{line}\n".encode())
            case ".mat":
                scipy.io.savemat(file, content, oned_as="column")
            case _:
                np.savez(file, **content)


def _settings(content: Mapping[str, Any]) -> Iterator[tuple[np.ndarray, Status]]:
    """The indices of each, [N]. One that several entries share is good if any of them was solved."""
    indices, status = content["indices"], content["status"]
    if "shared_axis" in content:
        indices = indices[..., 0, :]
        status = status.min(-1)
    return zip(np.atleast_2d(indices), map(Status, np.atleast_1d(status)), strict=True)
