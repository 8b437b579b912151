"""Write a solution for NumPy, MATLAB or a surface's controller."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._atomic import replacing
from ..._model import Solution
from ..._version import __version__

# A file has the lowest version that can hold it. In version 2, indices may point into a table, and B may be B, S.
# In version 3, a user may have several antennas and streams, and `power` may be only a ceiling.
PLAIN_VERSION, TABLE_VERSION, FORMAT_VERSION = 1, 2, 3


def save_solution(path: Path, solution: Solution, settings: Mapping[str, Any]) -> None:
    """The format follows the suffix: .npz or .mat with everything, or .csv with a row of indices a setting."""
    names = ("indices", "reflection", "precoder", "sinr", "status", "combiner", "rate")
    arrays = {name: tensor.numpy(force=True) for name in names if (tensor := getattr(solution, name)) is not None}
    arrays["spent_power"] = solution.power.numpy(force=True)  # `power` is the budget, among the settings
    version = TABLE_VERSION if settings.keys() & {"states", "shared_axis"} else PLAIN_VERSION
    version = FORMAT_VERSION if "targets" in settings or solution.combiner.shape[-1] > 1 else version
    content = {**arrays, **settings, "format_version": version, "irs_torch_version": __version__}
    with replacing(path) as file:
        match path.suffix.lower():
            case ".csv":
                indices = arrays["indices"][..., 0, :] if "shared_axis" in settings else arrays["indices"]
                np.savetxt(file, np.atleast_2d(indices), fmt="%d", delimiter=",")
            case ".mat":
                scipy.io.savemat(file, content, oned_as="column")
            case _:
                np.savez(file, **content)
