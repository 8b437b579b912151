"""A file is read as what it holds, or refused with flags that make it so."""

import itertools
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from reference import links
from saved import FORMATS, OURS, STORED, WRITERS, D, F, G, assert_same_answer, pairs, refusal, run

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")

ROWS = G[..., None] * F[:, None]
SHUT = {"bs_irs": F, "irs_user": G}
NESTING = pytest.mark.parametrize("name", ["v5.mat", "v7.mat", "v73.mat"])


def load(path, **options):
    return irs.load_channels(path, **{"noise_power": 1, "quiet": True} | options)


def assert_links(channels, direct=D, bs_irs=F, irs_user=G):
    for found, expected in zip(vars(channels).values(), (direct, bs_irs, irs_user), strict=False):
        np.testing.assert_array_equal(*np.broadcast_arrays(found.resolve_conj().numpy(), expected))


def cell(*members, shape=(1, -1)):
    cells = np.empty(len(members), object)
    for at, member in enumerate(members):
        cells[at] = member
    return cells.reshape(shape)


def suggested(message, option):
    """The words of the first such flag in a message, as a shell would split them."""
    return shlex.join(shlex.split(re.search(rf"{option}[ =]('.*?'|[^\s;,]+?)(?=[\s;,]|\.\s|$)", message)[0]))


def stacked(direct, last=False):
    return np.concatenate([direct[:, :, None], ROWS][:: -1 if last else 1], 2)


@pytest.mark.parametrize("strength", [0, 0.01, 1, 30], ids="strength {}".format)
def test_a_direct_link_in_the_last_row_is_noticed(strength, capsys):
    """At the strength of an element, only its rank gives it away."""
    direct = D * strength * abs(ROWS).mean() / abs(D).mean()
    flags = "--noise-dbm 30 --cascaded H:nmub"
    assert "--direct-row last" in refusal("v5.mat", {"H": stacked(direct, last=True).transpose(2, 3, 1, 0)}, flags)
    np.testing.assert_array_equal(load("v5.mat", cascaded="H:nmub", direct_row="last").phi, stacked(direct))
    assert run("v5.mat", None, f"{flags} --direct-row last")["indices"].shape == (5, 20)
    assert "--direct-row last   (batch 5, U=3, M=4, N=20)" in capsys.readouterr().out
    WRITERS["plain.npz"]("plain.npz", {"H": stacked(direct)})
    np.testing.assert_array_equal(load("plain.npz", cascaded="H:bunm").phi, stacked(direct))


def test_with_one_antenna_the_last_row_is_noticed_by_its_strength():
    np.savez("one.npz", H=stacked(10 * D, last=True)[..., :1])
    with pytest.raises(ValueError, match="last row of H"):
        load("one.npz", cascaded="H:bunm")


@pytest.mark.parametrize("name", ["direct", "Hd"])
def test_a_direct_link_beside_the_cascaded_rows_is_not_overlooked(name):
    flags = "--noise-dbm 30 --cascaded phi:bunm"
    message = refusal("plain.npz", {"phi": ROWS, name: D.T}, flags)
    assert_same_answer(
        run("plain.npz", None, f"{flags} {suggested(message, '--direct')} --conjugate none"), cascaded=True
    )
    blocked = load("plain.npz", cascaded="phi:bunm", direct="none")
    np.testing.assert_array_equal(blocked.phi, stacked(0 * D))


def test_a_direct_link_that_is_stored_twice_counts_once():
    np.savez("twice.npz", phi=stacked(D), direct=D, last=stacked(D, last=True))
    assert load("twice.npz", cascaded="phi:bunm").elements == 20
    for options in ({"cascaded": "phi:bunm", "direct": "direct"}, {"cascaded": "last:bunm"}):
        with pytest.raises(ValueError, match="--direct-row"):
            load("twice.npz", **options)
    with pytest.raises(ValueError, match="Give one"):
        load("twice.npz", cascaded="phi:bunm", direct="direct", direct_row="first")


