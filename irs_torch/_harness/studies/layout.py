"""What the studies share that lay out a `Scenario` of their own."""

import math
from typing import Any

from ..._data import AntennaArray
from ..._model import as_size
from ..power import BUDGET_KEYS

CARRIER = 3.5e9


def square_surface(elements: int) -> AntennaArray:
    """As nearly as the number allows. Its last row may be short."""
    columns = math.isqrt(as_size(elements, "elements"))
    grid = AntennaArray.planar(math.ceil(elements / columns), columns)
    return AntennaArray(grid.offsets[:elements], cell_area=grid.cell_area, normal=grid.normal)


def check_sizes_given(scenario: dict[str, Any]) -> None:
    if "file" in scenario or "stations" in scenario:
        raise ValueError("this study lays out its own channels, and takes only their sizes. Leave out scenario=")
    for key in BUDGET_KEYS:
        if scenario.get(key) is not None:
            raise ValueError(f"this study has a budget of its own. Leave out scenario.{key}")
