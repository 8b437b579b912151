"""The budget and the variances of the channels' errors: from flags and variables, and into a solution's file."""

import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._model import Array, Budget, ChannelForm, MeanPower, PerAntenna, PerStation, Uplink, check_choice, split_power
from .checks import ChannelFileError, flag
from .companions import CompanionReader
from .layouts import ORDER, Reading
from .orders import arranged, fitting_orders
from .powers import describe_watts
from .text import unit_in
from .variables import short

# The axes of its watts after the batch, and what they limit.
LIMITS = {
    "total": ("", "all antennas together"),
    "mean": ("", "the mean along s"),
    "per-antenna": ("am", "each antenna"),
    "per-station": ("a", "each station"),
    "uplink": ("u", "each user, in the uplink"),
}
NAMES = {"per_antenna": "per-antenna", "per_station": "per-station", "uplink": "uplink", "mean_power": "mean"}


class BudgetWishes(NamedTuple):
    """What the flags say."""

    kind: str | None
    watts: str | None
    station_antennas: str | None
    cells: str | None
    variances: Mapping[str, str]  # by link

    def chosen_kind(self, several_stations: bool) -> str:
        """A key of `LIMITS`."""
        about_stations = [name for name in ("station_antennas", "cells") if getattr(self, name) is not None]
        kind = self.kind or ("per-station" if about_stations or several_stations else "total")
        check_choice(kind, "budget", LIMITS)
        if about_stations and kind != "per-station":
            raise ChannelFileError(f"{flag(about_stations[0])} goes with --budget per-station, and not with {kind}.")
        return kind


def budget_of_kind(kind: str, watts: Any, antennas: int | Array, cells: Array | None) -> Any:
    """What `solve` takes as `power`. For "total" that is `watts` itself."""
    if kind == "per-station":
        return PerStation(watts, antennas, cells)
    kinds: dict[str, Any] = {"per-antenna": PerAntenna, "uplink": Uplink, "mean": MeanPower}
    return kinds[kind](watts) if kind in kinds else watts


