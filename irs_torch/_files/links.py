"""Which variables are the links."""

from collections.abc import Mapping, Sequence

from .checks import ChannelFileError, flag
from .layouts import LINKS, Layout
from .names import Family, Kinship, candidates, matching, split_axes, the_one
from .stacking import Named
from .variables import Role, Variable, short, some

HOW = (
    "Name the links with --direct, --bs-irs and --irs-user, or with --cascaded. Each takes NAME or NAME:AXES, "
    "and for parts that are stored apart the name is RE+IM."
)


def choose_links(
    variables: Sequence[Variable], flags: Mapping[str, Sequence[str]], direct_row: str | None
) -> dict[str, list[Named]]:
    """Each link's variables, of which there are several where its flag was repeated."""
    arrays = [variable for variable in variables if variable.role is not Role.ATTRIBUTE]
    named = {link: _distinct(arrays, texts) for link, texts in flags.items() if texts}
    if "cascaded" in named and named.keys() & {"bs_irs", "irs_user"}:
        raise ChannelFileError("--cascaded holds both links by the surface, so it does not go with the flags of those.")
    factored = named.keys() & {"bs_irs", "irs_user"} or all(matching(arrays, link) for link in ("bs_irs", "irs_user"))
    cascaded = "cascaded" in named or (not factored and bool(matching(arrays, "cascaded")))
    blocked = says_none(arrays, flags.get("direct", ()), "direct")

    chosen: dict[str, Variable] = {}
    parts: dict[str, list[Named]] = {}
    # A name that is certain goes first, and settles the struct for the others.
    for link in sorted(named, key=lambda link: len(candidates(arrays, named[link][0][0]))):
        if link != "direct" or not blocked:
            settled = list(chosen.values())
            parts[link] = [(the_one(candidates(arrays, name, settled), name, link), axes) for name, axes in named[link]]
            chosen[link] = parts[link][0][0]
    if len(parts.get("bs_irs", ())) > 1:
        names = some([variable for variable, _ in parts["bs_irs"]])
        raise ChannelFileError(f"--bs-irs names {names}, but there is one such link. Only users can be stacked.")
    needed = ["cascaded"] if cascaded else ["bs_irs", "irs_user"]
    for link in needed + ["direct"] * (not cascaded or direct_row == "none"):
        if link not in named and (variable := _by_default(arrays, link, chosen)):
            chosen[link], parts[link] = variable, [(variable, "")]
    if "direct" in parts and all(variable.shape in ((0,), (0, 0)) for variable, _ in parts["direct"]):  # [] is no link
        del parts["direct"]
    return {link: parts[link] for link in LINKS if link in parts}


def _distinct(arrays: Sequence[Variable], texts: Sequence[str]) -> list[tuple[str, str]]:
    """Their names and axes. One that spells out an earlier one, as a hint asks the user to, takes its place."""
    found: list[tuple[str, str]] = []
    for text in texts:
        name, axes = split_axes(arrays, text)
        meant = candidates(arrays, name)
        same = [at for at, (earlier, _) in enumerate(found) if meant and meant[0] in candidates(arrays, earlier)]
        if same:
            found[same[0]] = name, axes or found[same[0]][1]
        else:
            found.append((name, axes))
    return found


def says_none(variables: Sequence[Variable], texts: Sequence[str], keyword: str) -> bool:
    """Whether the flags --direct say that the link is blocked, or those of --conjugate that nothing is."""
    nones = [text.lower() == "none" and not matching(variables, text) for text in texts]
    if any(nones) and not all(nones):
        raise ChannelFileError(f"{flag(keyword, 'none')} is about all, so it does not go with another {flag(keyword)}.")
    return any(nones)


def _by_default(arrays: Sequence[Variable], link: str, chosen: Mapping[str, Variable]) -> Variable | None:
    """The variable that is named like the link."""
    found, kinship = candidates(arrays, link), Kinship.BESIDE
    if chosen:
        found, kinship = Family(arrays, chosen.values()).closest(matching(arrays, link), as_link=True)
    if link == "direct" and kinship is Kinship.FOREIGN:
        return None
    if not found:
        raise ChannelFileError(f"there is no variable {link}. {HOW}")
    if kinship > Kinship.NEAR:
        flags = " ".join(flag(name, variable.name) for name, variable in {**chosen, link: found[0]}.items())
        raise ChannelFileError(
            f"{short(found[0].name)} does not lie beside {short(next(iter(chosen.values())).name)}. "
            f"{'To do without it, add --direct none. ' * (link == 'direct')}To use it all the same, add {flags}"
        )
    return the_one(candidates(found, link), link, link)


def conjugated(links: Mapping[str, Sequence[Named]], names: Sequence[str]) -> list[Variable]:
    """The variables that these names ask to conjugate. A link's own name stands for all of its variables."""
    used, flipped = [variable for parts in links.values() for variable, _ in parts], []
    if says_none(used, names, "conjugate"):
        return []
    for name in names:
        meant = candidates(used, name)
        if len(meant) > 1 or not (meant or name.replace("-", "_") in links):
            listed = ", ".join(short(variable.name) for variable in used)
            raise ChannelFileError(f"--conjugate {short(name)} must name one of the variables in use: {listed}.")
        flipped += meant or [variable for variable, _ in links[name.replace("-", "_")]]
    return flipped


def check_none_transposed(layouts: Sequence[tuple[str, Layout]]) -> None:
    """For a user who has said nothing of conjugates. No size or value tells a transpose from a Hermitian one."""
    names = [layout.variable.name for link, layout in layouts if layout.is_complex and layout.transposed(link)]
    if names:
        flags = " ".join(flag("conjugate", name) for name in names[:12])
        raise ChannelFileError(
            f"our rows are columns in {', '.join(map(short, names[:12]))}. If your model takes their Hermitian "
            f"transpose, as h_r^H Theta G + h_d^H does, add {flags}. If it takes the plain one, add --conjugate none."
        )
