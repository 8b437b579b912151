"""The letters of a link's axes, and how an array with those letters becomes ours."""

import math
from typing import NamedTuple

import numpy as np

from .checks import flag
from .variables import Variable

# The axes of each link, in our order. Before them come b, the batch, and s, whose entries share a setting.
LINKS = {"direct": "um", "bs_irs": "nm", "irs_user": "un", "cascaded": "unm"}
# Each of those may be stored as two: users and their antennas, stations and theirs, surfaces and their elements.
SPLIT = {"u": "ur", "m": "am", "n": "in"}
# All that a link may have, but for c, which holds the real and the imaginary part.
ORDER = {link: "bs" + "".join(SPLIT[letter] for letter in letters) for link, letters in LINKS.items()}


class Layout(NamedTuple):
    """One way to read one variable."""

    variable: Variable
    axes: str  # letters past the last stored axis have size 1, which MATLAB drops
    shared: bool = False  # whether any link has the axis s

    @property
    def shape(self) -> list[int]:
        """The axes that need a letter. Where there are too many, those of size 1 do not, from the last."""
        shape = list(self.variable.shape)
        while len(shape) > len(self.axes) and 1 in shape:
            del shape[-1 - shape[::-1].index(1)]
        return shape

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.shape + [1] * len(self.axes), strict=False))

    @property
    def dropped(self) -> str:
        """The letters that have no stored axis."""
        return self.axes[len(self.shape) :]

    @property
    def essence(self) -> str:
        """Layouts that differ only in the names of axes of size 1 give the same array."""
        return "".join(letter for letter, size in self.sizes.items() if size != 1)

    @property
    def is_complex(self) -> bool:
        return self.variable.kind == "complex" or "c" in self.axes

    def total(self, letter: str) -> int:
        """The rows of all users, the antennas of all stations, or the elements of all surfaces."""
        return math.prod(size for own, size in self.sizes.items() if own in SPLIT[letter])

    def in_order(self, link: str) -> bool:
        return self.axes.removesuffix("c") == "".join(letter for letter in ORDER[link] if letter in self.axes)

    def transposed(self, link: str) -> bool:
        """Whether it has our rows as columns, as a Hermitian transpose of our link would."""
        if self.variable.of_columns and link in ("direct", "irs_user"):
            return True
        stored = self.axes[: len(self.shape)].replace("c", "")
        row, column = (
            next((letter for letter in SPLIT[whole][::-1] if letter in stored), None) for whole in LINKS[link][-2:]
        )
        if column is None:
            return False
        return stored.index(column) < (len(stored) - 1 if row is None else stored.index(row))

    def as_flag(self, link: str) -> str:
        return self.variable.flags or flag(link, f"{self.variable.name}:{self.axes}")

    def read(self, link: str) -> np.ndarray:
        """The values with our axes."""
        values = self.variable.values()
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        return self.in_our_order(link, values)

    def in_our_order(self, link: str, values: np.ndarray) -> np.ndarray:
        sizes = self.sizes
        order = [self.axes.index(letter) for letter in "c" + ORDER[link] if letter in sizes]
        values = values.reshape(*sizes.values()).transpose(order)
        if "c" in sizes:
            values = values[0] + 1j * values[1]
        batch = [sizes[letter] for letter in "bs" if letter in sizes]
        values = values.reshape(batch + [self.total(letter) for letter in LINKS[link]])
        return values[:, None] if self.shared and "b" in sizes and "s" not in sizes else values


class Reading(dict[str, Layout]):
    """A layout for each link."""

    def size(self, letter: str) -> int:
        return next((size for layout in self.values() if (size := layout.sizes.get(letter, 1)) != 1), 1)

    @property
    def shared(self) -> bool:
        return any(layout.shared for layout in self.values())

    @property
    def antennas(self) -> int:
        return max(layout.total("m") for layout in self.values())

    @property
    def elements(self) -> int:
        """Or the rows of a cascaded array."""
        return max(layout.total("n") for layout in self.values())

    @property
    def stations(self) -> int | None:
        """If a link has the axis a."""
        return self.size("a") if any("a" in layout.axes for layout in self.values()) else None

    @property
    def flags(self) -> str:
        return " ".join(layout.as_flag(link) for link, layout in self.items())

    def describe(self, direct_rows: int | None = None) -> str:
        """The sizes. Until `direct_rows` is known, a cascaded array has rows and no N."""
        parts = [f"batch {self.size('b')}"]
        if self.shared:
            parts.append(f"S={self.size('s')}")
        parts.append(f"U={self.size('u')}")
        if self.size("r") > 1:
            parts.append(f"R={self.size('r')}")
        parts.append(f"M={self.antennas}" + ("" if self.stations is None else f" at {self.stations} stations"))
        if "cascaded" in self and direct_rows is None:
            parts.append(f"{self.elements} rows")
        else:
            surfaces = f" on {self.size('i')} surfaces" if self.size("i") > 1 else ""
            parts.append(f"N={self.elements - (direct_rows or 0)}{surfaces}")
        return ", ".join(parts)
