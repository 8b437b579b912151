"""Training under SLURM, under signals, and with several ranks in a sweep."""

import contextlib
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import lightning
import pytest
import torch
from configs import ROOT, config
from test_training import TINY, InterruptAt, parameters

import irs_torch as irs
from irs_torch._harness.training.run import _override, train

pytestmark = pytest.mark.usefixtures("own_folder")
PATHS = {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "tests/harness")])}
SLURM = {"SLURM_NTASKS": "1", "SLURM_JOB_NAME": "train", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0"}
WATCHED = [*TINY, "+callbacks.fate._target_=test_cluster.Fate"]


class Killed(BaseException):
    """As if the process were gone: nothing more is saved."""


class Fate(InterruptAt):
    """Inside Adam's sixth update, sends the signals that FATE names. It notes the update at which each run begins."""

    def __init__(self):
        super().__init__("in Adam", 5)

    def on_train_start(self, trainer, module):
        super().on_train_start(trainer, module)
        Path("began").write_text(str(trainer.global_step))

    def interrupt(self, *_, damage):
        if self.trainer.global_step != self.step:
            return
        for name in os.environ.get("FATE", "").split():
            if name == "killed":
                self.trainer.save_checkpoint = lambda *_, **__: None
                raise Killed
            exact = damage.shrink.data.clone()
            damage.shrink.data += 1  # the signal finds the update half done
            signal.raise_signal(getattr(signal, name))
            damage.shrink.data = exact


@pytest.fixture
def job(monkeypatch, tmp_path):
    """Runs `train` as a job of SLURM, with a new output folder each time. Returns the module and its first update."""
    monkeypatch.setattr("irs_torch._harness.training.layer_training.plot_schedules", lambda *_: None)
    monkeypatch.setattr("lightning.pytorch.trainer.connectors.signal_connector.call", lambda _: 0)  # scontrol
    folders = (tmp_path / f"run-{number}" for number in range(9))

    def run(number, *overrides, fate="", restarts=None):
        with monkeypatch.context() as patch:
            variables = SLURM | {"SLURM_JOB_ID": str(number), "FATE": fate}
            for name, value in (variables | ({"SLURM_RESTART_COUNT": str(restarts)} if restarts else {})).items():
                patch.setenv(name, value)
            module = train(config("train", next(folders), *WATCHED, *overrides))
        return module, int(Path("began").read_text())

    return run


@pytest.mark.parametrize(
    ("fate", "restarts", "resumed_at"),
    [("SIGUSR1 killed", None, 5), ("SIGUSR1 SIGTERM", 1, 6), ("SIGTERM", 1, 6), ("killed", 1, 4)],
)
@pytest.mark.slow
def test_a_requeued_job_goes_on_and_no_other_run_does(job, fate, restarts, resumed_at):
    with pytest.raises((Killed, SystemExit)):
        job(101, fate=fate)
    second, began = job(102, restarts=restarts)
    assert began == 0
    assert job(101, "seed=1", restarts=restarts)[1] == 0
    requeued, began = job(101, restarts=restarts)
    assert began == resumed_at
    assert torch.equal(parameters(requeued), parameters(second))
    torch.testing.assert_close(requeued.best.state_dict(), second.best.state_dict())


def test_a_job_takes_no_checkpoint_from_the_working_folder_or_from_its_last_command(job):
    Path("hpc_ckpt_1.ckpt").write_bytes((ROOT / "tests/stored/checkpoint-1.ckpt").read_bytes())
    assert [job(101)[1], job(101)[1]] == [0, 0]


def test_a_requeued_job_prefers_its_own_checkpoint_to_that_of_resume(job):
    resume = f"resume={ROOT / 'tests/stored/checkpoint-1.ckpt'}"
    with pytest.raises(SystemExit):
        job(101, resume, fate="SIGTERM")
    assert job(101, resume, restarts=1)[1] == 6


def command(*words, **variables):
    program = [sys.executable, ROOT / "train.py", *words]
    return subprocess.run(program, env=os.environ | PATHS | variables, capture_output=True, text=True, timeout=200)


@pytest.fixture
def interruptible():
    """A shell's background job ignores SIGINT, and so would the command that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fate", "ranks"), [("SIGTERM", []), ("SIGINT", []), ("SIGTERM", ["trainer=ddp"]), ("SIGINT", ["trainer=ddp"])]
)
def test_a_stopped_run_says_so_and_keeps_its_best_weights(fate, ranks, interruptible):
    done = command(*ranks, *WATCHED, FATE=fate, SLURM_JOB_ID="77")
    assert done.returncode == 128 + getattr(signal, fate) and f"stopped by {fate}" in done.stderr, done.stderr
    (folder,) = Path("outputs/train").glob("*/77")
    last = torch.load(folder / "checkpoints/last.ckpt", weights_only=True)
    best = irs.ConvexHullGDA(4, 3)
    best.load_state_dict({name: last["state_dict"][f"best.{name}"] for name in best.state_dict()})
    assert last["global_step"] == (5 if fate == "SIGINT" else 6)
    torch.testing.assert_close(irs.ConvexHullGDA.load(folder / "weights.json").schedules(), best.schedules())


class SlowToSave(lightning.Callback):
    """For longer than Lightning waits between two looks at the other ranks."""

    def on_train_start(self, trainer, module):
        save = module.save
        module.save = lambda folder: time.sleep(6) or save(folder)


@pytest.mark.slow
def test_the_first_rank_outlives_the_others_after_ctrl_c(interruptible):
    done = command("trainer=ddp", *WATCHED, "+callbacks.slow._target_=test_cluster.SlowToSave", FATE="SIGINT")
    assert done.returncode == 130 and list(Path("outputs/train").rglob("weights.json")), done.stderr


class FailsAlone(lightning.Callback):
    """The other rank goes on to a long computation, and so to no barrier."""

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 3:
            if trainer.global_rank == int(os.environ["FAILING"]):
                raise ValueError("this rank alone has failed")
            time.sleep(1000)


@pytest.mark.slow
@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_rank_that_fails_alone_shows_its_error(rank):
    words = ["trainer=ddp", *TINY, "+callbacks.own._target_=test_cluster.FailsAlone", "output_dir=run"]
    environment = os.environ | PATHS | {"FAILING": rank}
    options = {"env": environment, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, ROOT / "train.py", *words], **options) as job:
        # Its end ends the pipe too, where the error never comes.
        deadline = threading.Timer(150, os.killpg, [job.pid, signal.SIGKILL])
        deadline.start()
        shown = any("irs-train: this rank alone has failed" in line for line in job.stderr)
        deadline.cancel()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
    assert shown
    if rank == "0":
        assert torch.load("run/checkpoints/last.ckpt", weights_only=True)["global_step"] == 3


@pytest.mark.parametrize("folder", ["plain/run-1.0", "steps=3,levels=[2]", 'Zoë\'s "run" $HOME', "${seed} \\${x} a\\"])
def test_the_hint_to_resume_can_be_typed(folder):
    path = Path(folder, "last.ckpt")
    (word,) = shlex.split(_override("resume", path))
    assert config("train", "out", word).resume == str(path)


@pytest.mark.slow
def test_two_tasks_are_requeued_when_one_gets_the_signal():
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > requeued\n')
    Path("scontrol").chmod(0o755)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = str(unused.getsockname()[1])
    shared = SLURM | {"SLURM_JOB_ID": "5", "SLURM_NTASKS": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    shared |= {"SLURM_NTASKS_PER_NODE": "2", "PATH": os.pathsep.join([os.getcwd(), os.environ["PATH"]])}

    def statuses(*variables):
        with ThreadPoolExecutor(2) as pool:
            ranks = [{"SLURM_PROCID": str(rank), "SLURM_LOCALID": str(rank)} | variables[rank] for rank in range(2)]
            return [*pool.map(lambda own: command("trainer=ddp", *WATCHED, **shared | own).returncode, ranks)]

    assert statuses({}, {"FATE": "SIGUSR1 SIGTERM"}) == [143, 0]
    assert Path("requeued").read_text() == "requeue 5\n"
    assert statuses(*[{"SLURM_RESTART_COUNT": "1"}] * 2) == [0, 0]
    assert Path("began").read_text() == "6"


class Ranks(lightning.Callback):
    def on_train_end(self, trainer, module):
        Path(f"rank-{trainer.global_rank}-of-{trainer.world_size}-for-{module.model.levels}").touch(exist_ok=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "ranks"),
    [
        (["layer.levels=2", "--config-name", "train"], ["0-of-2-for-2", "1-of-2-for-2"]),
        (["layer.levels=2", "trainer.devices=1,2", "--multirun"], ["0-of-1-for-2", "0-of-2-for-2", "1-of-2-for-2"]),
        (
            ["hydra/launcher=joblib", "layer.levels=2,4", "--multirun"],
            ["0-of-2-for-2", "0-of-2-for-4", "1-of-2-for-2", "1-of-2-for-4"],
        ),
    ],
)
def test_each_rank_trains_its_own_job_once(words, ranks):
    done = command("trainer=ddp", *TINY, "+callbacks.ranks._target_=test_cluster.Ranks", *words)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name.removeprefix("rank-") for path in Path().glob("rank-*")) == ranks
    assert len([*Path("outputs").rglob("weights.json")]) == sum(rank.startswith("0") for rank in ranks)
