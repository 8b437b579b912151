"""The first call in a process, with and without a cache, and how soon Ctrl-C and --help answer."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .clock import timed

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