def test_rows_without_a_direct_link():
    assert "not in use" in refusal("v5.mat", OURS, "--noise-dbm 30 --direct-row last")
    np.savez("rows.npz", phi=ROWS)
    np.testing.assert_array_equal(load("rows.npz", cascaded="phi:bunm", direct_row="none").phi, stacked(0 * D))


def test_a_first_row_that_does_not_stand_out_is_no_direct_link():
    np.savez("rows.npz", phi=ROWS, alike=ROWS[..., :1])
    for name in ("phi", "alike"):
        with pytest.raises(ValueError, match=r"no row of .* stands out.*--direct-row none"):
            load("rows.npz", cascaded=f"{name}:bunm")


@pytest.mark.parametrize(
    "others",
    [{"Hd": D}, {"B": D.T}, {"B": D[0]}, {"H_d": D.reshape(5, 12)}, {"B_re": D.real, "B_im": D.imag}, {"Hd": pairs(D)}],
    ids=["ours", "transposed", "without a batch", "by its name", "in two parts", "in pairs"],
)
def test_a_likely_direct_link_must_be_named(others):
    np.savez("theirs.npz", **SHUT, **others)
    with pytest.raises(ValueError, match=f"add --direct {next(iter(others))}.*--direct none"):
        load("theirs.npz")
    assert_links(load("theirs.npz", direct="none"), 0)


def test_other_variables_of_the_direct_links_shape_are_not_taken_for_it():
    first = run("plain.npz", SHUT | {"distance": abs(D[0])}, output="first.npz")
    assert_same_answer(run("plain.npz first.npz", None, "--noise-dbm 30 --start indices"), None, start=first["indices"])


def test_elements_first_is_not_taken_for_a_batch():
    _, bs_irs, irs_user = links(4, 128, 5, batch=(2,))
    message = refusal("plain.npz", {"bs_irs": bs_irs.transpose(1, 0, 2), "irs_user": irs_user.transpose(2, 0, 1)})
    assert "--bs-irs bs_irs:nbm --irs-user irs_user:nbu   (batch 2, U=4, M=5, N=128)" in message


@pytest.mark.parametrize("sizes", [(200, 1, 64, 1), (4, 4, 4, 4), (64, 1, 64, 1), (3, 40, 2, 1), (1, 1, 1, 1)])
@pytest.mark.parametrize("blocked", [False, True])
def test_our_own_shapes_need_no_flags_at_any_size(sizes, blocked):
    draws, *own = sizes
    truth = dict(zip(OURS, links(*own, batch=(draws,)), strict=True))
    np.savez("ours.npz", **{name: link for name, link in truth.items() if name != "direct" or not blocked})
    assert_links(load("ours.npz"), *(truth | ({"direct": 0} if blocked else {})).values())


@pytest.mark.parametrize(
    ("content", "names", "columns"),
    [
        ({"Hd": D.T.conj(), "G": F, "Hr": G.T.conj()}, ("Hd", "G", "Hr"), "Hd, Hr"),
        ({"Hd": D, "G": F.swapaxes(1, 2).conj(), "Hr": G}, ("Hd", "G", "Hr"), "G"),
        ({"Hd": D[0], "G": F[0], "Hr": cell(*G[0, :, :, None].conj())}, ("Hd", "G", "Hr"), "Hr"),
        ({"Hd": D[:, 0].T.conj(), "G": F, "Hr": G[:, 0].T.conj()}, ("Hd:mbu", "G", "Hr:nbu"), "Hd, Hr"),
    ],
    ids=["the usual notation", "the link to the surface", "a cell for each user", "one user"],
)
def test_a_transposed_link_may_be_a_hermitian_one(content, names, columns):
    flags = "--noise-dbm 30 --direct {} --bs-irs {} --irs-user {}".format(*names)
    message = refusal("v5.mat", content, flags)
    assert f"columns in {columns}." in message and "--conjugate none" in message
    found = run("v5.mat", None, flags + re.search(r"does, add(.*?)\. If", message)[1])
    draws, users = (slice(None), slice(found["sinr"].shape[-1])) if found["sinr"].ndim == 2 else (0, slice(None))
    assert_same_answer(found, D[draws, users], F[draws], G[draws, users])


