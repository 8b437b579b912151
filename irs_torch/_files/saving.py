"""Write a solution for NumPy, MATLAB or a surface's controller."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from .._atomic import replacing
from .._model import Solution, Status
from .._version import __version__
from .words import to_words

FORMAT_VERSION = 5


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
                indices, status = _settings(content)
                _write_codes(file, np.where(status[:, None] == Status.OK, indices, np.nan), grid)
            case ".hex":
                indices, status = _settings(content)
                for word, code in zip(to_words(indices, levels=settings["levels"]), status, strict=True):
                    file.write(f"{word if code == Status.OK else Status(code).name}\n".encode())
            case ".mat":
                scipy.io.savemat(file, content, oned_as="column")
            case _:
                np.savez(file, **content)


def _settings(content: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Their indices, [settings, N], and statuses. One that several entries share is good if any of those was solved."""
    indices, status = content["indices"], content["status"]
    if "shared_axis" in content:
        indices = indices[..., 0, :]
        status = status.min(-1)
    return np.atleast_2d(indices), np.atleast_1d(status)


def _write_codes(file: IO[bytes], codes: np.ndarray, grid: tuple[int, int] | None) -> None:
    blocks = [codes] if grid is None else list(codes.reshape(-1, *grid))
    for at, block in enumerate(blocks):
        if at:
            file.write(b"\n")
        np.savetxt(file, block, fmt="%.0f", delimiter=",")
