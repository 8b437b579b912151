"""Real and imaginary parts that are stored as two variables, and named as RE+IM."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .checks import ChannelFileError, flag
from .names import candidates, matching, split_axes
from .variables import Variable, short, total_size

PART = re.compile(r"real|imag(?:inary)?|(?<![a-z])(?:re|im)|(?:re|im)$")  # in a name, in lower case


def with_joined_parts(variables: Sequence[Variable], texts: Iterable[str]) -> list[Variable]:
    """With one complex variable in place of the two that each RE+IM among these `texts` names."""
    joined: dict[str, Variable] = {}
    parts: list[Variable] = []
    for text in texts:
        name, _ = split_axes(variables, text)
        found = [candidates(variables, part.strip()) for part in name.split("+")]
        if [len(meant) for meant in found] == [1, 1] and not matching(variables, name):
            (real,), (imaginary,) = found
            joined[name] = _joined(name.replace("/", "."), real, imaginary)
            parts += [real, imaginary]
    return [*joined.values(), *(variable for variable in variables if variable not in parts)]


def _joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    if {real.kind, imaginary.kind} != {"real"} or real.shape != imaginary.shape or real == imaginary:
        raise ChannelFileError(f"{short(name)} must join two real arrays of one shape, not {real} and {imaginary}.")

    def read() -> np.ndarray:
        values = real.values()
        return values + np.result_type(values.dtype, np.complex64).type(1j) * imaginary.values()

    size = total_size([real, imaginary])
    return real._replace(name=name, kind="complex", size=size, read=read, aliases=(real.name, imaginary.name))


def check_no_part_left(variables: Sequence[Variable], link: str, used: Variable) -> None:
    """A real link may be only half of one."""
    if not PART.search(used.leaf):
        return
    for other in variables:
        is_namesake = other != used and PART.sub("", other.leaf) == PART.sub("", used.leaf) and other.leaf != used.leaf
        if is_namesake and (other.kind, other.shape, other.place) == ("real", used.shape, used.place):
            real, imaginary = sorted((used, other), key=lambda one: one.leaf, reverse=True)  # "re" comes after "im"
            raise ChannelFileError(
                f"{short(used.name)} and {short(other.name)} are the two parts of one link. "
                f"Join them, as in {flag(link, f'{real.name}+{imaginary.name}')}"
            )