def test_half_a_link_is_not_taken_for_a_real_one():
    content = {"direct": D, "bs_irs": F, "HrRe": G.real, "HrIm": G.imag}
    message = refusal("plain.npz", content, "--noise-dbm 30 --irs-user HrIm")
    assert_same_answer(run("plain.npz", None, f"--noise-dbm 30 {suggested(message, '--irs-user')}"))


def test_where_readings_are_too_many_to_list_each_order_still_appears():
    message = refusal("plain.npz", dict.fromkeys(OURS, np.ones((4, 4, 4), complex)), "--direct direct:um")
    for letters in ("bum", "bnm", "bun"):
        assert all("".join(order) in message for order in itertools.permutations(letters))


BARE = {
    "npy": lambda path, link: np.save(path, link),
    "pt": lambda path, link: torch.save(torch.tensor(link), path),
    "old.pt": lambda path, link: torch.save(torch.tensor(link), path, _use_new_zipfile_serialization=False),
    "npz": lambda path, link: np.savez(path, link),
    "mat": lambda path, link: scipy.io.savemat(path, {"H": link}),
}


@pytest.mark.parametrize("kind", BARE)
def test_one_file_for_each_link(kind):
    paths = [f"{name}.{kind.rpartition('.')[2]}" for name in OURS]
    for path, link in zip(paths, OURS.values(), strict=True):
        BARE[kind](path, link)
    assert_same_answer(run(" ".join(paths), None))
    Path("out.npz").unlink()
    Path(paths[1]).write_bytes(Path(paths[1]).read_bytes()[:-40])
    assert f"{paths[1]} is cut short" in refusal(" ".join(paths), None)


def test_files_that_use_one_name_are_told_apart_by_their_own():
    for name, link in zip(["Hd", "G", "Hr"], OURS.values(), strict=True):
        scipy.io.savemat(f"{name}.mat", {"H": link, "noise_power": 2.0})
    channels = load(["Hd.mat", "G.mat", Path("Hr.mat")], direct="Hd.H", bs_irs="G.H", irs_user="Hr.H", noise_power=None)
    assert_links(channels)
    assert channels.noise_power.tolist() == [2] * 3


def test_a_file_with_its_own_links_lends_none():
    np.savez("open.npz", **OURS, power=5)
    np.savez("shut.npz", **SHUT)
    assert "could be open.bs_irs and shut.bs_irs" in refusal("open.npz shut.npz", None)
    assert_same_answer(run("open.npz shut.npz", None, "--noise-dbm 30 --bs-irs shut.bs_irs"), None)


def test_matlab_version_4():
    scipy.io.savemat("old.mat", {name: link[0] for name, link in OURS.items()} | {"note": "text"}, format="4")
    assert_links(load("old.mat"), D[0], F[0], G[0])
    Path("old.mat").write_bytes(Path("old.mat").read_bytes()[:300])
    assert "cut short" in refusal("old.mat", None)


@NESTING
def test_a_cell_of_links(name):
    flags = "--noise-dbm 30 --direct 'links{1}' --bs-irs 'links{1, 2}' --irs-user 'links{3}:bun'"
    WRITERS[name](name, {"links": cell(D, F, G)})
    assert "name one, as links{1}" in refusal(name, None, "--noise-dbm 30 --bs-irs links")
    assert_same_answer(run(name, None, flags))


