"""The reference: every public name is in it, with an example that runs."""

import inspect
import re

import pytest
from pages import ROOT, blocks, run_docstring

import irs_torch as irs
from irs_torch import solvers

PUBLIC = {name: getattr(module, name) for module in (irs, solvers) for name in module.__all__}
NEED_A_TRACER = {"channels_from_sionna", "channels_from_deepmimo"}  # test_ray_tracers.py runs theirs


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^   (\w+)$", "".join(blocks(ROOT / "docs/api.md", "{eval-rst}")), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NEED_A_TRACER))
def test_the_example_prints_what_it_shows(name, own_folder):
    run_docstring(PUBLIC[name])


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"Status"}))
def test_every_argument_is_described(name):
    described = PUBLIC[name].__doc__.partition("Example:")[0]
    assert [one for one in inspect.signature(PUBLIC[name]).parameters if not re.search(rf"\b{one}\b", described)] == []
