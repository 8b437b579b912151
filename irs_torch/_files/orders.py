"""The axes of a variable whose possible sizes are already known, such as a power or a variance beside the links.

An *order* is the letters of its axes as it is stored, without those of size 1.
"""

import itertools
from collections.abc import Mapping

import numpy as np


def fitting_orders(extents: tuple[int, ...], letters: str, sizes: Mapping[str, int], typed: str = "") -> list[str]:
    """Of some of the `letters`, which give these `extents`. A letter that `sizes` lacks fits any.

    If the user `typed` the axes, only that order can fit.
    """
    longer = [letter for letter in letters if sizes.get(letter) != 1]
    orders = map("".join, itertools.permutations(longer, len(extents)))
    fits = [order for order in orders if all(sizes.get(a, n) == n for a, n in zip(order, extents, strict=True))]
    if not typed:
        return fits
    return [order for order in fits if order == "".join(letter for letter in typed if sizes.get(letter) != 1)]


def arranged(values: np.ndarray, order: str, letters: str, optional: str = "bs") -> np.ndarray:
    """With the axes `letters`, of size 1 where it lacks them. Leading ones of those are left out if `optional`."""
    values = values.squeeze().transpose([order.index(letter) for letter in letters if letter in order])
    values = np.expand_dims(values, [at for at, letter in enumerate(letters) if letter not in order])
    for letter in letters:
        if letter in order or letter not in optional:
            break
        values = values[0]
    return values
