"""What the names in a table of states say: what each column holds, of which S-parameter, and what goes with what."""

import re
from collections.abc import Sequence

from ..._files import Column, flag

MEASURED = "real", "imaginary", "magnitude", "phase"
# What a column holds, by the first of these that its name has. One in brackets counts only if there is no other.
_ROLES = [
    ("impedance", r"imped|(?<![a-z])imp(?![a-z])|ohm"),
    ("real", r"(?<![a-z])re(al)?(?![a-z])"),
    ("imaginary", r"(?<![a-z])im(ag(inary)?)?(?![a-z])"),
    ("phase", r"phase|(?<![a-z])(c?ang|arg|ph|pha)(?![a-z])|∠"),
    ("magnitude", r"(?<![a-z])(log|lin)?mag|ampl|(?<![a-z])(amp|abs)(?![a-z])|betrag|loss|\|.*\||db(?![a-z])"),
    ("direction", r"scan|inciden|azimut|elevat|steer|tilt|(?<![a-z])(az|el|aoi)(?![a-z])"),
    ("(phase)", r"angle|winkel|deg|°|(?<![a-z])g?rad(?![a-z])"),
    ("frequency", r"freq|hz(?![a-z])|^f$"),
    ("code", r"(?<![a-z])(code|state|index|bits?|level|zustand)(?![a-z])"),
    ("(magnitude)", r"(?<![a-z])s[ (]*\d|gamma|γ|refl|gain|(?<![a-z])lin"),  # noqa: RUF001
]
_FLOQUET = r"sz(?:max|min)\(?\d*\)?,?z(?:max|min)(?:\(\d+\))?"  # as CST names a unit cell's parameters
_PARAMETER = re.compile(rf"(?<![a-z])(?:{_FLOQUET}|s\d+\(\d+\),\d+\(\d+\)|s\d,?\d|s\([^()]*,[^()]*\))", re.IGNORECASE)


def roles_of(names: Sequence[str]) -> list[str]:
    """An S-parameter has no direction, even if its name says at which one it was measured."""
    roles = []
    for name in names:
        fitting = [role for role, words in _ROLES if re.search(words, name.lower())]
        roles.append(next((role for role in fitting if role != "direction" or not parameter_in(name)), ""))
    return [role if role.strip("()") in roles else role.strip("()") for role in roles]


def is_direction(column: Column) -> bool:
    """Or an angle that may be one. Those repeat from row to row, as no measured phase does."""
    name = column.name.lower()
    if roles_of([name]) == ["direction"]:
        return True
    unclear = re.search(r"theta|(?<![a-z])phi(?![a-z])|angle|winkel|[θφ]", name) and not re.search("phase|refl", name)
    return bool(unclear) and not parameter_in(name) and 2 * len(set(column.cells)) <= len(column.cells)


def parameter_in(name: str) -> str:
    match = _PARAMETER.search(name.replace(" ", "_"))
    return match[0] if match else ""


def of_parameter(names: Sequence[str], parameter: str | None, source: object) -> list[bool]:
    """Which of these names are not those of another S-parameter."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text).upper()

    own = [parameter_in(name) for name in names]
    found = {plain(one): one for one in own if one}
    wanted = plain(parameter_in(parameter or "") or parameter or "")
    if parameter is not None and wanted not in found:
        literal = [parameter.lower() in name.lower() for name in names]
        if any(literal):
            return [has or role not in MEASURED for has, role in zip(literal, roles_of(names), strict=True)]
    only_floquet = len(found) == 1 and next(iter(found)).startswith("SZ") and not wanted.startswith("SZ")
    if not found or only_floquet or (parameter is None and len(found) == 1):
        return [True] * len(names)
    if wanted not in found:
        spelled = sorted(found.values())
        example = flag("parameter", spelled[0])
        raise ValueError(f"{source} holds {' and '.join(spelled)}. Say which is the reflection, as in {example}")
    return [plain(one) in ("", wanted) for one in own]


def partners(firsts: Sequence[str], seconds: Sequence[str]) -> list[int] | None:
    """For each of the first names the place of the second that shares its words. `None` if that is unclear.

    Names that share no word that tells them apart are paired in their order.
    """
    words = [
        [re.findall(r"-?\d+(?:[.,]\d+)?|[^\W\d_]+", name.lower()) for name in names] for names in (firsts, seconds)
    ]
    common = {word for name in words[0] for word in name} & {word for name in words[1] for word in name}
    for arranged in (list, sorted):
        own, other = ([arranged(word for word in name if word in common) for name in names] for names in words)
        if own == other or all(names.count(names[0]) == len(names) for names in (own, other)):
            return list(range(len(firsts)))
        if sorted(own) == sorted(other) and all(own.count(name) == 1 for name in own):
            return [other.index(name) for name in own]
    return None
