"""Follow `docs/extending.md` to the letter in a copy of the library, and run `extended.py` against that."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from irs_torch._kernels import compile_all

ROOT = Path(__file__).parents[1]
NEW_OPTIONS = """\
+    label: str = "none",
+    mask: PerElement | None = None,
     progress: bool = False,
@@
     options, polygon = request.options, request.polygon
+    if options["mask"] is not None:
+        raise ValueError(f"{options['label']}: {list(options['mask'].shape)}")
"""


def patched(text, diff):
    for hunk in diff.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] in kept) for kept in (" -", " +"))
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def add_form(package):
    """The cascaded form once more under other names, as two files that are listed in their folders."""
    for folder, listing in [
        (package / "_model/channels", 'from .routed import RoutedChannels\nFORMS["RoutedChannels"] = RoutedChannels\n'),
        (package / "_kernels/forms", 'from .routed import Routed\nFORMS["routes",] = Routed\n'),
    ]:
        text = (folder / "cascaded.py").read_text().replace("Cascaded", "Routed")
        (folder / "routed.py").write_text(re.sub(r"\bpaths\b", "routes", text))
        (folder / "__init__.py").write_text((folder / "__init__.py").read_text() + listing)


@pytest.mark.slow
def test_the_recipes(tmp_path):
    for folder in ("irs_torch", "conf"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    (cache := tmp_path / "cache" / "irs_torch").mkdir(parents=True)
    for folder in compile_all():
        for file in folder.glob("*.bin"):
            shutil.copy(file, cache)
    before = set(cache.iterdir())

    steps = re.findall(r"`(irs_torch/\S+)`:\n\n```(py|diff)\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)
    for name, kind, block in [*steps, ("irs_torch/_methods/solving.py", "diff", NEW_OPTIONS)]:
        (tmp_path / name).write_text(block if kind == "py" else patched((tmp_path / name).read_text(), block))
    add_form(tmp_path / "irs_torch")
    for name in ("extended.py", "reference.py"):
        shutil.copy(ROOT / "tests" / name, tmp_path)
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "extended.py"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache.parent), "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout
    assert sorted(file.name.split("-")[0] for file in set(cache.iterdir()) - before) == ["MaxMinRate", "Routed"]
