"""Add to the pages what only the site needs, so that they stay plain Markdown."""

import re

from sphinx.application import Sphinx


def _with_gallery_links(text: str) -> str:
    """In the repository an example is a script. On the site it is a page."""
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", text)
    return text.replace("](../examples)", "](gallery/index.rst)")


def _with_navigation(front_page: str) -> str:
    """Each list under "All pages" becomes a part of the sidebar."""
    for section in front_page.partition("## All pages")[2].split("\n### ")[1:]:
        pages = [f"{title} <{page}>" for title, page in re.findall(r"^- \[(.+?)\]\((.+?)\.\w+\)", section, re.M)]
        front_page += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", *pages, "```\n"])
    return front_page


def _prepare(_: Sphinx, name: str, source: list[str]) -> None:
    source[0] = _with_gallery_links(source[0])
    if name == "index":
        source[0] = _with_navigation(source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _prepare)
