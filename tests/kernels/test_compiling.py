"""A cache that fails, or an interrupt, may cost time and nothing else."""

import os
import select
import subprocess
import sys

import numpy as np
import pytest
from commands import main
from numba.core import callconv

from irs_torch._kernels import compiling
from irs_torch._kernels.runtime import cache, guard
from irs_torch._kernels.runtime.loading import load, pack
from irs_torch._kernels.runtime.records import Part, Reals

# Two kinds of a small part. Both call one routine, which calls back, so its code differs only by the kind.
PROGRAM = """
import numpy as np
from irs_torch._kernels.runtime.jit import routine
from irs_torch._kernels.runtime.loading import entry_point, pack
from irs_torch._kernels.runtime.records import Part, Reals

@routine
def apply(part):
    part.values[0] = part.combine(part.values[0], part.values[1])

class Least(Part):
    values: Reals
    def run(self) -> None:
        apply(self)
    def combine(self, first: float, second: float) -> float:
        return min(first, second)

class Most(Part):
    other: float = 0.0
    values: Reals
    def combine(self, first: float, second: float) -> float:
        return max(first, second)
    def run(self) -> None:
        apply(self)

def run(*kinds):
    for kind in kinds:
        packed = pack(kind(values=np.array([2.0, 1.0 if kind is Least else 3.0])))
        entry_point(kind, "run")(packed.address)
        assert packed.record.values[0] == (1 if kind is Least else 3)
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (8, 8))
"""
# LLVM calls this hook of Numba's when it has generated the code.
INTERRUPT_ONCE = """
import signal
from numba.core.codegen import CPUCodeLibrary
signal.signal(signal.SIGINT, signal.default_int_handler)
hook, signals = CPUCodeLibrary._object_compiled_hook, [signal.SIGINT]

def interrupted(cls, module, code):
    if signals and b"combine" in code:
        signal.raise_signal(signals.pop())
    hook(module, code)

CPUCodeLibrary._object_compiled_hook = classmethod(interrupted)
from program import *
try:
    run(Least)
except KeyboardInterrupt:
    print("interrupted", file=__import__("sys").stderr)
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def in_a_process(kinds="Least", first=""):
        command = [sys.executable, "-B", "-c", f"{first}\nfrom program import *; run({kinds})"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr
        return result.stderr

    return in_a_process


@pytest.mark.slow
def test_kinds_that_were_compiled_apart_run_in_one_process(run, tmp_path):
    assert "takes about 1 s" in run("Least") and "compiling" in run("Most")
    assert not run("Least, Most")
    (tmp_path / "program.py").write_text(PROGRAM.replace("min(first, second)", "second"))
    assert "compiling" in run()


def test_a_file_that_belongs_to_another_part_costs_one_compilation(run, tmp_path):
    run("Least, Most")
    first, second = (tmp_path / "cache").rglob("*.bin")
    first.write_bytes(second.read_bytes())
    assert "compiling" in run("Least, Most") and not run("Least, Most")


class Doubling(Part):
    values: Reals

    def run(self) -> None:
        self.values[0] *= 2


DAMAGES = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "one byte changed": lambda path: path.write_bytes(path.read_bytes().replace(b"machine", b"Machine")),
    "unreadable": lambda path: (path.unlink(), path.symlink_to(path.name)),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_not_used_and_is_replaced(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    code = [cache.MachineCode("run", "symbol", b"machine code")]
    cache.write(Doubling, code)
    DAMAGES[damage](*tmp_path.iterdir())
    assert cache.read(Doubling) is None
    assert cache.write(Doubling, code) == tmp_path and cache.read(Doubling) == (code, tmp_path)


def test_the_next_folder_takes_what_the_first_refuses(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file" / "cache", tmp_path / "home"])
    assert cache.write(Doubling, []) == tmp_path / "home" and cache.read(Doubling) == ([], tmp_path / "home")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file sizes")
def test_a_full_disk_costs_only_the_cache_and_a_stored_one_needs_no_writing(run):
    assert "cannot write" in run(first=FULL_DISK)
    assert "compiling" in run() and not run(first=FULL_DISK)


def test_an_interrupt_while_code_is_generated_is_an_interrupt_and_the_next_call_works(run):
    lines = run(first=INTERRUPT_ONCE).splitlines()
    assert [line for line in lines if "compiling" not in line] == ["interrupted"]


def test_another_process_fills_the_cache_for_this_one(run, tmp_path):
    aside = """
