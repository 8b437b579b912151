"""Which axis of a stored array is which: ours if that fits, or the only order that does, or else the user says."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from .checks import ChannelFileError, flag
from .layouts import LINKS, SPLIT, Layout, Reading
from .variables import Variable, short

LEGEND = "b batch, u users, m antennas, n elements"
FURTHER_AXIS = (
    "Write out the axes with a further letter: s for subcarriers or fades that share one setting of the surface, r for "
    "the receive antennas of each user, a for stations, i for surfaces, or c for the real and the imaginary part."
)


def choose_reading(variables: Mapping[str, Variable], given: Mapping[str, str]) -> Reading:
    """The one reading of the links' `variables` that agrees with the `given` axes and with itself."""
    fitting = readings(variables, given)
    if not fitting:
        reason = _why_none_fits(variables, given)
        if given and (others := readings(variables, {})):
            raise ask_for_axes(f"{reason} Other axes do fit", others)
        raise ChannelFileError(reason)
    chosen, *rivals = _distinct(_our_own(fitting, given) or fitting)
    if rivals:
        raise ask_for_axes("the axes are ambiguous", fitting)
    if not given and all(not one.is_complex and one.sizes.get("b") == 2 for one in chosen.values()):
        parts = Reading({link: one._replace(axes=one.axes.replace("b", "c")) for link, one in chosen.items()})
        raise ask_for_axes("these are two real draws, or the real and the imaginary part (c) of one", [chosen, parts])
    return chosen


def ask_for_axes(reason: str, choices: Sequence[Reading]) -> ChannelFileError:
    return ChannelFileError(f"{reason}. Add the flags of the right reading ({LEGEND}):\n{_menu(_distinct(choices))}")


def readings(variables: Mapping[str, Variable], given: Mapping[str, str]) -> list[Reading]:
    """All that fit, with those first that are most like ours."""
    letters = "".join(given.values())
    options = [_layouts(link, variable, given.get(link), letters) for link, variable in variables.items()]
    found = (Reading(zip(variables, layouts, strict=True)) for layouts in itertools.product(*options))
    return sorted(filter(_consistent, found), key=_strangeness)


def _our_own(fitting: list[Reading], given: Mapping[str, str]) -> list[Reading]:
    """Those that have the model's shapes wherever no axes were given."""
    inferred = [link for link in fitting[0] if link not in given]
    ours = [reading for reading in fitting if all(_is_ours(reading, link) for link in inferred)]
    exact = [one for one in ours if all(len(one[link].axes) == len(one[link].variable.shape) for link in inferred)]
    ours = exact or ours
    if not ours or all(ours[0][link].in_order(link) for link in given):
        return ours
    # A file with another order in one link may have it in a square one too.
    return [reading for reading in fitting if _relabels(reading, ours[0])]


def _is_ours(reading: Reading, link: str) -> bool:
    """MATLAB drops the axis of a single antenna. The link to the users then shows whether there is a batch."""
    layout = reading[link]
    to_users = reading.get("irs_user", layout)
    lacks_only_antennas = layout.dropped == "m" and ("b" not in layout.axes or "b" in to_users.axes)
    is_stored_alike = layout.is_complex or not any("c" in other.axes for other in reading.values())
    return layout.in_order(link) and is_stored_alike and (not layout.dropped or lacks_only_antennas)


def _layouts(link: str, variable: Variable, axes: str | None, given_letters: str) -> list[Layout]:
    """The letters s and r are tried only if some link was given them, and a, i and c only where they are written."""
    letters = LINKS[link]
    bodies = [letters]
    if "r" in given_letters and "u" in letters:
        bodies += [letters + "r", letters.replace("u", "r")]
    for inner, outer in (("m", "a"), ("n", "i")):
        if inner in letters and outer in (axes or ""):
            bodies = [body.replace(inner, split) for body in bodies for split in (outer + inner, outer)]
    shared = "s" in given_letters
    pools = [batch + body for body in bodies for batch in (("", "b", "s", "bs") if shared else ("", "b"))]
    if axes is None:
        orders = ["".join(order) for pool in pools for order in itertools.permutations(pool)]
    else:
        _check_letters(link, variable, axes, pools)
        orders = [axes]
    layouts = [Layout(variable, _with_pairs(variable, order), shared) for order in orders]
    layouts = [one for one in layouts if len(one.shape) <= len(one.axes) and one.sizes.get("c", 2) == 2]
    return layouts if axes is not None else [one for one in layouts if set(one.dropped) <= set("urm")]


def _with_pairs(variable: Variable, axes: str) -> str:
    """A real array's further, last axis of size 2 needs no letter."""
    has_pairs = variable.kind == "real" and len(variable.shape) > len(axes) and variable.shape[-1] == 2
    return axes + "c" if has_pairs and "c" not in axes else axes


def _check_letters(link: str, variable: Variable, axes: str, pools: list[str]) -> None:
    if "c" in axes and variable.kind == "complex":
        raise ChannelFileError(f"{short(variable.name)} is complex, so it has no axis c of real and imaginary parts.")
    own = axes.replace("c", "", 1)
    if sorted(own) in map(sorted, pools):
        return
    letters = LINKS[link]
    optional = ", ".join(["b", "s", *(SPLIT[letter].replace(letter, "") for letter in letters)])
    message = f"{flag(link)} takes each of the axes {', '.join(letters)} once, and {optional} and c at will, "
    message += f"not {short(axes)!r}."
    missing = "".join(letter for letter in letters if letter not in axes)
    if sorted(own + missing) in map(sorted, pools):
        message += f" An axis of size 1 that is not stored goes last: {flag(link, f'{variable.name}:{axes}{missing}')}"
    raise ChannelFileError(message)


def _consistent(reading: Reading) -> bool:
    for letter in "umn":
        if len({layout.total(letter) for link, layout in reading.items() if letter in LINKS[link]}) > 1:
            return False
    sizes = {link: layout.sizes for link, layout in reading.items()}
    same = [{own.get("r", 1) for link, own in sizes.items() if link != "bs_irs"}]
    same += [{own[letter] for own in sizes.values() if letter in own} for letter in "ai"]
    same += [{own.get(letter, 1) for own in sizes.values()} - {1} for letter in "bs"]
    return all(len(found) <= 1 for found in same)


def _relabels(one: Reading, other: Reading) -> bool:
    return all(set(one[link].essence) == set(other[link].essence) for link in one)


def _distinct(found: Sequence[Reading]) -> list[Reading]:
    distinct: dict[tuple[str, ...], Reading] = {}
    for reading in found:
        distinct.setdefault(tuple(layout.essence for layout in reading.values()), reading)
    return list(distinct.values())


def _strangeness(reading: Reading) -> tuple[int, int]:
    unstored = sum(abs(len(layout.axes) - len(layout.variable.shape)) for layout in reading.values())
    return unstored, len([link for link, layout in reading.items() if not layout.in_order(link)])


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
        shape = Layout(variables[link], axes).shape
        if len(shape) > len(_with_pairs(variables[link], axes)) > len(LINKS[link]):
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
