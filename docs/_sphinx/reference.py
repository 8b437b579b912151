"""Choose the members that the reference shows, and link every mention of a public name to it."""

from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import irs_torch

INTERNAL = {"adjoint", "extra_repr", "reflected"}  # members that only the solvers or torch call


def _skip(_app: Sphinx, _kind: str, name: str, member: Any, *_: Any) -> bool | None:
    is_tuple_field = (getattr(member, "__doc__", None) or "").startswith("Alias for field")  # the class describes it
    return True if name in INTERNAL or is_tuple_field else None


def _link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        name = code.astext().partition("(")[0].partition(".")[0]
        is_linked = isinstance(code.parent, nodes.reference | addnodes.pending_xref | nodes.title)
        if name in irs_torch.__all__ and not is_linked and app.env.docname != f"reference/irs_torch.{name}":
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"irs_torch.{name}", refwarn=True)
            code.parent.replace(code, link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip)
    app.connect("doctree-read", _link_names)
