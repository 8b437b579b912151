"""The transmit power and the noise: from a flag, from the file, or asked for where the file may hold them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .checks import ChannelFileError, flag
from .names import Family, Kinship, candidates, matching
from .variables import Role, Variable, short, some

FLAGS = {"noise_power": "noise_dbm", "power": "power_dbm"}
# Other names that people give them, in lower case and without separators. None of these says its unit for sure.
_UNIT = "(in)?(dbm|dbw|db|mw|w|watts?|lin|linear)?"
_NAMES = {
    "noise_power": re.compile(rf".*noise.*|sigma.*|(sig2|n0|no|nvar|var|variance|pn){_UNIT}"),
    "power": re.compile(
        rf".*(pow|pwr).*|(p|pt|ptx|tx|txp|pmax|maxp|ptmax|pbs|pb|ps|p0|pw|pdl|ptot|ptotal|psum){_UNIT}"
    ),
}
_SMALL = 10**7  # bytes that are read just to compare or to quote them


def resembled_power(variable: Variable) -> str | None:
    """Which of the two this variable may be, by its name."""
    plain = re.sub("[^a-z0-9]", "", variable.leaf)
    return next((name for name, pattern in _NAMES.items() if pattern.fullmatch(plain)), None)


def find_power(family: Family, name: str, required: bool) -> Variable | None:
    """The variable `power` or `noise_power` that goes with the links."""
    found, kinship = family.closest(matching(family.variables, name), as_link=False)
    found = [] if kinship is Kinship.FOREIGN else candidates(found, name)
    if not found:
        found = _lookalikes(family, name)
    elif kinship < Kinship.UNCLEAR and all(map(_in_watts, found)) and _agree(found):
        return found[0]
    if not found and not required:
        return None
    option = flag(FLAGS[name])
    python = " (from Python, noise_power=watts)" if name == "noise_power" else ""
    if not found:
        raise ChannelFileError(f"there is no {name} for these links. Add {option}{python}.")
    raise ChannelFileError(
        f"the {name.replace('_', ' ')} may be {some(found, 3)}, but that or its unit is not certain. "
        f"{_translation(found[0], option)}. Or save it beside the links, in watts, as {name}."
    )


def describe_watts(watts: np.ndarray | float) -> str:
    low, high = np.min(watts), np.max(watts)
    if not low > 0:
        return f"{low:g} W"
    return f"{low:.4g} W ({_dbm(low):.4g} dBm)" if low == high else f"{low:.4g} to {high:.4g} W"


def _lookalikes(family: Family, name: str) -> list[Variable]:
    found = [one for one in family.variables if resembled_power(one) == name and one not in family.links]
    found = [one for one in found if one.kind != "complex" and len(one.extents) <= (1 if name == "power" else 2)]
    found = [one for one in found if one.role is not Role.PART or one.place in {link.place for link in family.links}]
    return [one for one in found if family.kinship(one, as_link=False) is not Kinship.FOREIGN]


def _in_watts(variable: Variable) -> bool:
    return variable.kind in ("real", "complex") and variable.unit.lower() in ("", "w", "watt", "watts")


def _agree(found: Sequence[Variable]) -> bool:
    first, *rest = found
    return all(max(one.size, first.size) < _SMALL and np.array_equal(one.values(), first.values()) for one in rest)


def _scalar(variable: Variable) -> float | None:
    if variable.kind != "real" or variable.size > _SMALL:
        return None
    values = np.unique(variable.values())
    return float(values[0]) if len(values) == 1 else None


def _dbm(watts: float) -> float:
    return round(10 * math.log10(watts) + 30, 4) + 0.0


def _translation(variable: Variable, option: str) -> str:
    """The flag to add, for each unit that the value can be in."""
    value, name = _scalar(variable), short(variable.name)
    if value is None:
        return f"Give its value with {option}"
    meanings = {"dBm": value, "dBW": value + 30}
    if value > 0:
        meanings = {"W": _dbm(value), "mW": _dbm(value / 1000), "dBm": value}
        meanings |= {"root watts": _dbm(value**2)} if variable.leaf.startswith("sigma") else {}
    stated = [unit for unit in meanings if (variable.unit or variable.leaf).lower().endswith(unit.lower())]
    units = stated[-1:] or meanings
    return f"{name} is {value:g}: " + "; ".join(
        f"if in {unit}, add {option} {round(meanings[unit], 4):g}" for unit in units
    )
