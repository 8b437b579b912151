"""The pages of the manual, and the code in them."""

import doctest
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def fenced(page):
    """The language and the text of each block."""
    return re.findall(r"^ *```([^\n]*)\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def run_docstring(public, names=()):
    """Its examples must exist, and print what they show. They may use these `names`."""
    examples = doctest.DocTestParser().get_doctest(public.__doc__, dict(names), public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