@NESTING
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({name: cell(*link) for name, link in OURS.items()}, ()),
        ({"direct": cell(*D[0, :, None]), "bs_irs": F[0], "irs_user": cell(*G[0, :, :, None])}, (D[0], F[0], G[0])),
        (OURS | {"irs_user": cell(*G.reshape(15, 1, 20), shape=(5, 3))}, ()),
        (OURS | {"irs_user": cell(*(cell(*draw[:, None]) for draw in G))}, ()),
        ({"runs": cell(*({name: link[at] for name, link in OURS.items()} for at in range(5)))}, ()),
        ({"runs": np.array([list(zip(D, F, G, strict=True))], [(name, object) for name in OURS])}, ()),
    ],
    ids=["draws", "users", "a grid", "cells of cells", "a cell of structs", "a struct array"],
)
def test_cells_of_one_shape_stack(name, content, expected):
    WRITERS[name](name, content)
    assert_links(load(name, conjugate="none"), *expected)


def test_one_draw_of_a_stack_is_not_paired_with_all():
    scipy.io.savemat("cells.mat", {name: cell(*link) for name, link in OURS.items()})
    with pytest.raises(ValueError, match="direct does not lie beside"):
        load("cells.mat", bs_irs="bs_irs{2}", irs_user="irs_user{2}")
    scipy.io.savemat(
        "runs.mat", {"runs": np.array([list(zip(D, F, G, strict=True))], [(name, object) for name in OURS])}
    )
    assert_links(load("runs.mat", bs_irs="runs(2).bs_irs"), D[1], F[1], G[1])


def test_a_list_of_tensors_is_a_cell():
    torch.save([torch.tensor(link) for link in OURS.values()], "links.pt")
    assert_links(load("links.pt", direct="links{1}", bs_irs="links{2}", irs_user="links{3}"))


@pytest.mark.parametrize("name", ["octave-cells.mat", "octave-cells.h5"])
def test_cells_that_octave_wrote(name):
    """stored/octave-cells.m wrote them."""

    def counted(scale, *shape):
        return np.arange(1, np.prod(shape) + 1).reshape(shape, order="F") * (np.asarray(scale) + 2j)

    one, draws = [counted(1, 2, 3), counted(1, 9, 3), counted(1, 2, 9)], np.arange(1, 12)[:, None, None]
    assert_links(load(STORED / name, direct="links{1}", bs_irs="links{2}", irs_user="links{3}"), *one)
    assert_links(load(STORED / "octave-cells-v4.mat"), *one)
    options = {"direct": "none", "bs_irs": "runs.G", "conjugate": "none"}
    assert_links(load(STORED / name, **options, irs_user="draws"), 0, counted(draws, 9, 3), counted(draws, 2, 9))
    grid = counted(draws + np.array([[100], [200]]), 9)
    assert_links(load(STORED / name, **options, irs_user="grid:ubn"), 0, counted(draws, 9, 3), grid)


@FORMATS
def test_a_struct_never_borrows_from_its_sibling(name):
    content = {"open": OURS | {"noise_power": 2.0, "settings": {"power": 5.0}}, "shut": SHUT}
    assert "no noise_power for these links" in refusal(name, content, "--bs-irs shut.bs_irs")
    assert "no power for these links" in refusal(name, None, "--noise-dbm 30 --bs-irs shut.bs_irs", power="")
    assert_same_answer(run(name, None, "--direct open.direct"), noise_power=2, power=5)


@pytest.mark.parametrize("apart", OURS)
def test_structs_are_mixed_only_when_asked(apart):
    message = refusal("v5.mat", {"a": {name: OURS[name] for name in OURS if name != apart}, "b": {apart: OURS[apart]}})
    assert_same_answer(run("v5.mat", None, "--noise-dbm 30" + message.splitlines()[0].rpartition(", add")[2]))


def test_settings_may_have_a_struct_of_their_own():
    assert_same_answer(run("v5.mat", {"links": OURS, "params": {"power": 5.0, "noise_power": 2.0}}, ""), D, F, G, 2, 5)


