"""`irs-solve --certify`."""

import numpy as np
import pytest
import reference
import scipy.io
from saved import STORED, refusal, run

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")

LINKS = dict(zip(["direct", "bs_irs", "irs_user"], reference.links(3, 7, 4, batch=(2,)), strict=True))
CHANNELS = irs.Channels(*LINKS.values(), noise_power=1.0)
FLAGS = "--noise-dbm 30 --method random --effort balanced --certify"


def optimum(**options):
    return irs.solve(CHANNELS, levels=4, method="exhaustive", **{"power": 1.0} | options)


def test_it_prints_and_stores_the_bound(capsys):
    result = run("plain.npz", LINKS, FLAGS)
    assert (result["bound_db"] > optimum().min_sinr_db.numpy()).all() and not result["optimal"].any()
    np.testing.assert_allclose(result["gap_db"], result["bound_db"] - 10 * np.log10(result["sinr"].min(-1)))
    report = capsys.readouterr().out
    assert f"bound on the min SINR: mean {result['bound_db'].mean():.2f} dB" in report and "0 of 2 are proved" in report


def test_with_time_it_stores_the_optimum(capsys):
    stuck = np.array([-1] * 6 + [2])
    flags = f"{FLAGS} --time-limit 60 --targets-db 3 --stuck stuck"
    result = run("plain.npz", LINKS | {"stuck": stuck}, flags, power="--power-dbm 60")
    best = optimum(objective=irs.MinPower(10**0.3), power=1000.0, stuck=stuck)
    assert result["optimal"].all() and (result["indices"] == best.indices.numpy()).all()
    np.testing.assert_allclose(result["bound_db"], 10 * best.power.log10(), atol=1e-3)
    assert f"least power: mean {result['bound_db'].mean() + 30:.2f} dBm" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--certify --objective sum-rate", "no certificate for --objective sum-rate"),
        ("--certify --budget per-antenna", "no certificate for --budget per-antenna"),
        ("--certify --error-variance direct=0.1", "no certificate for --error-variance"),
        ("--certify --direct direct:sum --bs-irs bs_irs:snm --irs-user irs_user:sun", "shared axis s"),
        ("--certify --patterns a --readings b", "--certify needs channels"),
        ("--time-limit 1", "--time-limit needs --certify"),
        ("--certify --time-limit nan", "0 or more seconds"),
    ],
)
def test_refusals_name_the_flag(flags, words):
    assert words in refusal("plain.npz", LINKS, f"--noise-dbm 30 {flags}")


@pytest.mark.parametrize(("name", "read"), [("solution-5.npz", np.load), ("solution-5.mat", scipy.io.loadmat)])
def test_a_stored_solution_of_version_5(name, read):
    stored = read(STORED / name)
    fresh = run("plain.npz", LINKS, f"{FLAGS} --time-limit 60")
    assert stored["format_version"] == 5 and {name for name in stored if not name.startswith("__")} <= set(fresh)
    assert stored["optimal"].all() and (stored["indices"] == optimum().indices.numpy()).all()
    np.testing.assert_allclose(stored["bound_db"].ravel(), optimum().min_sinr_db, atol=1e-3)
