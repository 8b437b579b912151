"""No flag is dropped in silence, and the links' flags stack users."""

import re
import shlex

import numpy as np
import pytest
from commands import main
from saved import WRITERS, D, F, G, assert_same_answer, refusal, run

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")
EACH = {"F": F} | {f"g{u}": G[:, u] for u in range(3)} | {f"d{u}": D[:, u] for u in range(3)}
UNSPELLED = "--noise-dbm 30 --power-dbm 30 --bs-irs F --irs-user g0 --irs-user g1 --irs-user g2"
STACKED = re.sub(r"g\d", r"\g<0>:bn", UNSPELLED)


@pytest.mark.parametrize("name", ["plain.npz", "v73.mat"])
def test_a_variable_for_each_user(name, capsys):
    assert_same_answer(run(name, EACH, f"{STACKED} --direct d0:bm --direct d1:bm --direct d2:bm"))
    shown = capsys.readouterr()
    assert "U=3" in shown.out and "Not used" not in shown.out and not shown.err
    flags = re.search(r"as (.*?)   ", shown.out)[1]
    assert flags.count("--irs-user") == 3
    assert_same_answer(run(name, None, f"--noise-dbm 30 {flags}"))


def test_parts_may_differ_in_their_users_their_axes_and_their_conjugates():
    content = {"F": F, "D": D, "near": G[:, :2].T.conj(), "far": G[0, 2]}
    flags = "--noise-dbm 30 --bs-irs F --direct D --irs-user near:nub --irs-user far:n --conjugate near"
    fixed = np.concatenate([G[:, :2], np.broadcast_to(G[0, 2], (5, 1, 20))], 1)
    assert_same_answer(run("plain.npz", content, flags), irs_user=fixed)


def test_lists_of_names_from_python():
    phi = irs.Channels(D, F, G, noise_power=1).cascaded().phi.numpy()
    np.savez("phi.npz", a=phi[:, :1], b=phi[:, 1:], **EACH)
    options = {"noise_power": 1, "quiet": True}
    np.testing.assert_array_equal(
        irs.load_channels("phi.npz", cascaded=["a:bunm", "b:bunm"], direct_row="first", **options).phi, phi
    )
    band = irs.load_channels(
        "phi.npz", bs_irs="F:bnm", irs_user=["g2:sn", "g0:sn"], direct="none", conjugate="irs_user", **options
    )
    assert band.batch_shape == (5, 5)
    np.testing.assert_array_equal(band.irs_user.resolve_conj(), G[:, [2, 0]].conj())


def test_a_batch_of_one_user_is_not_taken_for_users():
    message = refusal("plain.npz", EACH | {"F": F[0]}, UNSPELLED)
    assert "g0 may hold one user or several" in message and "g0:bnu" in message and "g0:un" in message
    spelled = " ".join(f"--irs-user g{u}:bnu" for u in (2, 0, 1))  # added, as the message asks
    assert_same_answer(run("plain.npz", None, f"{UNSPELLED} {spelled} --direct none"), direct=None, bs_irs=F[0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{STACKED} --bs-irs F2", "--bs-irs names F and F2"),
        (f"{STACKED} --direct d0:bm --direct none", "--direct none is about all"),
        (f"{STACKED} --direct d0:bm --direct d1:bm", "sizes disagree"),
        ("--noise-dbm 30 --cascaded F:bnm --cascaded short:bnm", "their axes n differ"),
    ],
)
def test_what_cannot_be_stacked_is_named(flags, message):
    assert message in refusal("plain.npz", EACH | {"F2": F, "short": F[:, 1:]}, flags)


def test_of_other_flags_the_last_counts_and_that_is_said(capsys):
    assert_same_answer(run("plain.npz", EACH, f"--noise-dbm 0 {STACKED} --levels 4 --direct none"), direct=None)
    assert capsys.readouterr().err == "irs-solve: --noise-dbm is given more than once, and only the last one counts.\n"


@pytest.mark.parametrize(
    ("content", "flag"),
    [({"F": F[0], "Hr": G[:, 0].T}, "Hr:nb"), ({"F": F.transpose(1, 2, 0), "Hr": G.transpose(2, 0, 1)}, "Hr:nub")],
)
def test_axes_that_do_not_fit_get_the_batch_in_the_middle_on_offer(content, flag):
    assert "--irs-user Hr:nbu" in refusal("plain.npz", content, f"--noise-dbm 30 --bs-irs F --irs-user {flag}")


@pytest.mark.parametrize(
    "content", [{"F": F[0], "Hr": G[:, 0].T}, {"F": np.ones((20, 4, 30)), "Hr": np.ones((20, 30, 2))}]
)
def test_of_several_orders_that_fit_none_is_guessed(content):
    assert "--irs-user Hr:nbu" in refusal("plain.npz", content, "--noise-dbm 30 --bs-irs F --irs-user Hr")


def test_axes_with_letters_are_not_doubted_for_their_lengths(capsys):
    content = {
        "F": F[:3, :3],
        "G": G[:3, :, :3],
        "table": np.exp(1j * np.arange(6.0)).reshape(3, 2),
        "noise_power": 1.0,
    }
    WRITERS["plain.npz"]("plain.npz", content)
    main(
        shlex.split(
            "plain.npz --bs-irs F:bnm --irs-user G:sun --states table:nk --method random --power-dbm 30 -o out.npz"
        )
    )
    assert np.load("out.npz")["indices"].shape == (3, 3, 3) and not capsys.readouterr().err
