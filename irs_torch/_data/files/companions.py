"""The axes of the variables that go with the links: powers, indices, groups and tables of states."""

import itertools
from collections.abc import Mapping

import numpy as np

from .names import flag
from .variables import ChannelFileError, Variable, short

# In our order: the axes that each may have, and the one that it must. k counts the states.
COMPANIONS = {
    "noise_power": ("bsu", ""),
    "power": ("bs", ""),
    "stuck": ("bsn", "n"),
    "start": ("bsn", "n"),
    "groups": ("n", "n"),
    "states": ("bsnk", "k"),
}


def fitting_orders(name: str, variable: Variable, axes: str, sizes: Mapping[str, int]) -> list[str]:
    """The letters that the variable's axes can have, but for those of size 1. `axes` are the user's, if any."""
    letters, needed = _letters(name, sizes), COMPANIONS[name][1]
    orders = ["".join(order) for count in range(1, 5) for order in itertools.permutations(letters, count)]
    orders = [order for order in orders if needed in order and axes in ("", order)]
    essences = dict.fromkeys("".join(letter for letter in order if sizes.get(letter) != 1) for order in orders)
    fits = [
        order
        for order in essences
        if len(order) == len(variable.extents)
        if all(sizes.get(letter, size) == size for letter, size in zip(order, variable.extents, strict=True))
    ]
    # K may by chance be the size of the batch.
    return [order for order in fits if "n" in order] or [order for order in fits if order.endswith("k")] or fits


def no_single_order(name: str, variable: Variable, fits: list[str], sizes: Mapping[str, int]) -> ChannelFileError:
    remedy = f"Save it with all its axes, or pass {flag(name.split('_')[0])}-dbm"
    if name == "groups":
        remedy = "It needs one label for each element"
    elif name == "states":
        example = flag(name, f"{variable.name}:{fits[0] if fits else 'nk'}")
        remedy = f"Beside k for the states it may have the axes b, s and n. Write them out, as in {example}"
    elif COMPANIONS[name][1]:
        remedy = f"It needs the axes n or bn, or write them out, as in {flag(name, f'{variable.name}:nb')}"
    shared = f"S={sizes['s']}, " if "s" in sizes else ""
    return ChannelFileError(
        f"{short(variable.name)} has shape {list(variable.shape)}, which is {'ambiguous' if fits else 'no fit'} "
        f"for batch {sizes['b']}, {shared}U={sizes['u']}, N={sizes['n']}. {remedy}"
    )


def in_our_order(name: str, values: np.ndarray, order: str, sizes: Mapping[str, int]) -> np.ndarray:
    """With axes of size 1 where they are shared. Shared batch axes in front are left out."""
    letters = _letters(name, sizes)
    values = values.squeeze().transpose([order.index(letter) for letter in letters if letter in order])
    values = np.expand_dims(values, [at for at, letter in enumerate(letters) if letter not in order])
    for letter in letters:
        if letter in order or (letter not in "bs" and name != "states"):
            break
        values = values[0]
    return values


def _letters(name: str, sizes: Mapping[str, int]) -> str:
    return "".join(letter for letter in COMPANIONS[name][0] if letter != "s" or "s" in sizes)
