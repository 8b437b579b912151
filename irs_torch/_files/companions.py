"""The variables that go with the links: powers, weights, indices, groups and tables of states."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._model import Status
from .checks import ChannelFileError, check_size, flag
from .names import Family, candidates, split_axes, the_one
from .orders import arranged, fitting_orders
from .text import Table, unit_in
from .variables import LOGICAL, Variable, numeric, short, some, total_size
from .words import bits_for, codes_in, is_word

# In our order: the axes that each may have, and the one that it must. k counts the states.
COMPANIONS = {
    "noise_power": ("bsu", ""),
    "weights": ("bsu", "u"),
    "power": ("bs", ""),
    "stuck": ("bsn", "n"),
    "start": ("bsn", "n"),
    "groups": ("n", "n"),
    "states": ("bsnk", "k"),
}
PER_ELEMENT = "stuck", "start", "groups"


class CompanionReader:
    """It adds what it reads to the variables that are `used`, and notes each choice that it makes."""

    def __init__(
        self,
        variables: Sequence[Variable],
        used: list[Variable],
        limit: float,
        discrete: bool,
        grid: tuple[int, int] | None,
    ) -> None:
        self.variables, self.used, self.limit, self.discrete, self.grid = variables, used, limit, discrete, grid
        self.family = Family(variables, used)
        self.notes: list[str] = []

    def check_size(self, *more: Variable) -> None:
        check_size(some([*self.used, *more]), total_size([*self.used, *more]), self.limit)

    def options(self, texts: Mapping[str, str | None], sizes: Mapping[str, int], levels: int | None) -> dict[str, Any]:
        """What each flag's NAME[:AXES] stands for. Without `levels`, the variable of states says K."""
        options: dict[str, Any] = {}
        for keyword in sorted(texts, key=lambda keyword: keyword != "states"):
            if text := texts[keyword]:
                count = options["states"].shape[-1] if "states" in options else levels
                options[keyword] = self._named(keyword, text, sizes, count)
        return options

    def _named(self, keyword: str, text: str, sizes: Mapping[str, int], levels: int | None) -> np.ndarray:
        board = (levels, sizes["n"]) if levels and keyword in ("stuck", "start") else None
        variable, axes = self.find(keyword, text, board)
        values = self.read(keyword, variable, axes, sizes)
        if keyword == "states":
            return values
        if keyword == "weights" or (not self.discrete and keyword != "groups"):
            self.notes.append(f"{keyword} is {short(variable.name)}.")
            return values
        if variable.kind == "complex" or not (np.isfinite(values) & (values == values.round())).all():
            raise ChannelFileError(f"{flag(keyword)} needs whole indices, which {short(variable.name)} does not hold.")
        if keyword == "groups":
            self.notes.append(f"groups is {short(variable.name)}, with {len(np.unique(values))} groups.")
            return values.astype(np.int64)
        share = f", and fixes {np.mean(values >= 0):.1%} of the elements" * (keyword == "stuck")
        self.notes.append(f"{keyword} is {short(variable.name)}, with indices counted from 0{share}.")
        return values.astype(np.int64)  # MATLAB's are doubles

    def count_states(self, text: str) -> int:
        """K, while N is still unknown."""
        variable, axes = self.find("states", text)
        if len(variable.extents) != max(len(axes), 1) or (axes and "k" not in axes):
            raise ChannelFileError(
                f"say which axis of {variable} counts the states, as in {flag('states', f'{variable.name}:nk')}"
            )
        return variable.extents[max(axes.find("k"), 0)]

    def read(self, name: str, variable: Variable, axes: str, sizes: Mapping[str, int], stored: str = "") -> np.ndarray:
        """The values with the axes of `COMPANIONS`, of size 1 or left out where they are shared.

        A square power takes the order of the axes in which the links are `stored`.
        """
        values = self.take(variable)
        is_power = not COMPANIONS[name][1]
        if is_power and values.size and (values == values.flat[0]).all():
            return values.flat[0]
        fits = companion_orders(name, variable, axes, sizes)
        if (
            not fits
            and not axes
            and name in PER_ELEMENT
            and (rows := self._row_by_row(name, variable, values, sizes)) is not None
        ):
            return rows
        if is_power and len(fits) > 1 and len({frozenset(order) for order in fits}) == 1:  # square
            fits = ["".join(sorted(fits[0], key=stored.find))]
            self.notes.append(f"{short(variable.name)} is taken to have the axes {fits[0]}, as the links have.")
        if len(fits) != 1:
            raise no_single_order(name, variable, fits, sizes)
        if name == "states":
            count = variable.extents[fits[0].index("k")]
            self.notes.append(f"states is {short(variable.name)}:{fits[0]}, with K={count}.")
        return in_our_order(name, values, fits[0], sizes)

    def take(self, variable: Variable) -> np.ndarray:
        """Its values as they are stored."""
        self.check_size(variable)
        self.used += [one for one in self.variables if (one.name, one.place) == (variable.name, variable.place)]
        return variable.values()

    def find(self, keyword: str, text: str, board: tuple[int, int] | None = None) -> tuple[Variable, str]:
        """The variable and its axes. True and false count as 1 and 0.

        A table of text counts as its numbers, or as the codes of its words if it is for a `board` of (K, N).
        """
        name, axes = split_axes(self.variables, text)
        variable = the_one(candidates(self.variables, name, self.family.links), name, keyword, others=True)
        if variable.table is not None:
            words = None if board is None else _words_in(variable.table, *board)
            values, unit = _numbers_in(variable.table) if words is None else (words, "")
            self.notes += variable.table.notes()
            axes = axes if words is None or len(words) == 1 else "bn"
            numbers = numeric(variable.name, values.shape, values.dtype, lambda: values)
            return numbers._replace(place=variable.place, unit=unit), axes
        if (
            variable.kind == LOGICAL and keyword in ("start", "groups") and (raw := variable.raw)
        ):  # `stuck` may be a mask
            return variable._replace(kind="real", read=lambda: raw().astype(int)), axes
        return variable, axes

    def _row_by_row(
        self, name: str, variable: Variable, values: np.ndarray, sizes: Mapping[str, int]
    ) -> np.ndarray | None:
        """A grid in the shape of the board, or one for each draw. `None` if it is no such grid."""
        grids, draws = values.squeeze(), 1 if name == "groups" else sizes["b"]
        stacks = [grids[None]] if grids.ndim == 2 else [grids, np.moveaxis(grids, -1, 0)] if grids.ndim == 3 else []
        stacks = [stack for stack in stacks if stack[0].size == sizes["n"] and len(stack) in (1, draws)]
        if len(stacks) != 1:
            return None
        rows, columns = stacks[0].shape[1:]
        if self.grid not in (None, (rows, columns)):
            raise ChannelFileError(f"{short(variable.name)} is a grid of {rows} x {columns}, which --grid is not.")
        self.notes.append(f"{short(variable.name)} is a grid of {rows} x {columns}, read row by row.")
        return in_our_order(name, stacks[0].reshape(len(stacks[0]), -1), "n" if grids.ndim == 2 else "bn", sizes)


