"""Typeset formulas as MathML while the site is built, so that it needs neither a script nor a network."""

import re
from importlib.resources import files

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

FONT = files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"  # not every system has one for mathematics


def _converted(node: nodes.Element, display: str) -> str:
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # the converter passes on what it does not know
        logging.getLogger(__name__).warning("unknown command in the formula %s", node.astext(), location=node)
    return _spaced(mathml)


def _spaced(mathml: str) -> str:
    """As TeX does: no room around bars and slashes, and a little around the name of a function."""
    mathml = re.sub(
        r"<mo[^>]*>(&#x0007C;|&#x0002F;|\||/)</mo>", r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', mathml
    )
    return re.sub(r"<m[io]>(log|det)</m[io]>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)


def _inline(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append(_converted(node, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append(f'<div class="formula">{_converted(node, "block")}</div>')
    raise nodes.SkipNode


def _add_font(_: Sphinx, config: Config) -> None:
    config.html_static_path.append(str(FONT))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("config-inited", _add_font)
