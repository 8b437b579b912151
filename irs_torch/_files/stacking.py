"""A link whose users lie in several variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from .axes import ask_for_axes, choose_reading, readings
from .checks import ChannelFileError
from .layouts import ORDER, Layout
from .variables import Variable, short, total_size

Named = tuple[Variable, str]  # with the axes that the user gave, if any


def layouts_of(link: str, parts: Sequence[Named], bs_irs: Named | None) -> list[Layout]:
    """How to read each of the `parts`. The link to the surface, if there is one, tells N and M."""
    layouts = []
    for variable, axes in parts:
        named = {} if bs_irs is None else {"bs_irs": bs_irs}
        named[link] = variable, axes + "u" * (bool(axes) and not set("ur") & set(axes))  # one user needs no axis
        variables = {name: one for name, (one, _) in named.items()}
        given = {name: letters for name, (_, letters) in named.items() if letters}
        layouts.append(_choose_part(link, variables, given)._replace(shared=False))
    return layouts


def _choose_part(link: str, variables: Mapping[str, Variable], given: Mapping[str, str]) -> Layout:
    """As `choose_reading`, but only the axes of `link` need be certain, and one user is as likely as several."""
    fitting = readings(variables, given)
    if len({reading[link].essence for reading in fitting}) == 1:
        return fitting[0][link]
    if any(reading[link].dropped for reading in fitting):
        raise ask_for_axes(f"{short(variables[link].name)} may hold one user or several", fitting)
    return choose_reading(variables, given)[link]


def stacked(link: str, layouts: Sequence[Layout]) -> Named:
    """What stands for them all while the other links are fitted. It has our axes, and cannot be read."""
    sizes = {}
    for letter in _letters(link, layouts):
        found = [layout.sizes.get(letter, 1) for layout in layouts]
        sizes[letter] = sum(found) if letter == "u" else max(found)
        if letter != "u" and set(found) - {sizes[letter]} - ({1} if letter in "bs" else set()):
            each = ", ".join(f"{one.as_flag(link)} has {size}" for one, size in zip(layouts, found, strict=True))
            raise ChannelFileError(f"the users cannot be stacked, since their axes {letter} differ: {each}.")
    variables = [layout.variable for layout in layouts]
    name, flags = "+".join(one.name for one in variables), " ".join(layout.as_flag(link) for layout in layouts)
    return Variable(name, tuple(sizes.values()), "complex", total_size(variables), flags=flags), "".join(sizes)


def joined(link: str, values: Mapping[Layout, np.ndarray], whole: Layout) -> np.ndarray:
    """The users of all parts, as `whole` would read them from one variable."""
    parts, axis = [], whole.axes.index("u")
    for layout, part in values.items():
        shape = [layout.sizes.get(letter, 1) for letter in whole.axes]
        wanted = [shape[axis] if letter == "u" else size for letter, size in whole.sizes.items()]
        parts.append(np.broadcast_to(part.reshape(shape), wanted))
    return whole.in_our_order(link, np.concatenate(parts, axis))


def _letters(link: str, layouts: Sequence[Layout]) -> str:
    return "".join(
        letter for letter in ORDER[link] if letter == "u" or any(letter in layout.axes for layout in layouts)
    )
