"""Which axis of a stored array is which. It is either certain from the sizes, or the user is asked."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..file_checks import ChannelFileError, flag
from .variables import Variable, short

# The axes of each link, in our order. Before them come b, the batch, and s, whose entries share a setting.
LINKS = {"direct": "um", "bs_irs": "nm", "irs_user": "un", "cascaded": "unm"}
# All that it may have. r counts the antennas of a user, and beside it one user needs no u. Likewise a counts the
# stations, and m then the antennas of each.
ORDER = {link: "bs" + letters.replace("u", "ur").replace("m", "am") for link, letters in LINKS.items()}
LEGEND = "b batch, u users, m antennas, n elements"
FEW_ELEMENTS, MANY_USERS = 8, 12  # below the one and above the other, a guess is doubted
FURTHER_AXIS = (
    "For subcarriers or fades that share one setting of the surface, write out the axes with the letter s. For the "
    "receive antennas of each user, write them out with the letter r. For several stations, use the letter a."
)


class Layout(NamedTuple):
    """One way to read one variable."""

    variable: Variable
    axes: str  # letters past the last stored axis have size 1, which MATLAB drops
    shared: bool = False  # whether any link has the axis s

    @property
    def paired(self) -> bool:
        """Whether a further, last axis holds (re, im)."""
        shape = self.variable.shape
        return len(shape) > len(self.axes) and shape[-1] == 2 and self.variable.kind == "real"

    @property
    def shape(self) -> list[int]:
        """The axes that need a letter. Where there are too many, those of size 1 do not, from the last."""
        shape = list(self.variable.shape[: -1 if self.paired else None])
        while len(shape) > len(self.axes) and 1 in shape:
            del shape[-1 - shape[::-1].index(1)]
        return shape

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.shape + [1] * len(self.axes), strict=False))

    @property
    def antennas(self) -> int:
        """M, of all stations."""
        return self.sizes.get("a", 1) * self.sizes.get("m", 1)

    @property
    def usual(self) -> bool:
        """No axis was dropped, and the batch is first or last."""
        return len(self.axes) + self.paired == len(self.variable.shape) and "b" not in self.axes.replace("s", "")[1:-1]

    @property
    def essence(self) -> str:
        """Layouts that differ only in the names of axes of size 1 give the same array."""
        return "".join(letter for letter, size in self.sizes.items() if size != 1)

    def in_order(self, link: str) -> bool:
        return self.essence == "".join(letter for letter in ORDER[link] if letter in self.essence)

    def transposed(self, link: str) -> bool:
        matrix = (letter.replace("r", "u").replace("a", "m") for letter in self.axes if letter not in "bs")
        return "".join(dict.fromkeys(matrix)) != LINKS[link]

    def as_flag(self, link: str) -> str:
        return self.variable.flags or flag(link, f"{self.variable.name}:{self.axes}")

    def read(self, link: str) -> np.ndarray:
        """The values with our axes."""
        values = self.variable.values()
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        if self.paired:
            values = values[..., 0] + 1j * values[..., 1]
        return self.in_our_order(link, values)

    def in_our_order(self, link: str, values: np.ndarray) -> np.ndarray:
        order = [self.axes.index(letter) for letter in ORDER[link] if letter in self.axes]
        values = values.reshape(*self.sizes.values()).transpose(order)
        if "r" in self.axes or "a" in self.axes:  # row u R + r, and the stations' antennas one after another
            sizes = self.sizes | {"u": self.sizes.get("u", 1) * self.sizes.get("r", 1), "m": self.antennas}
            values = values.reshape([sizes[letter] for letter in "bs" + LINKS[link] if letter in sizes])
        return values[:, None] if self.shared and "b" in self.axes and "s" not in self.axes else values


class Reading(dict[str, Layout]):
    """A layout for each link."""

    def size(self, letter: str) -> int:
        return next((size for layout in self.values() if (size := layout.sizes.get(letter, 1)) != 1), 1)

    @property
    def shared(self) -> bool:
        return any(layout.shared for layout in self.values())

    @property
    def antennas(self) -> int:
        return max(layout.antennas for layout in self.values())

    @property
    def stations(self) -> int | None:
        """If a link has the axis a."""
        return self.size("a") if any("a" in layout.axes for layout in self.values()) else None

    @property
    def flags(self) -> str:
        return " ".join(layout.as_flag(link) for link, layout in self.items())

    def describe(self, direct_rows: int | None = None) -> str:
        """The sizes. Until `direct_rows` is known, a cascaded array has rows and no N."""
        unknown = "cascaded" in self and direct_rows is None
        elements = f"{self.size('n')} rows" if unknown else f"N={self.size('n') - (direct_rows or 0)}"
        entries = f"S={self.size('s')}, " * self.shared
        antennas = f"R={self.size('r')}, " * (self.size("r") > 1)
        antennas += f"M={self.antennas}" + ("" if self.stations is None else f" at {self.stations} stations")
        return f"batch {self.size('b')}, {entries}U={self.size('u')}, {antennas}, {elements}"

    @property
    def crowded(self) -> bool:
        return self.size("u") > max(self.antennas, MANY_USERS)

    @property
    def small(self) -> bool:
        return self.size("n") < max(self.antennas, self.size("u"), FEW_ELEMENTS)


def choose_reading(variables: Mapping[str, Variable], given: Mapping[str, str]) -> Reading:
    """The one reading of the links' `variables` that agrees with the `given` axes and with itself."""
    inferred = variables.keys() - given.keys()
    fitting = likeliest = readings(variables, given)
    if not fitting:
        reason, freed = _why_none_fits(variables, given), readings(variables, {}) if given else []
        if plausible := [reading for reading in freed if not reading.small and not reading.crowded]:
            raise ask_for_axes(f"{reason} Other axes do fit", sorted(plausible, key=_strangeness))
        raise ChannelFileError(reason)
    for usual in (shares_only_bs_irs, _has_usual_axes):  # the others count only where no usual reading fits
        likeliest = [reading for reading in likeliest if usual(reading, inferred)] or likeliest
    guess = likeliest[0]
    if len(_distinct(likeliest)) > 1:
        reason = "the axes are ambiguous"
    elif all(guess[link].in_order(link) for link in inferred):
        return guess
    elif guess.crowded and not any("u" in axes for axes in given.values()):
        reason = f"an axis of size {guess.size('u')} may be left over, since that would be very many users. "
        reason += f"{FURTHER_AXIS} Otherwise the axes are unclear"
    elif guess.small and any(other.size("n") > guess.size("n") and _relabels(other, guess) for other in fitting):
        reason = f"the axes are unclear, since the likeliest order has only {guess.size('n')} elements"
    else:
        return guess
    raise ask_for_axes(reason, [*sorted(likeliest, key=_strangeness), *sorted(fitting, key=_strangeness)])


