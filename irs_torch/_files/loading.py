"""Channels from a user's files."""

import itertools
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._model import (
    Array,
    CascadedChannels,
    Channels,
    as_watts,
    as_watts_or_zero,
    check_choice,
    trusted_shapes,
)
from .axes import choose_reading
from .budget import BudgetReader, BudgetWishes
from .checks import ChannelFileError, check_size
from .companions import CompanionReader
from .complex_parts import check_no_part_left, with_joined_parts
from .direct_link import ROWS, Overlooked, choose_row, overlooked, with_direct_first
from .formats import open_variables
from .layouts import Layout
from .links import check_none_transposed, choose_links, conjugated, says_none
from .names import candidates, split_axes
from .powers import describe_watts, find_power
from .stacking import joined, layouts_of, stacked
from .variables import TOO_LARGE, Role, Variable, listing, short, some

PathLike = str | os.PathLike[str]
NO_CEILING = 1e12  # watts


@dataclass(frozen=True)
class Wishes:
    """The keywords of `load_channels`, and what only `irs-solve` reads."""

    links: Mapping[str, Sequence[str]]  # what each one's flags say
    direct_row: str | None
    conjugate: Sequence[str]
    max_gb: float
    given: Mapping[str, Array | None]  # the powers that are needed, or None for those to find in the files
    per_element: Mapping[str, str | None] = field(default_factory=dict)  # the variables for further options
    discrete: bool = True  # whether `stuck` and `start` hold indices
    levels: int | None = None  # K, for words as `stuck` and `start`, unless a variable of states says it
    grid: tuple[int, int] | None = None  # the board's rows and columns, if they were given
    budget: BudgetWishes | None = None
    needs_power: bool = True  # or else it is only a ceiling

    @property
    def companions(self) -> list[str]:
        """What the flags say that may name a variable other than a link."""
        budget = () if self.budget is None else (self.budget.watts, self.budget.cells, *self.budget.variances.values())
        return [text for text in (*self.per_element.values(), *budget) if text]


@dataclass(frozen=True)
class Loaded:
    channels: Channels | CascadedChannels
    companions: dict[str, Any]
    report: str  # the reading that was used
    shared: bool  # whether the last batch axis is s


