"""What shows only in another process: imports, forks and the wheel."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import torch
from reference import draw
from torch.utils.data import DataLoader

import irs_torch as irs
from irs_torch._kernels import compile_all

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


FROM_THE_WHEEL = """
import sys
sys.modules.update(dict.fromkeys(["lightning", "hydra", "omegaconf", "matplotlib", "pandas", "skrf"]))
import numpy as np, irs_torch as irs
from irs_torch._harness import launch, solve_command
channels = irs.RayleighScenario(users=1, elements=4, antennas=1).draw(1)[0]
np.savez("links.npz", **{name: getattr(channels, name) for name in ("direct", "bs_irs", "irs_user")})
solve_command.main("links.npz --levels 4 --power-dbm 30 --noise-dbm -90 -o answer.npz".split())
solved = irs.solve(channels, levels=4, power=1.0).indices
scored = irs.maximize(lambda x: channels.effective(x)[..., 0, 0].abs(), 4, levels=4).indices
assert solved.tolist() == scored.tolist() == np.load("answer.npz")["indices"].tolist()
print(launch.config_folder(), irs.ConvexHullGDA.pretrained(8).steps)
"""


def test_the_wheel_runs_outside_the_checkout_without_the_extras(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], check=True, cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    for folder in compile_all():  # to spare compiling again
        shutil.copytree(folder, tmp_path / "cache/irs_torch", dirs_exist_ok=True)
    environment = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = python(FROM_THE_WHEEL, cwd=tmp_path, env=os.environ | environment)
    assert result.stdout.endswith(f"{site / 'irs_torch/conf'} 20\n"), result.stderr
    assert (site / "irs_torch/py.typed").exists() and (site / "irs_torch/conf/study/toy.yaml").exists()


LARGE_SYSTEMS = """
import torch, irs_torch as irs
torch.set_num_threads(2)
many_users, many_streams = {"users": 160, "antennas": 170}, {"users": 5, "user_antennas": 4}
for sizes, objective in [(many_users, None), (many_streams, irs.WeightedSumRate())]:
    channels = irs.RayleighScenario(**{"elements": 2, "antennas": 20} | sizes).draw(2).to(torch.complex128)
    power = torch.tensor([100.0, 100.01], dtype=torch.float64, requires_grad=True)
    rate = irs.SolverLayer(2, objective=objective)(channels[:1], power=power, stuck=[0, 0]).rate.sum(-1)
    rate.sum().backward()
    torch.vmap(lambda one: irs.SolverLayer(2, objective=objective)(one, power=1.0, stuck=[0, 0]).sinr)(channels)
    print((power.grad.mean() * power.diff() / rate.diff()).item())
"""


@pytest.mark.slow
def test_large_linear_systems_after_the_threads_were_set():
    """Torch's own batched LU fails or hangs there. The ratios are of the gradient to a difference."""
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    result = python(LARGE_SYSTEMS, env=environment, timeout=200)
    assert [*map(float, result.stdout.split())] == pytest.approx([1, 1], abs=1e-3), result.stderr


@pytest.mark.slow
def test_a_first_call_under_torch_func_leaves_no_dead_tensor():
    """The library is imported at its first use, which is here inside the transform."""
    result = python("""
import gc, torch, irs_torch as irs
drawn = irs.RayleighScenario(users=2, user_antennas=2, elements=40, antennas=4).draw(2)
def loss(gain):
    links = drawn.direct, drawn.bs_irs, drawn.irs_user * gain
    irs.maximize
    channels = irs.Channels(*links, noise_power=1e-12, user_antennas=2)
    alone = irs.precode(channels.effective(gain + 0j), power=1.0, noise_power=1e-12, user_antennas=2)
    return irs.SolverLayer(4)(channels, power=1.0).min_sinr_db.mean() + alone.rate.sum()
first = torch.func.grad(loss)(torch.ones(40))
gc.collect()
tensors = [one for one in gc.get_objects() if type(one) is torch.Tensor]
assert not any(map(torch._C._functorch.is_functorch_wrapped_tensor, tensors))
gain = torch.ones(40, requires_grad=True)
torch.compile(loss, backend="aot_eager")(gain).backward()
torch.testing.assert_close(gain.grad, first, rtol=1e-3, atol=1e-4)
""")
    assert result.returncode == 0, result.stderr
