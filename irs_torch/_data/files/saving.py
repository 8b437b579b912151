"""Write a solution for NumPy, MATLAB or a surface's controller."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._atomic import replacing
from ..._model import Solution
from ..._version import __version__
from ..words import to_words

# A file has the lowest version that can hold it. In version 2, indices may point into a table, and B may be B, S.
# In version 3, a user may have several antennas and streams, `power` may be only a ceiling, and the answer
# to a log may lack the noise and so the SINR. In version 4, `power` may be the sum of several limits, the precoder
# may be the uplink's receivers, and the SINR may be one that is guaranteed against errors of the channels.
PLAIN_VERSION, TABLE_VERSION, ANTENNA_VERSION, FORMAT_VERSION = 1, 2, 3, 4


def save_solution(
    path: Path, solution: Solution, settings: Mapping[str, Any], grid: tuple[int, int] | None = None
) -> None:
    """The format follows the suffix: .npz or .mat with everything, .hex with a word for each setting, or .csv.

    That has a line of indices for each setting, or a `grid` of so many rows and columns, with an empty line between.
    """
    names = ["indices", "reflection", "precoder", "status", "combiner"] + ["sinr", "rate"] * ("noise_power" in settings)
    arrays = {name: tensor.numpy(force=True) for name in names if (tensor := getattr(solution, name)) is not None}
    arrays["spent_power"] = solution.power.numpy(force=True)  # `power` is the budget, among the settings
    version = TABLE_VERSION if settings.keys() & {"states", "shared_axis"} else PLAIN_VERSION
    if "targets" in settings or "noise_power" not in settings or solution.combiner.shape[-1] > 1:
        version = ANTENNA_VERSION
    if any(name == "budget" or name.startswith("error_variance") for name in settings):
        version = FORMAT_VERSION
    content = {**arrays, **settings, "format_version": version, "irs_torch_version": __version__}
    with replacing(path) as file:
        match path.suffix.lower():
            case ".csv" if grid is not None:
                for at, setting in enumerate(_settings(content)):
                    file.write(b"\n" * (at > 0))
                    np.savetxt(file, setting.reshape(grid), fmt="%d", delimiter=",")
            case ".csv":
                np.savetxt(file, _settings(content), fmt="%d", delimiter=",")
            case ".hex":
                file.writelines(
                    f"{word}\n".encode() for word in to_words(_settings(content), levels=settings["levels"])
                )
            case ".mat":
                scipy.io.savemat(file, content, oned_as="column")
            case _:
                np.savez(file, **content)


def _settings(content: Mapping[str, Any]) -> np.ndarray:
    """[settings, N]."""
    return np.atleast_2d(content["indices"][..., 0, :] if "shared_axis" in content else content["indices"])