def load_channels(
    path: PathLike | Sequence[PathLike],
    *,
    direct: str | Sequence[str] | None = None,
    bs_irs: str | None = None,
    irs_user: str | Sequence[str] | None = None,
    cascaded: str | Sequence[str] | None = None,
    direct_row: str | None = None,
    conjugate: str | Sequence[str] = (),
    noise_power: Array | None = None,
    max_gb: float = 8.0,
    quiet: bool = False,
) -> Channels | CascadedChannels:
    """Read channels from .npz, .npy, .mat, HDF5 or .pt, as `irs-solve` does.

    The variables are complex amplitude gains, as in `Channels` or `CascadedChannels`, with their axes in any order.

    Args:
        path: A file, or several, which are read as one set of variables.
        direct, bs_irs, irs_user, cascaded: "NAME" or "NAME:AXES", with the axes as letters from b (batch), u, m
            and n, in the order that the writing tool shows. By default a variable named like the keyword.
            `direct="none"` is a blocked link. An axis s becomes the last of the batch, for `shared_axis=-1`.
            An axis r holds each user's antennas, and sets `user_antennas`; beside it, one user needs no u.
            An axis a holds stations, and m then the antennas of each. They are put one after another, for `PerStation`.
            Likewise an axis i holds surfaces, and n then the elements of each.
            An axis c holds the real and the imaginary part, and the name "RE+IM" joins them from two variables.
            A list of such names stacks their users, in that order.
        direct_row: Which row of `cascaded` is the direct link: "first", "last" or "none". It may be left out beside
            `direct`, and where the first row stands out from the others.
        conjugate: The names of the variables to conjugate, or "none". It is required where a link is stored
            transposed, as with a column for each user.
        noise_power: In watts. It wins over the file's `noise_power`, and is required without one.
        max_gb: Arrays that declare more gigabytes than this are refused before they are read.
        quiet: Do not print the reading that was used to standard error.

    Returns:
        `Channels`, or `CascadedChannels` for `cascaded`, with the batch first.

    Example:
        >>> import numpy as np
        >>> import irs_torch as irs
        >>> np.savez("links.npz", G=np.ones((16, 4)), Hr=np.ones((16, 2, 5)))
        >>> links = {"bs_irs": "G:nm", "irs_user": "Hr:nub", "conjugate": "Hr"}
        >>> channels = irs.load_channels("links.npz", **links, noise_power=1e-12, quiet=True)
        >>> channels.irs_user.shape
        torch.Size([5, 2, 16])
    """
    given = {"direct": direct, "bs_irs": bs_irs, "irs_user": irs_user, "cascaded": cascaded}
    links = {link: [texts] if isinstance(texts, str) else texts or [] for link, texts in given.items()}
    names = [conjugate] if isinstance(conjugate, str) else conjugate
    paths = [Path(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    loaded = load(paths, Wishes(links, direct_row, names, max_gb, {"noise_power": noise_power}))
    if not quiet:
        print(loaded.report, file=sys.stderr)
    return loaded.channels


def load(paths: Sequence[Path], wishes: Wishes) -> Loaded:
    if not paths:
        raise ValueError("path must name at least one file")
    if not wishes.max_gb > 0:
        raise ValueError(f"max_gb must be positive, got {wishes.max_gb}")
    if wishes.direct_row is not None:
        check_choice(wishes.direct_row, "direct_row", ROWS)
    with open_variables(paths, wishes.max_gb * 1e9) as variables:
        try:
            texts = [*itertools.chain(*wishes.links.values()), *wishes.companions]
            return _Loader(with_joined_parts(variables, texts), wishes).loaded(paths)
        except ChannelFileError as error:
            raise ChannelFileError(f"{error}\n{listing(variables)}") from error.__cause__


class _Loader:
    """Finds all that is needed, then reads it, and notes each choice that it makes."""

    def __init__(self, variables: Sequence[Variable], wishes: Wishes) -> None:
        self.variables, self.wishes, self.limit = variables, wishes, wishes.max_gb * 1e9
        for variable in variables:
            if variable.kind == TOO_LARGE:
                check_size(short(variable.name), variable.size, self.limit)
        links = choose_links(variables, wishes.links, wishes.direct_row)
        self.used = [variable for parts in links.values() for variable, _ in parts]
        self.reader = CompanionReader(variables, self.used, self.limit, wishes.discrete, wishes.grid)
        self.reader.check_size()
        self.family, self.notes = self.reader.family, self.reader.notes
        self.flipped = conjugated(links, wishes.conjugate)
        bs_irs = links["bs_irs"][0] if "bs_irs" in links else None
        self.stacks = {link: layouts_of(link, parts, bs_irs) for link, parts in links.items() if len(parts) > 1}
        whole = {link: stacked(link, self.stacks[link]) if link in self.stacks else links[link][0] for link in links}
        axes = {link: letters for link, (_, letters) in whole.items() if letters}
        self.reading = choose_reading({link: variable for link, (variable, _) in whole.items()}, axes)
        layouts = [(link, one) for link, whole in self.reading.items() for one in self.stacks.get(link, [whole])]
        for link, layout in layouts:
            if not layout.is_complex:
                check_no_part_left(variables, link, layout.variable)
        if not wishes.conjugate:
            check_none_transposed(layouts)

    def loaded(self, paths: Sequence[Path]) -> Loaded:
        row = self.wishes.direct_row
        if "cascaded" not in self.reading and row is not None:
            raise ChannelFileError("--direct-row is about the rows of --cascaded, which is not in use.")
        arrays = {link: self._read_link(link) for link in self.reading}
        if "cascaded" in arrays:
            row = self._direct_row(arrays["cascaded"], arrays.get("direct"))
        direct_rows = 1 if row in ("first", "last") else 0
        if "direct" not in arrays and not direct_rows:
            self._check_blocked()

        sizes = {letter: self.reading.size(letter) for letter in ("bus" if self.reading.shared else "bu")}
        sizes |= {"n": self.reading.elements - direct_rows}
        powers = dict(self.wishes.given)
        if self.wishes.budget is not None and self.wishes.budget.watts is not None:
            del powers["power"]  # those limits take its place
        companions = {name: self._power(name, given, sizes) for name, given in powers.items()}
        companions |= self.reader.options(self.wishes.per_element, sizes, self.wishes.levels)
        if self.wishes.budget is not None:
            companions |= BudgetReader(self.reader, self.reading, row, self.wishes.budget).options(
                companions.get("power")
            )
        users: dict[str, Any] = {"noise_power": companions.pop("noise_power"), "user_antennas": self.reading.size("r")}
        with trusted_shapes():  # each axis has its letter
            channels = (
                Channels(arrays.get("direct"), arrays["bs_irs"], arrays["irs_user"], **users)
                if row is None
                else CascadedChannels(with_direct_first(arrays["cascaded"], row, arrays.get("direct")), **users)
            )
        if unused := [one for one in self.variables if one.role is not Role.PART and one not in self.used]:
            self.notes.append(f"Not used: {some(unused, 12)}.")
        files = ", ".join(map(str, paths[:4])) + ", ..." * (len(paths) > 4)
        flags = self.reading.flags + ("" if row is None else f" --direct-row {row}")
        heading = f"Read {files} as {flags}   ({self.reading.describe(direct_rows)})"
        return Loaded(channels, companions, "\n  ".join([heading, *self.notes]), self.reading.shared)

    def _read_link(self, link: str) -> np.ndarray:
        if link not in self.stacks:
            return self._read(link, self.reading[link])
        return joined(link, {layout: self._read(link, layout) for layout in self.stacks[link]}, self.reading[link])

    def _read(self, link: str, layout: Layout) -> np.ndarray:
        name, flipped = layout.variable.name, layout.variable in self.flipped
        if flipped:
            self.notes.append(f"{short(name)} was conjugated.")
        elif layout.is_complex and layout.transposed(link):
            self.notes.append(f"{short(name)} was transposed, and not conjugated.")
        return layout.read(link).conj() if flipped else layout.read(link)

    def _direct_row(self, rows: np.ndarray, direct: np.ndarray | None) -> str:
        row = self.wishes.direct_row
        blocked = says_none(self.variables, self.wishes.links["direct"], "direct")
        has_surfaces = self.reading.size("i") > 1
        if row in ("first", "last") and (direct is not None or blocked):
            raise ChannelFileError(f"--direct and --direct-row {row} both say where the direct link is. Give one.")
        if row in ("first", "last") and has_surfaces:
            raise ChannelFileError(
                "with an axis i, all rows are elements. Give the direct link by itself, as --direct."
            )
        if row is not None or blocked:
            return row or "none"
        if has_surfaces and direct is None:
            raise ChannelFileError(
                "with an axis i, all rows must be elements. If none of them is a direct link, add --direct-row none"
            )
        unused = None if direct is not None else self._overlooked()
        if unused is not None:
            self.reader.check_size(unused.variable)
        return choose_row(rows, self.reading["cascaded"].variable.name, direct, unused)

    def _check_blocked(self) -> None:
        if not self.wishes.links["direct"] and (unused := self._overlooked()):
            raise ChannelFileError(
                f"{short(unused.variable.name)} may be the direct link. If it is that, add {unused.flag}; "
                "if the link is blocked, add --direct none"
            )
        self.notes.append("There is no direct link.")

    def _overlooked(self) -> Overlooked | None:
        names = [split_axes(self.variables, text)[0] for text in self.wishes.companions]
        return overlooked(
            self.family, self.reading, [one for name in names for one in candidates(self.variables, name)]
        )

    def _power(self, name: str, given: Array | None, sizes: Mapping[str, int]) -> Array:
        if given is not None:
            watts = (as_watts_or_zero if name == "power" and "s" in sizes else as_watts)(given, name)
            self.notes.append(f"{name} is {describe_watts(watts.numpy(force=True))}, as given.")
            return given
        if (variable := find_power(self.family, name, name != "power" or self.wishes.needs_power)) is None:
            self.notes.append("The power has no ceiling; --power-dbm sets one.")
            return np.array(NO_CEILING)
        values = self.reader.read(
            name, variable, "", sizes, (self.reading.get("irs_user") or self.reading["cascaded"]).axes
        )
        self.notes.append(f"{name} is {describe_watts(values.real)}, from {short(variable.name)}.")
        return values