def ask_for_axes(reason: str, choices: Sequence[Reading]) -> ChannelFileError:
    return ChannelFileError(f"{reason}. Add the flags of the right reading ({LEGEND}):\n{_menu(_distinct(choices))}")


def other_readings(reading: Reading, given: Mapping[str, str]) -> list[Reading]:
    """Where axes were guessed in an order that is not ours, or with very many users: the plausible alternatives."""
    if all(reading[link].in_order(link) for link in reading.keys() - given.keys()) and not reading.crowded:
        return []
    fitting = readings({link: layout.variable for link, layout in reading.items()}, given)
    return [other for other in _distinct([reading, *fitting])[1:] if not other.small and not other.crowded]


def readings(variables: Mapping[str, Variable], given: Mapping[str, str]) -> list[Reading]:
    """All that fit."""
    shared, antennas = (any(letter in axes for axes in given.values()) for letter in "sr")  # neither is ever guessed
    options = [
        list(_layouts(link, variable, given.get(link), shared, antennas)) for link, variable in variables.items()
    ]
    found = (Reading(zip(variables, layouts, strict=True)) for layouts in itertools.product(*options))
    return [reading for reading in found if _consistent(reading)]


def _layouts(link: str, variable: Variable, axes: str | None, shared: bool, antennas: bool) -> Iterator[Layout]:
    letters = LINKS[link]
    bodies = [letters, letters + "r", letters.replace("u", "r")] if antennas and "u" in letters else [letters]
    if "m" in letters and "a" in (axes or ""):  # only where it is written out
        bodies = [body.replace("m", stations) for body in bodies for stations in ("am", "a")]
    pools = [batch + body for body in bodies for batch in (("", "b", "s", "bs") if shared else ("", "b"))]
    if axes is None:
        orders = ["".join(order) for pool in pools for order in itertools.permutations(pool)]
    elif sorted(axes) in map(sorted, pools):
        orders = [axes]
    else:
        optional = {"un": "b, s and r", "nm": "b, s and a"}.get(letters, "b, s, r and a")
        message = f"{flag(link)} takes each of the axes {', '.join(letters)} once, and {optional} at will, "
        message += f"not {short(axes)!r}."
        whole = axes + "".join(letter for letter in letters if letter not in axes)
        if sorted(whole) in map(sorted, pools):
            message += f" An axis of size 1 that is not stored goes last: {flag(link, f'{variable.name}:{whole}')}"
        raise ChannelFileError(message)
    return (layout for order in orders if len((layout := Layout(variable, order, shared)).shape) <= len(order))