def _numbers_in(table: Table) -> tuple[np.ndarray, str]:
    """And the unit that their cells or the line above them state, or ""."""
    columns = [column.numbers() for column in table.unnamed_columns()]
    stated = [unit for _, unit in columns] + [unit_in(" ".join(row.cells)) for row in table.titles[-1:]]
    return np.stack([values for values, _ in columns], 1), next(filter(None, stated), "")


def _words_in(table: Table, levels: int, elements: int) -> np.ndarray | None:
    """The codes, [B, N], if its lines are hexadecimal words. Several words in a line are boards side by side."""
    if not any(is_word(cell) for row in table.rows for cell in row.cells):
        return None
    columns = table.unnamed_columns()
    for row in table.titles:
        if row.cells[0] in Status.__members__:
            raise ChannelFileError(f"{table.path}, line {row.line} has no word, since that draw was not solved.")
    digits = math.ceil(elements * bits_for(levels) / (4 * len(columns)))
    codes = []
    for column in columns:
        for at, cell in enumerate(column.cells):
            if not re.fullmatch(rf"(?i)([!#]?0x)?[\da-f]{{{digits}}}", cell) or elements % len(columns):
                raise ChannelFileError(
                    f"{column.at(at)} is no word of {digits} hexadecimal digits, "
                    f"as N={elements} elements with {levels} levels need."
                )
        codes.append(codes_in(column.cells, levels, elements // len(columns)))
    return np.concatenate(codes, 1)


def companion_orders(name: str, variable: Variable, axes: str, sizes: Mapping[str, int]) -> list[str]:
    """Those that fit, and have the axis that it must. `axes` are the user's, if any."""
    letters = _letters(name, sizes)
    needed = COMPANIONS[name][1]
    if axes and not (needed in axes and set(axes) <= set(letters)):
        return []
    fits = fitting_orders(variable.extents, letters, sizes, axes)
    fits = [order for order in fits if needed in order or sizes.get(needed) == 1]
    # K may by chance be the size of the batch.
    return [order for order in fits if "n" in order] or [order for order in fits if order.endswith("k")] or fits


def no_single_order(name: str, variable: Variable, fits: list[str], sizes: Mapping[str, int]) -> ChannelFileError:
    remedy = f"Save it with all its axes, or pass {flag(name.split('_')[0])}-dbm"
    if name == "groups":
        remedy = "It needs one label for each element, in a row or in a grid"
    elif name == "weights":
        remedy = "It needs one for each user"
    elif name == "states":
        example = flag(name, f"{variable.name}:{fits[0] if fits else 'nk'}")
        remedy = f"Beside k for the states it may have the axes b, s and n. Write them out, as in {example}"
    elif COMPANIONS[name][1]:
        remedy = f"It needs the axes n or bn, or a grid; or write them out, as in {flag(name, f'{variable.name}:nb')}"
    shared = f"S={sizes['s']}, " if "s" in sizes else ""
    return ChannelFileError(
        f"{short(variable.name)} has shape {list(variable.shape)}, which is {'ambiguous' if fits else 'no fit'} "
        f"for batch {sizes['b']}, {shared}U={sizes['u']}, N={sizes['n']}. {remedy}"
    )


def in_our_order(name: str, values: np.ndarray, order: str, sizes: Mapping[str, int]) -> np.ndarray:
    letters = _letters(name, sizes)
    return arranged(values, order, letters, optional=letters if name == "states" else "bs")


def _letters(name: str, sizes: Mapping[str, int]) -> str:
    return "".join(letter for letter in COMPANIONS[name][0] if letter != "s" or "s" in sizes)