@pytest.mark.parametrize("owner", ["/", "run", "run/direct"])
def test_powers_in_attributes(owner, capsys):
    with h5py.File("plain.h5", "w") as file:
        file.create_group("run").update(OURS)
        file[owner].attrs.update(power=0.01, noise_power=[1.0, 2.0, 3.0], direct="a description")
    assert_same_answer(run("plain.h5", None, ""), noise_power=[1, 2, 3], power=0.01)
    assert "power is 0.01 W (10 dBm), from" in capsys.readouterr().out


def test_a_stated_unit_is_heeded():
    with h5py.File("plain.h5", "w") as file:
        file.update(OURS | {"power": 20.0})
        file["power"].attrs["units"] = "dBm"
    assert suggested(refusal("plain.h5", None), "--power-dbm") == "--power-dbm 20"


@pytest.mark.parametrize(
    ("name", "value", "option", "dbm"),
    [
        ("sigma2", 1e-12, "--noise-dbm", -90),
        ("noiseVar", 1e-3, "--noise-dbm", 0),
        ("noise_dBm", -90, "--noise-dbm", -90),
        ("Pt", 0.01, "--power-dbm", 10),
        ("P_max", 10, "--power-dbm", 40),
        ("tx_power_dBm", 20, "--power-dbm", 20),
        ("power_mW", 1, "--power-dbm", 0),
        ("Pt_dBm", 30, "--power-dbm", 30),
        ("tx_dbm", 10, "--power-dbm", 10),
    ],
)
def test_powers_under_other_names_are_pointed_to(name, value, option, dbm):
    message = refusal("v5.mat", OURS | {name: value}, "--noise-dbm 30" * (option == "--power-dbm"))
    assert name in message.splitlines()[0] and suggested(message, option) == f"{option} {dbm}"


@pytest.mark.parametrize(
    ("shapes", "flags", "message"),
    [
        ({"direct": (5, 3, 2, 4), "irs_user": (5, 3, 2, 20)}, "", "axis 3 of direct and axis 3 of irs_user, of size 2"),
        ({name: (*link.shape, 64) for name, link in OURS.items()}, "", "axis 4 of irs_user, of size 64"),
        ({"phi": (5, 3, 21, 4, 64)}, "--cascaded phi:bunm", "axis 5 of phi, of size 64"),
    ],
)
def test_an_axis_that_fits_nothing_is_named(shapes, flags, message):
    content = OURS | {name: np.ones(shape, complex) for name, shape in shapes.items()}
    said = refusal("plain.npz", content, f"--noise-dbm 30 {flags}")
    assert message in said and "subcarriers" in said


def test_further_axes_of_size_one_do_no_harm():
    np.savez("ones.npz", **{name: link[:, None, :, None] for name, link in OURS.items()})
    assert_links(load("ones.npz"))


@pytest.mark.parametrize("prefix", ["run 1:", "it's ", "-", "$(a);"])
def test_odd_names_can_be_chosen_and_pasted(prefix):
    square = dict(zip(OURS, links(4, 20, 4, batch=(5,)), strict=True))
    flags = shlex.join(["--noise-dbm=30", *(f"--{name.replace('_', '-')}={prefix}{name}" for name in square)])
    message = refusal("plain.npz", {prefix + name: link.transpose(1, 2, 0) for name, link in square.items()}, flags)
    (flags,) = (line.rpartition("(")[0] for line in message.splitlines() if "direct:umb" in line and "unb" in line)
    assert_same_answer(run("plain.npz", None, f"--noise-dbm 30 {flags}"), **square)


def test_messages_fit_on_a_screen_whatever_the_file_holds():
    assert "and 1994 more" in refusal(
        "plain.npz", {f"trial {at}": {"bs_irs": F[0], "irs_user": G[0]} for at in range(2000)}
    )
    assert "--bs-irs" in refusal("plain.npz", {f"{at}{'long' * 500}": D for at in range(60)})