class BudgetReader:
    """`direct_row` is that of cascaded channels."""

    def __init__(self, reader: CompanionReader, reading: Reading, direct_row: str | None, wishes: BudgetWishes) -> None:
        self.reader = reader
        self.reading = reading
        self.direct_row = direct_row
        self.wishes = wishes
        stations = reading.stations or 1
        self.sizes = {letter: reading.size(letter) for letter in ("bsu" if reading.shared else "bu")}
        self.sizes |= {"n": reading.elements, "a": stations, "m": reading.antennas // stations}
        self.sizes |= {"r": reading.size("r")} if reading.size("r") > 1 else {}

    def options(self, power: Array | None) -> dict[str, Any]:
        """The keywords of `solve`. Without `--watts`, each limit is that `power`."""
        options: dict[str, Any] = {"power": self._budget(power)}
        if self.wishes.variances:
            options["error_variance"] = dict(itertools.starmap(self._variance, self.wishes.variances.items()))
        return options

    def _budget(self, power: Array | None) -> Array | Budget:
        wishes = self.wishes
        kind = wishes.chosen_kind(several_stations=bool(self.reading.stations))
        if kind == "mean" and not self.reading.shared:
            raise ChannelFileError("--budget mean needs links with an axis s, along which the mean is limited.")
        letters, limited = LIMITS[kind]
        antennas = self._station_antennas() if kind == "per-station" else []
        if wishes.watts is None:
            watts = np.asarray(power)[..., None] if letters else np.asarray(power)
        else:
            sizes = self.sizes | ({"a": len(antennas)} if antennas else {})
            watts = self._values("--watts ", wishes.watts, letters, sizes)
        if kind != "total" or wishes.watts is not None:
            self.reader.notes.append(f"The budget is {describe_watts(watts)} for {limited}.")
        return budget_of_kind(kind, watts, antennas, self._cells() if kind == "per-station" else None)

    def _station_antennas(self) -> list[int]:
        text = self.wishes.station_antennas
        stored = None if self.reading.stations is None else [self.sizes["m"]] * self.sizes["a"]
        if text is None:
            if stored is None:
                raise ChannelFileError("say where the stations are: by an axis a in the links, or --station-antennas.")
            return stored
        counts = _whole("--station-antennas", _numbers(text), text)
        if len(counts) == 1 and counts[0] > 0 and self.reading.antennas % counts[0] == 0:
            counts *= self.reading.antennas // counts[0]
        if sum(counts) != self.reading.antennas or stored not in (None, counts):
            raise ChannelFileError(f"--station-antennas {text} does not fit the links: {self.reading.describe(0)}.")
        return counts

    def _cells(self) -> list[int] | None:
        text = self.wishes.cells
        if text is None:
            self.reader.notes.append("All stations serve all users together; --cells gives each user one.")
            return None
        cells = _whole("--cells", self._values("--cells ", text, "u", {"u": self.sizes["u"]}), text)
        self.reader.notes.append(f"The users' stations are {cells[:12]}{', ...' * (len(cells) > 12)}, counted from 0.")
        return cells

    def _variance(self, link: str, text: str) -> tuple[str, np.ndarray]:
        """With its key for `solve`."""
        option = f"--error-variance {link.replace('_', '-')}="
        if link not in self.reading:
            links = ", ".join(name.replace("_", "-") for name in self.reading)
            raise ChannelFileError(f"{option}{text} names a link that is not in use. Those are {links}.")
        typed = _numbers(text)
        if typed is not None and len(typed) != 1:
            raise ChannelFileError(f"{option}{text} must be one number, or a variable.")
        variance = self._values(option, text, re.sub("[bsi]", "", ORDER[link]), self.sizes)
        self.reader.notes.append(f"The errors of {link} have the variance {short(text)}. The SINR is a guaranteed one.")
        if link != "cascaded":
            return link, variance
        if self.direct_row == "none":
            return "paths", variance
        return "phi", np.roll(variance, 1, -2) if self.direct_row == "last" and variance.ndim > 1 else variance

    def _values(self, option: str, text: str, letters: str, sizes: Mapping[str, int]) -> np.ndarray:
        """Typed numbers as a vector. Or a variable with the batch and these axes, of size 1 where it lacks them."""
        typed = _numbers(text)
        if typed is not None:
            if len(typed) > 1 and not letters:
                raise ChannelFileError(f"{option}{text} is a list, but this budget has one limit. See --budget.")
            return typed if letters else typed[0]
        variable, axes = self.reader.find(option.split()[0].strip("-").replace("-", "_"), text)
        if (unit := variable.unit or unit_in(variable.leaf)).lower() not in ("", "w", "watt", "watts", "linear"):
            raise ChannelFileError(f"{option}{text} is in {unit}. Save it in watts, or for a variance as a ratio.")
        if variable.kind != "real":
            raise ChannelFileError(f"{option}{text} must be real, which {short(variable.name)} is not.")
        letters = "".join(letter for letter in "bs" + letters if letter in sizes)
        order = _only_order(f"{option}{variable.name}", variable.extents, axes, {one: sizes[one] for one in letters})
        values = arranged(self.reader.take(variable), order, letters)
        for outer, inner in ("ur", "am"):
            if outer + inner in letters:
                values = _joined(values, letters.index(outer) - len(letters), sizes[outer], sizes[inner])
        return values


def _joined(values: np.ndarray, axis: int, outer: int, inner: int) -> np.ndarray:
    """This axis, which is counted from the end, and the next as one. They have these sizes, or 1."""
    before = values.shape[:axis]
    after = values.shape[values.ndim + axis + 2 :]
    return np.broadcast_to(values, (*before, outer, inner, *after)).reshape(*before, -1, *after)


def _only_order(option: str, extents: tuple[int, ...], axes: str, sizes: Mapping[str, int]) -> str:
    """`axes` are the user's, if any."""
    letters = "".join(sizes)
    if len(chosen := fitting_orders(extents, letters, sizes, axes)) == 1:
        return chosen[0]
    fits = fitting_orders(extents, letters, sizes)
    if not fits:
        found = ", ".join(f"{letter}={size}" for letter, size in sizes.items())
        raise ChannelFileError(f"{option} has the sizes {list(extents)}, which are not among its axes {found}.")
    reason = f"does not have the axes {axes}" if axes else "has ambiguous axes"
    raise ChannelFileError(f"{option} {reason}. Write {' or '.join(f'{option}:{order}' for order in fits[:8])}")


def _numbers(text: str) -> np.ndarray | None:
    """`None` for a name."""
    if not re.match(r"\s*[-+]?\.?\d", text):
        return None
    try:
        return np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        return None


def _whole(option: str, values: np.ndarray | None, text: str) -> list[int]:
    if values is None or not (np.isfinite(values) & (values == values.round())).all():
        raise ChannelFileError(f"{option} needs whole numbers, which {short(text)} does not hold.")
    return [int(value) for value in values]


def budget_records(
    power: Array | Budget, error_variance: Mapping[str, Array] | None, channels: ChannelForm
) -> dict[str, Any]:
    """The variables that a solution's file holds of both."""
    total, budget = split_power(power, channels.users, channels.antennas, channels.device, shared=True)
    records: dict[str, Any] = {"power": np.asarray(total)}
    records |= {f"error_variance_{link}": np.asarray(value) for link, value in (error_variance or {}).items()}
    if budget is not None:
        records |= {"budget": NAMES[budget.name], "watts": budget.watts.numpy()}
    if type(budget) is PerStation:
        records["station_antennas"] = np.array(budget.antennas)
        records |= {} if budget.cells is None else {"cells": np.array(budget.cells)}
    return records