def _consistent(reading: Reading) -> bool:
    sizes = [layout.sizes for layout in reading.values()]
    users = {
        (size.get("u", 1), size.get("r", 1)) for link, size in zip(reading, sizes, strict=True) if link != "bs_irs"
    }
    antennas = {layout.antennas for link, layout in reading.items() if link != "irs_user"}
    same = len(users) == len(antennas) == 1
    same = same and all(len({size[letter] for size in sizes if letter in size}) <= 1 for letter in "an")
    return same and all(len({size.get(letter, 1) for size in sizes} - {1}) <= 1 for letter in "bs")


def shares_only_bs_irs(reading: Reading, inferred: set[str]) -> bool:
    others = [reading[link].sizes for link in inferred - {"bs_irs"}]
    return all(sizes.get(letter, 1) == reading.size(letter) for sizes in others for letter in "bs")


def _has_usual_axes(reading: Reading, inferred: set[str]) -> bool:
    return all(reading[link].usual for link in inferred)


def _relabels(one: Reading, other: Reading) -> bool:
    return all(set(one[link].essence) == set(other[link].essence) for link in one)


def _distinct(found: Sequence[Reading]) -> list[Reading]:
    distinct: dict[tuple[str, ...], Reading] = {}
    for reading in found:
        distinct.setdefault(tuple(layout.essence for layout in reading.values()), reading)
    return list(distinct.values())


def _strangeness(reading: Reading) -> tuple[int, int]:
    return reading.small + reading.crowded, sum(not layout.in_order(link) for link, layout in reading.items())


def _menu(choices: Sequence[Reading]) -> str:
    """Every reading, or where they would not fit on a screen, the first few and each link's axes in the rest."""
    lines = [f"  {reading.flags}   ({reading.describe()})" for reading in choices]
    if len(lines) <= 24 and sum(map(len, lines)) < 2400:
        return "\n".join(lines)
    orders = {link: dict.fromkeys(reading[link].axes for reading in choices) for link in choices[0]}
    rest = [f"  {flag(link)}: {', '.join(axes)}" for link, axes in orders.items()]
    return "\n".join([*lines[:3], f"The other {len(lines) - 3} combine these axes:", *rest])


def _why_none_fits(variables: Mapping[str, Variable], given: Mapping[str, str]) -> str:
    if leftovers := list(_leftovers(variables, given)):
        return f"an axis is left over: {'; or '.join(leftovers[:3])}. {FURTHER_AXIS}"
    found = ", ".join(
        f"{short(v.name)}{':' * (k in given)}{given.get(k, '')} {list(v.shape)}" for k, v in variables.items()
    )
    needed = ", ".join(f"{link} needs the axes {LINKS[link]}" for link in variables)
    if any(len(one.extents) > len(given.get(link) or f"b{LINKS[link]}") for link, one in variables.items()):
        return f"axes are left over in {found}. Beside a batch b, {needed}. {FURTHER_AXIS}"
    return f"the sizes disagree: no reading fits {found}. Beside a batch b, {needed}."


def _leftovers(variables: Mapping[str, Variable], given: Mapping[str, str]) -> Iterator[str]:
    """The axes of one size without which the rest would fit, smallest first."""
    for link, axes in given.items():
        if len(shape := Layout(variables[link], axes).shape) > len(axes) > len(LINKS[link]):
            yield f"axis {len(axes) + 1} of {short(variables[link].name)}, of size {shape[len(axes)]}, after {axes}"
            return
    for size in sorted({size for variable in variables.values() for size in variable.extents}):
        holders = [link for link, variable in variables.items() if size in variable.shape]
        for links in (group for count in (1, 2, 3) for group in itertools.combinations(holders, count)):
            places = {link: variables[link].shape.index(size) for link in links}
            cut = {
                link: one._replace(shape=tuple(size for at, size in enumerate(one.shape) if at != places.get(link)))
                for link, one in variables.items()
            }
            if any(all(len(one.shape) == len(one.axes) for one in found.values()) for found in readings(cut, given)):
                where = (f"axis {at + 1} of {short(variables[link].name)}" for link, at in places.items())
                yield f"{' and '.join(where)}, of size {size}"
                break
