"""The first call in a process, with and without a cache, and how soon Ctrl-C and the command answer."""

import functools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .clock import medians, timed

TWO_CALLS = """
import time, irs_torch as irs
channels = irs.PaperScenario().draw(16)
for _ in range(2):
    start = time.perf_counter()
    irs.solve(channels, levels=4, power=1.0)
    print(time.perf_counter() - start, flush=True)
"""
LONG_CALL = "irs.solve(irs.PaperScenario(elements=20000).draw(4), levels=4, power=1.0, effort='thorough')"


def main(_):
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "text": True, "stdout": subprocess.PIPE}
        for label in ("compiling", "cached"):
            first, second = map(
                float, subprocess.run([sys.executable, "-c", TWO_CALLS], check=True, **options).stdout.split()
            )
            print(f"first call, {label}: {first - second:.2f} s more than the second", flush=True)
        program = Path(sys.executable).with_name("irs-solve")
        seconds, _ = timed(lambda: subprocess.run([program, "--compile"], check=True, **options))
        print(f"then irs-solve --compile, for every other kind: {seconds:.2f} s")
        interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        command = [sys.executable, "-c", interruptible + TWO_CALLS + LONG_CALL]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
            process.stdout.readline()
            time.sleep(3)
            process.send_signal(signal.SIGINT)
            print(f"Ctrl-C ends the process in {timed(process.wait)[0]:.2f} s")
    seconds, _ = timed(lambda: subprocess.run([program, "--help"], check=True, capture_output=True))
    print(f"irs-solve --help: {seconds:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "in.npz"), direct=np.eye(2, 3), bs_irs=np.eye(40, 3), irs_user=np.eye(2, 40))
        command = [program, "in.npz", "--levels", "4", "--power-dbm", "30", "--noise-dbm", "0", "-o", "out.npz"]
        call = functools.partial(subprocess.run, command, check=True, capture_output=True, cwd=folder)
        print(f"irs-solve on a tiny file: {medians(call, repeats=1)[0]:.2f} s")
