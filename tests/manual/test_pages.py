"""Every block of code in the README and the manual."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commands import main
from pages import PAGES, ROOT, blocks, fenced

import irs_torch as irs

NOT_CODE = r"text|math|\{eval-rst\}|\{program-output\} .*"
TESTED_ELSEWHERE = {
    "extending.md": "py|diff",  # in test_extending.py
    "ray-tracers.md": "py",  # in test_ray_tracers.py
    "matlab.md": "matlab",  # in test_matlab.py
    "scenarios.md": "yaml",  # by the commands of its page
}
SMALL = {
    "irs-train": ["trainer.max_steps=2", "data.batch_size=2", "data.validation_size=2"],
    "irs-evaluate": ["draws=2", "study.methods=[fast]", "study.blockage_db=[30]"],
}


def commands(*programs):
    """Each line of the shell that starts with one of them, with its page. Without any, all lines."""
    for page in PAGES:
        text = "".join(blocks(page, "sh")).replace("python train.py", "irs-train")  # test_training.py runs the script
        for line in text.replace("\\\n", "").splitlines():
            if (words := shlex.split(line, comments=True)) and (words[0] in programs or not programs):
                yield pytest.param(page, words, id=f"{page.stem}: {' '.join(words)[:60]}")


def test_every_block_is_of_a_kind_that_is_run():
    for page in PAGES:
        known = "|".join(["python", "sh", NOT_CODE, TESTED_ELSEWHERE.get(page.name, "sh")])
        assert [kind for kind, _ in fenced(page) if not re.fullmatch(known, kind)] == [], page.name
    assert {line.values[1][0] for line in commands()} == {"make", "irs-solve", *SMALL}


@pytest.mark.filterwarnings("ignore:.*NOT_FINITE:RuntimeWarning")  # one page shows a bad sample
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python(page, own_folder):
    exec("\n".join(blocks(page, "python")), {})


@pytest.mark.parametrize(("page", "words"), list(commands("make")))
def test_make_knows_the_target(page, words):
    subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)


@pytest.fixture
def readers_files(own_folder):
    """The files that the manual's commands name."""
    drawn = irs.PaperScenario(users=3, elements=256, antennas=4).draw(5)
    links = {name: getattr(drawn, name).numpy() for name in ("direct", "bs_irs", "irs_user")}
    scipy.io.savemat("channels.mat", links)
    for name, link in links.items():
        np.save(name, link)
    theirs = links["direct"].conj().T, links["bs_irs"].transpose(1, 2, 0), links["irs_user"].conj().T
    scipy.io.savemat("theirs.mat", dict(zip(["Hd", "G", "Hr"], theirs, strict=True)))
    apart = {
        name: links[link].reshape(5, -1, 2, 2).transpose(2, 1, 3, 0)
        for name, link in (("Hd", "direct"), ("G", "bs_irs"))
    }
    scipy.io.savemat("network.mat", apart | {"F": links["irs_user"].transpose(1, 2, 0)})
    scipy.io.savemat("band.mat", {"H": drawn.cascaded().phi[None].numpy()})

    for name, (decibels, degrees) in {"off": (-2, -80), "on": (-3, 30), "plate": (0, 180), "room": (-40, 0)}.items():
        for ports in (1, 2):
            rows = [f"{gigahertz}" + f" {decibels} {degrees}" * ports**2 for gigahertz in (5.2, 5.4)]
            Path(f"{name}.s{ports}p").write_text("\n".join(["# GHz S DB R 50", *rows, ""]))
    room, patterns = drawn[0].cascaded().phi[0, :33, 0], irs.sounding_patterns(160, 32, levels=2)
    dbm = 30 + 20 * (room[0] + ((1 - 2 * patterns) * room[1:]).sum(-1)).abs().log10()
    rows = [f"{word},{level:.2f}" for word, level in zip(irs.to_words(patterns, levels=2), dbm, strict=True)]
    Path("log.csv").write_text("\n".join(["Pattern,Power", *rows]))


@pytest.mark.parametrize(("page", "words"), list(commands("irs-solve")))
def test_irs_solve(page, words, readers_files):
    if "--compile" in words:
        assert "compiled" in installed(words)
    elif "--matlab-folder" in words:
        assert Path(installed(words).strip(), "irs_solve.m").exists()
    else:
        main(words[1:])
        assert Path(words[words.index("-o") + 1]).stat().st_size


def installed(words):
    done = subprocess.run([Path(sys.executable).with_name(words[0]), *words[1:]], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("page", "words"), list(commands(*SMALL)))
def test_the_harness_at_a_small_size(page, words, readers_files):
    Path("my_conf/scenario").mkdir(parents=True)
    Path("my_conf/scenario/street.yaml").write_text("".join(blocks(page, "yaml")))
    Path("my_module.py").write_text("\n".join(blocks(page, "python")))
    if any(word.startswith("resume=") for word in words):
        installed(["irs-train", *SMALL["irs-train"], "trainer.max_steps=1", "hydra.run.dir=outputs/train/RUN"])
    before = set(Path().rglob("*.png"))
    installed([*words, *SMALL[words[0]]])
    assert set(Path().rglob("*.png")) > before
