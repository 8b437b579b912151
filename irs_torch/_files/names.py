"""Find a variable by its name, without mixing one struct with another."""

import enum
import re
from collections.abc import Iterable, Sequence

from .checks import ChannelFileError, flag
from .variables import Role, Variable, short, some


class Kinship(enum.IntEnum):
    """How a variable stands to the links that are in use."""

    BESIDE = enum.auto()  # in their struct
    NEAR = enum.auto()  # in one around it, in a file that adds to theirs, or in a struct of settings
    UNCLEAR = enum.auto()  # in another struct with arrays
    FOREIGN = enum.auto()  # in a struct or file that has its own such links


def matching(variables: Sequence[Variable], name: str) -> list[Variable]:
    """The variables of this name, in any letter case and any struct; or else those of a file of this name."""
    ending = "." + name.lower().strip("/").replace("/", ".")
    spelled = re.sub(r"(?<=[{(]) *(?:1 *, *(\d+)|(\d+) *, *1) *(?=[})])", r"\1\2", ending)  # {1, 2} of a row is {2}
    return (
        [one for one in variables if f".{one.name.lower()}".endswith(ending)]
        or [one for one in variables if f".{one.name.lower()}".endswith(spelled)]
        or [one for one in variables if ending in (f".{alias.lower()}" for alias in one.aliases)]
    )


def split_axes(variables: Sequence[Variable], text: str) -> tuple[str, str]:
    """NAME[:AXES] as its two parts. A name may have colons of its own."""
    name, colon, axes = text.rpartition(":")
    lettered = set(axes.lower()) <= set("abcistrumnk")
    if not colon or (matching(variables, text) and not (lettered and matching(variables, name))):
        return text, ""
    return (name, axes.lower()) if lettered or matching(variables, name) else (text, "")


def candidates(variables: Sequence[Variable], name: str, links: Iterable[Variable] = ()) -> list[Variable]:
    """The variables that a user can mean by this name."""
    found, places = matching(variables, name), {link.place for link in links}
    full = name.strip("/").replace("/", ".")
    for preferred in (
        lambda one: one.name.lower() == full.lower(),
        lambda one: one.place in places,
        lambda one: one.role is not Role.PART,
        lambda one: f".{one.name}".endswith(f".{full}"),
    ):
        found = [one for one in found if preferred(one)] or found
    return found


def the_one(found: Sequence[Variable], name: str, keyword: str, others: bool = False) -> Variable:
    """It must hold numbers, unless `others` will do."""
    if not found:
        raise ChannelFileError(f"there is no variable {short(name)} for {flag(keyword)}.")
    if len(found) > 1:
        example = flag(keyword, found[0].name)
        raise ChannelFileError(f"{short(name)} is ambiguous: it could be {some(found)}. Name one, as in {example}")
    if found[0].read is None and not others:
        found[0].values()  # says what it is instead
    return found[0]


class Family:
    """The variables, as seen from the `links` that are in use."""

    def __init__(self, variables: Sequence[Variable], links: Iterable[Variable]) -> None:
        self.variables, self.links = variables, list(links)
        self._lineage = {link.place[:depth] for link in self.links for depth in range(1, len(link.place) + 1)}
        leaves = {link.leaf for link in self.links}
        others = [one for one in variables if one.role is not Role.ATTRIBUTE and one not in self.links]
        self._rivals = {self._branch(one) for one in others if one.leaf in leaves and not one.alone}
        self._arrays = {self._branch(one) for one in others if one.kind == "complex" or len(one.extents) > 1}

    def kinship(self, variable: Variable, as_link: bool) -> Kinship:
        """A setting is shared more readily than a link."""
        branch = self._branch(variable)
        if variable.role is Role.STACK and any(link.role is Role.PART for link in self.links):
            return Kinship.FOREIGN if branch in self._rivals else Kinship.UNCLEAR
        if any(variable.place == link.place for link in self.links):
            return Kinship.BESIDE
        if branch in self._lineage:
            return Kinship.FOREIGN if as_link and branch in self._rivals else Kinship.NEAR
        if branch in self._rivals:
            return Kinship.FOREIGN
        another_file = len(branch) == 1
        return Kinship.NEAR if another_file or not (as_link or branch in self._arrays) else Kinship.UNCLEAR

    def closest(self, found: Sequence[Variable], as_link: bool) -> tuple[list[Variable], Kinship]:
        """Those of these variables that are closest to the links, and how close."""
        ranks = [(self.kinship(one, as_link), one.role is Role.PART, self._distance(one)) for one in found]
        best = min(ranks, default=(Kinship.FOREIGN,))
        return [one for one, rank in zip(found, ranks, strict=True) if rank == best], best[0]

    def _branch(self, variable: Variable) -> tuple[str, ...]:
        """The outermost file or struct that holds the variable and none of the links; or else its own."""
        ways = (variable.place[:depth] for depth in range(1, len(variable.place) + 1))
        return next((way for way in ways if way not in self._lineage), variable.place)

    def _distance(self, variable: Variable) -> int:
        """Less for a variable that shares more structs with the links."""
        return -sum(variable.place[:depth] in self._lineage for depth in range(1, len(variable.place) + 1))
