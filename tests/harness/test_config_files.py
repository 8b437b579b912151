"""A scenario in YAML, as people save and type it."""

import subprocess
import sys

import hydra
import pytest
from configs import ROOT

from irs_torch._harness.config_files import checked_config_files

CLEAN = "# Zoë\u00a0wrote this\nnoise_dbm: -90\ndirect:\n  loss_db: [32.6, 36.7]\nname: 'a\u00a0b'\n"


def read(folder, content):
    (folder / "mine.yaml").write_bytes(content)
    with checked_config_files(), hydra.initialize_config_dir(str(folder), version_base="1.3"):
        return hydra.compose("mine")


@pytest.mark.parametrize(
    "content",
    [CLEAN.encode(), CLEAN.encode("utf-8-sig"), CLEAN.replace("\n", "\r\n").encode(), f"---\n{CLEAN}\n\n".encode()],
)
def test_it_gives_the_clean_files_values(tmp_path, content):
    assert read(tmp_path, content) == {"noise_dbm": -90, "direct": {"loss_db": [32.6, 36.7]}, "name": "a\u00a0b"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(": -90", ":\u00a0-90").encode(), "line 2 has a no-break space"),
        (CLEAN.replace("  loss", "\u00a0\u00a0loss").encode(), "line 4 has a no-break space"),
        (CLEAN.replace("-90", "\u221290").encode(), "line 2 has a minus sign"),
        (CLEAN.replace("  loss", "\tloss").encode(), "line 4 is indented with a tab"),
        (CLEAN.replace("36.7]", "36.7").encode(), "line 4: while parsing a flow sequence"),
        (f"{CLEAN}noise_dbm: 0".encode(), "line 6: found duplicate key noise_dbm"),
        (CLEAN.encode("cp1252"), "not in UTF-8"),
        (CLEAN.encode("utf-16"), "not in UTF-8"),
        ("noise_dbm: -90".encode("utf-16-le"), "not in UTF-8"),
        (f"# @package _global_\n{CLEAN}".encode("utf-8-sig"), "byte-order mark"),
    ],
)
def test_or_one_line_with_the_cause(tmp_path, content, cause):
    with pytest.raises(SystemExit, match=f"mine.yaml cannot be read: .*{cause}") as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "message"), [("seed:\u00a00\nother: 1", "line 1 has a no-break space"), ("seed: 0", "lacks the key")]
)
def test_the_command_prints_that_line_alone(tmp_path, content, message):
    (tmp_path / "mine.yaml").write_text(content, "utf-8")
    command = [sys.executable, ROOT / "evaluate.py", "--config-path", tmp_path, "--config-name", "mine"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and message in line