@pytest.mark.parametrize("transposed", [False, True])
def test_stuck_and_start_come_from_the_files(transposed):
    stuck, start = np.where(np.arange(20) < 5, 2, -1), np.arange(100).reshape(5, 20) % 3
    content = OURS | {"dead": stuck * 1.0, "last": start.T * 1.0 if transposed else start}  # MATLAB's are doubles
    assert_same_answer(run("v5.mat", content, "--noise-dbm 30 --stuck dead --start last"), stuck=stuck, start=start)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.full(20, 0.5), "whole indices"),
        (np.zeros(19), "no fit"),
        (np.full(20, 4), "from -1 to 3"),
        (np.ones(20, bool), "true or false"),
    ],
)
def test_a_bad_stuck_variable_is_named(value, message):
    assert message in refusal("plain.npz", OURS | {"dead": value}, "--noise-dbm 30 --stuck dead")


def fits_the_model(shapes):
    try:
        irs.Channels(*[None] * (3 - len(shapes)), *map(np.ones, shapes), noise_power=1)
    except ValueError:
        return False
    return True


@st.composite
def saved_channels(draw):
    """The true links, how each is stored, and the keywords that name them."""
    elements = draw(st.integers(8, 14))
    sizes = dict(zip("bum", draw(st.permutations(range(1, 8))), strict=False), n=elements)
    batched, blocked = draw(st.booleans()), draw(st.booleans())
    truth = dict(zip(OURS, links(sizes["u"], elements, sizes["m"], batch=(sizes["b"],) * batched), strict=True))
    names = draw(st.sampled_from([list(OURS), ["Direct", "BS_IRS", "IRS_User"], ["Hd", "G", "Hr"]]))
    paired, content, axes = draw(st.booleans()), {}, {}
    for (link, values), name, letters in zip(truth.items(), names, ["um", "nm", "un"], strict=True):
        if link != "direct" or not blocked:
            order = draw(st.permutations(range(values.ndim)))
            content[name] = pairs(values.transpose(order)) if paired else values.transpose(order)
            axes[link] = name, "".join(("b" * batched + letters)[at] for at in order)
    truth["direct"] *= not blocked
    # Nothing tells a file in another order from one in ours if its shapes fit that too.
    is_ours = all(
        letters.lstrip("b") == own
        for (_, letters), own in zip(axes.values(), ["um", "nm", "un"][blocked:], strict=True)
    )
    assume(is_ours or not fits_the_model([values.shape[: -1 if paired else None] for values in content.values()]))
    return truth, content, axes


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(saved_channels(), st.sampled_from(list(WRITERS)), st.sampled_from(["flat", "struct", "decoy", "files"]))
def test_any_layout_is_read_exactly_or_refused_with_the_right_reading_on_offer(saved, name, nesting):
    truth, content, axes = saved
    decoy = {key: 2 * values for key, values in content.items()} | {"direct": truth["direct"] + 1}
    files = {
        "flat": [content],
        "struct": [{"run": content}],
        "decoy": [{"run": content, "other": decoy}],
        "files": [{key: values} for key, values in content.items()],
    }[nesting]
    paths = [Path(f"{at}{name}") for at in range(len(files))]
    for path, held in zip(paths, files, strict=True):
        path.unlink(missing_ok=True)
        WRITERS[name](path, held)
    prefix = "run." * (nesting == "decoy")
    try:
        channels = load(paths, conjugate="none", **{link: prefix + key for link, (key, _) in axes.items()})
    except ValueError as refused:
        menu = str(refused)
        assert "right reading" in menu
        if all(1 not in values.shape for values in content.values()):  # which several letters can name
            assert all(letters in menu for _, letters in axes.values())
    else:
        assert_links(channels, *truth.values())
    assert_links(
        load(paths, conjugate="none", **{link: f"{prefix}{key}:{order}" for link, (key, order) in axes.items()}),
        *truth.values(),
    )