from irs_torch._kernels.compiling import compiled_aside
from program import *
with compiled_aside([Most, Least]) as process:
    assert process.wait() == 0
"""
    assert not run("Least, Most", first=aside)


def test_the_other_process_ends_with_an_interrupt():
    with pytest.raises(KeyboardInterrupt), compiling.compiled_aside([Doubling]) as process:
        assert process.poll() is None
        raise KeyboardInterrupt
    assert process.returncode is not None


def test_the_other_process_ends_when_a_signal_kills_this_one(tmp_path):
    os.mkfifo(tmp_path / "alive")
    program = """
import time
from irs_torch._kernels.compiling import compiled_aside
with compiled_aside([type("Part", (), {"__module__": "endless"})]):
    time.sleep(600)
"""
    (tmp_path / "endless.py").write_text("import time\nalive = open('alive', 'w')\ntime.sleep(600)")
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) as first, open(tmp_path / "alive") as alive:
        first.terminate()
        assert select.select([alive], [], [], 60)[0]  # the pipe ends when the other process does


def test_a_frozen_program_is_not_started_again(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with compiling.compiled_aside([Doubling]) as process:
        assert process is None


@pytest.mark.parametrize("executable", [None, "/usr/bin/uwsgi", "/missing/python"])
def test_without_a_python_to_start_this_process_compiles_alone(executable, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    with compiling.compiled_aside([Doubling]) as process:
        assert process is None


@pytest.mark.parametrize(("threads", "is_cached", "processes"), [(2, False, 1), (1, False, 0), (2, True, 0)])
def test_another_process_starts_only_for_missing_parts_and_a_spare_thread(threads, is_cached, processes, monkeypatch):
    started = []
    monkeypatch.setattr(compiling, "_started", started.append)
    monkeypatch.setattr(compiling, "cores", lambda: 2)
    monkeypatch.setattr(compiling, "load", lambda _: set())
    monkeypatch.setattr(cache, "read", lambda _: is_cached)
    compiling.load_parts([Doubling] * 10, threads)
    assert len(started) == processes


def test_after_the_compile_flag_nothing_compiles(capsys):
    with pytest.raises(SystemExit) as end:
        main(["--compile"])
    assert end.value.code == 0 and "The solver is compiled" in capsys.readouterr().out
    every_kind = """
import irs_torch as irs
for users, surface in [(2, {"levels": 4}), (2, {"states": [1, 0.5j]}), (1, {"levels": 2, "shared_axis": 0})]:
    channels = irs.RayleighScenario(users=users, elements=8, antennas=users).draw(32)
    for form in (channels, channels.cascaded()):
        for objective in (irs.MaxMinSinr(), irs.WeightedSumRate()):
            irs.solve(form, power=1.0, objective=objective, **surface)
"""
    result = subprocess.run([sys.executable, "-c", every_kind], capture_output=True, text=True, check=True)
    assert not result.stderr


def test_mistakes_in_a_part_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])

    class Returning(Doubling):
        def run(self) -> float:
            return 1.0

    class Unannotated(Part):
        def run(self, value): ...

    with pytest.raises(TypeError, match=r"Returning.run must have the annotations of Doubling.run\(self\) -> None"):
        load([Returning])
    with pytest.raises(TypeError, match="must annotate"):
        load([Unannotated])
    for wrong in (np.ones(2, np.float32), np.ones((2, 2)), np.ones(4)[::2]):
        with pytest.raises(TypeError, match=r"Doubling\.values must be"):
            pack(Doubling(values=wrong))


@pytest.mark.parametrize("change", ["array", "call", "code"])
def test_a_numba_with_other_insides_is_refused_before_any_code_runs(change, monkeypatch):
    if change == "array":
        monkeypatch.setattr(guard, "ARRAY_WORDS", ("meminfo", "nitems", "itemsize", "data"))
    elif change == "call":
        monkeypatch.setattr(callconv.CPUCallConv, "get_function_type", callconv.MinimalCallConv.get_function_type)
    else:
        monkeypatch.setattr(callconv, "RETCODE_NONE", callconv.RETCODE_USEREXC)
    guard.check_numba.cache_clear()
    with pytest.raises(RuntimeError, match="is not as the compiled solver expects"):
        load([])
