"""Which axis of a stored array is which. It is either certain from the sizes, or the user is asked."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .variables import ChannelFileError, Variable

# The axes of each link, in our order. b, the batch, comes before them.
LINKS = {"direct": "um", "bs_irs": "nm", "irs_user": "un", "cascaded": "unm"}


def flag(link: str) -> str:
    return f"--{link.replace('_', '-')}"


class Layout(NamedTuple):
    """One way to read one variable."""

    variable: Variable
    axes: str  # letters past the last stored axis have size 1, which MATLAB drops

    @property
    def paired(self) -> bool:
        """Whether a further, last axis holds (re, im)."""
        return len(self.variable.shape) > len(self.axes) and self.variable.shape[-1] == 2

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.variable.shape + (1,) * len(self.axes), strict=False))

    @property
    def possible(self) -> bool:
        extra = self.variable.shape[len(self.axes) :]
        return set(extra) <= {1} or (extra == (2,) and self.variable.kind == "real")

    @property
    def usual(self) -> bool:
        """No axis was dropped, and the batch is first or last."""
        return len(self.axes) + self.paired == len(self.variable.shape) and "b" not in self.axes[1:-1]

    def arrange(self, values: np.ndarray, link: str) -> np.ndarray:
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        if self.paired:
            values = values[..., 0] + 1j * values[..., 1]
        order = [self.axes.index(letter) for letter in "b" + LINKS[link] if letter in self.axes]
        return values.reshape(*self.sizes.values()).transpose(order)


Reading = dict[str, Layout]


def choose_reading(variables: Mapping[str, Variable], given: Mapping[str, str]) -> Reading:
    """The one reading of the links' `variables` that agrees with the `given` axes and with itself."""
    options = [list(_layouts(link, variable, given.get(link))) for link, variable in variables.items()]
    readings = [dict(zip(variables, layouts, strict=True)) for layouts in itertools.product(*options)]
    readings = [reading for reading in readings if _consistent(reading)]
    # Unusual readings count only where no usual one fits.
    for usual in (_shares_only_bs_irs, _has_usual_axes):
        readings = [reading for reading in readings if usual(reading, set(variables) - set(given))] or readings
    # Readings that differ only in the names of axes of size 1 give the same channels.
    distinct: dict[tuple[str, ...], Reading] = {}
    for reading in readings:
        distinct.setdefault(tuple(_essence(layout) for layout in reading.values()), reading)
    if len(distinct) == 1:
        return readings[0]
    if not distinct:
        found = ", ".join(
            f"{v.name}{':' * (k in given)}{given.get(k, '')} {list(v.shape)}" for k, v in variables.items()
        )
        needed = ", ".join(f"{link} needs the axes {LINKS[link]}" for link in variables)
        raise ChannelFileError(f"the sizes disagree: no reading fits {found}. Beside a batch b, {needed}.")
    choices = sorted(distinct.values(), key=_strangeness)
    lines = [f"  {as_flags(reading)}   ({sizes_of(reading)})" for reading in choices[:8]]
    raise ChannelFileError(
        f"the axes are ambiguous: {len(choices)} readings fit (b batch, u users, m antennas, n elements). "
        "Add the flags of the right one, such as:\n" + "\n".join(lines)
    )


def as_flags(reading: Reading) -> str:
    return " ".join(f"{flag(link)} {layout.variable.name}:{layout.axes}" for link, layout in reading.items())


def sizes_of(reading: Reading) -> str:
    size = {letter: max(layout.sizes.get(letter, 1) for layout in reading.values()) for letter in "bumn"}
    return f"batch {size['b']}, U={size['u']}, M={size['m']}, N={size['n'] - ('cascaded' in reading)}"


def _layouts(link: str, variable: Variable, axes: str | None) -> Iterator[Layout]:
    letters = LINKS[link]
    if axes is None:
        orders = ["".join(order) for pool in (letters, "b" + letters) for order in itertools.permutations(pool)]
    elif sorted(axes) in (sorted(letters), sorted("b" + letters)):
        orders = [axes]
    else:
        raise ChannelFileError(
            f"{flag(link)} takes each of the axes {', '.join(letters)} once, and b at will, not {axes!r}."
        )
    return (layout for order in orders if (layout := Layout(variable, order)).possible)


def _consistent(reading: Reading) -> bool:
    sizes = [layout.sizes for layout in reading.values()]
    same = all(len({size[letter] for size in sizes if letter in size}) == 1 for letter in "umn")
    return same and len({size.get("b", 1) for size in sizes} - {1}) <= 1


def _shares_only_bs_irs(reading: Reading, inferred: set[str]) -> bool:
    batch = max(layout.sizes.get("b", 1) for layout in reading.values())
    return all(reading[link].sizes.get("b", 1) == batch for link in inferred - {"bs_irs"})


def _has_usual_axes(reading: Reading, inferred: set[str]) -> bool:
    return all(reading[link].usual for link in inferred)


def _essence(layout: Layout) -> str:
    return "".join(letter for letter, size in layout.sizes.items() if size != 1)


def _strangeness(reading: Reading) -> int:
    return sum(layout.axes.replace("b", "") != LINKS[link] for link, layout in reading.items())
