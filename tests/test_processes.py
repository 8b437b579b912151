"""What shows only in another process: imports, forks and the wheel."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import torch
from reference import draw
from torch.utils.data import DataLoader

import irs_torch as irs

ROOT = Path(__file__).parents[1]


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)


def test_the_core_imports_nothing_heavy():
    heavy = {"lightning", "hydra", "matplotlib", "numba", "pandas"}
    result = python(f"import sys; from irs_torch import *; print({heavy} & set(sys.modules))")
    assert result.stdout == "set()\n", result.stderr


def test_help_needs_no_torch():
    result = python(
        "import sys; sys.modules['torch'] = None; from irs_torch._harness.solve_command import main; main(['-h'])"
    )
    assert result.returncode == 0 and "--levels" in result.stdout


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_without_the_extra_the_commands_say_how_to_get_it(command):
    result = python(
        f"import sys; sys.modules['hydra'] = None; from irs_torch._harness import launch; launch.{command}()"
    )
    assert result.returncode == 1 and "[harness]" in result.stderr and "Traceback" not in result.stderr


def test_numba_switched_off_is_named():
    code = "import irs_torch as i; i.solve(i.RayleighScenario().draw(1), levels=2, power=1.0)"
    result = python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert result.stderr.splitlines()[-1].startswith("RuntimeError: NUMBA_DISABLE_JIT is set")


class Labelled(torch.utils.data.Dataset):
    def __len__(self):
        return 2

    def __getitem__(self, seed):
        return irs.solve(draw(3, 40, 4, seed=seed), levels=4, power=1).indices


def test_solve_in_forked_workers_after_the_parent_used_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    expected = [Labelled()[seed] for seed in range(2)]
    assert torch.get_num_threads() == 2
    found = list(DataLoader(Labelled(), batch_size=None, num_workers=2, multiprocessing_context="fork", timeout=60))
    torch.set_num_threads(before)
    torch.testing.assert_close(found, expected)


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], check=True, cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    code = (
        "import irs_torch as irs; from irs_torch._harness.launch import config_folder;"
        "print(config_folder(), irs.ConvexHullGDA.pretrained(8).steps)"
    )
    result = python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert result.stdout == f"{site / 'irs_torch/conf'} 20\n", result.stderr
    assert (site / "irs_torch/py.typed").exists() and (site / "irs_torch/conf/study/toy.yaml").exists()
