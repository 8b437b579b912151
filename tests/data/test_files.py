"""Users' files, through `load_channels` and `irs-solve`."""

import io
import os
import shlex
import shutil
import struct
import subprocess
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from commands import main
from reference import links
from saved import (
    ADDED,
    FORMATS,
    OURS,
    STORED,
    THEIR_FLAGS,
    THEIRS,
    WRITERS,
    D,
    F,
    G,
    assert_same_answer,
    pairs,
    refusal,
    run,
    tensors,
    write_hdf5,
)

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")

LAYOUTS = {
    "our names": (OURS, "", {}),
    "a struct in capitals": ({"Run": {name.upper(): link for name, link in OURS.items()}}, "", {}),
    "their names and axes": (THEIRS, THEIR_FLAGS, {}),
    "their names in a struct": (
        {"s": THEIRS},
        "--direct s.Hd --bs-irs G --irs-user s/Hr --conjugate Hd --conjugate s.Hr",
        {},
    ),
    "pairs": ({name: pairs(link) for name, link in OURS.items()}, "", {}),
    "real": ({name: link.real for name, link in OURS.items()}, "", {name: link.real for name, link in OURS.items()}),
    "parts along c": (
        {name: np.stack([link.real, link.imag], 1) for name, link in OURS.items()},
        "--direct direct:bcum --bs-irs bs_irs:bcnm --irs-user irs_user:bcun",
        {},
    ),
    "parts in two variables": (
        {"s": {f"{name}_{part}": getattr(link, part) for name, link in THEIRS.items() for part in ("real", "imag")}},
        "--direct Hd_real+Hd_imag:mub --bs-irs s.G_real+s.G_imag --irs-user Hr_real+Hr_imag "
        "--conjugate direct --conjugate Hr_real+Hr_imag",
        {},
    ),
    "two surfaces": (
        OURS | {"bs_irs": F.reshape(5, 2, 10, 4), "irs_user": G.reshape(5, 3, 2, 10).transpose(2, 1, 3, 0)},
        "--bs-irs bs_irs:binm --irs-user irs_user:iunb",
        {},
    ),
    "cascaded, with two surfaces": (
        {"direct": D, "paths": (G[..., None] * F[:, None]).reshape(5, 3, 2, 10, 4)},
        "--cascaded paths:buinm --direct direct",
        {"cascaded": True},
    ),
    "one channel": ({name: link[0] for name, link in OURS.items()}, "", {name: link[0] for name, link in OURS.items()}),
    "shared bs_irs": (OURS | {"bs_irs": F[0]}, "", {"bs_irs": F[0]}),
    "no direct link": ({"bs_irs": F, "irs_user": G}, "", {"direct": None}),
    "empty direct link": (OURS | {"direct": np.zeros((0, 0))}, "", {"direct": None}),
    "dropped axes": (
        {"direct": D[..., 0], "bs_irs": F[..., 0], "irs_user": G},
        "",
        {"direct": D[..., :1], "bs_irs": F[..., :1]},
    ),
    "dropped batch": (THEIRS | {"G": F[0]}, THEIR_FLAGS, {"bs_irs": F[0]}),
    "cascaded": (
        {"cascaded": irs.Channels(D, F, G, noise_power=1).cascaded().phi.numpy().T},
        "--cascaded cascaded:mnub --conjugate none",
        {"cascaded": True},
    ),
}


@FORMATS
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_format_and_layout_gives_the_same_answer(name, layout, capsys):
    content, flags, expected = LAYOUTS[layout]
    assert_same_answer(run(name, content, f"--noise-dbm 30 {flags}"), **expected)
    assert f"Read {name} as --" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["octave-v6.mat", "octave-v7.mat", "octave.h5"])
def test_files_that_octave_wrote(name):
    """stored/octave.m wrote them."""
    names = {"direct": "link.Hd", "bs_irs": "G", "irs_user": "Hr", "conjugate": "Hr"}
    channels = irs.load_channels(STORED / name, **names, quiet=True)
    for link, shape, order in [
        (channels.direct, (2, 3, 4), (2, 0, 1)),
        (channels.irs_user.conj(), (5, 2, 4), (2, 1, 0)),
    ]:
        counted = np.arange(1, np.prod(shape) + 1).reshape(shape, order="F")
        np.testing.assert_array_equal(link.resolve_conj(), (counted * (1 + 2j)).transpose(order))
    assert channels.bs_irs.shape == (4, 5, 3) and channels.noise_power.tolist() == [0.5, 0.25]


@FORMATS
def test_powers_come_from_the_file_unless_a_flag_wins(name):
    noise, power = np.linspace(1, 2, 15).reshape(5, 3), np.linspace(1, 5, 5)
    assert_same_answer(run(name, OURS | {"Noise_Power": noise.T, "power": power}, ""), noise_power=noise, power=power)
    assert_same_answer(run(name, None, "--noise-dbm 20 --power-dbm 40"), noise_power=0.1, power=10)


def test_outputs_hold_the_answer_and_the_settings():
    flags = "--noise-dbm 30 --objective sum-rate --weights 1,2,3 --seed 5"
    result = run("plain.npz", OURS, f"{flags} --plot")
    assert_same_answer(result, objective=irs.WeightedSumRate([1, 2, 3]), seed=5)
    assert (result["format_version"], result["seed"], result["objective"], result["power"]) == (5, 5, "sum-rate", 1)
    matlab = scipy.io.loadmat(run("plain.npz", None, flags, "out.mat"), squeeze_me=True)
    for name in result:
        np.testing.assert_array_equal(matlab[name], result[name].squeeze())
    np.testing.assert_array_equal(
        np.loadtxt(run("plain.npz", None, flags, "out.csv"), int, delimiter=","), result["indices"]
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_opens_the_output():
    run("v7.mat", OURS, output="out.mat")
    check = (
        "load v7.mat; load out.mat; x = exp(2j * pi * double(indices(2, :)) / double(levels));"
        "S = abs((squeeze(direct(2,:,:)) + (squeeze(irs_user(2,:,:)) .* x) * squeeze(bs_irs(2,:,:)))"
        " * squeeze(precoder(2,:,:))) .^ 2; assert(diag(S) ./ (sum(S, 2) - diag(S) + 1), sinr(2, :)', -1e-9)"
    )
    subprocess.run(["octave", "--quiet", "--no-window-system", "--eval", check], check=True)


def test_a_nan_draw_is_reported_and_the_rest_saved(capsys):
    direct = D.copy()
    direct[3, 0, 0] = np.nan
    result = run("plain.npz", OURS | {"direct": direct}, "--noise-dbm 30 --plot")
    assert result["status"].tolist() == [0, 0, 0, 1, 0] and (result["sinr"][[0, 1, 2, 4]] > 0).all()
    assert "NOT_FINITE at 3" in capsys.readouterr().err


@pytest.mark.parametrize("failure", ["NOT_FINITE", "INFEASIBLE"])
def test_a_draw_that_failed_is_neither_a_word_nor_a_line_of_codes(failure):
    scale = np.where(np.arange(5) == 3, np.nan if failure == "NOT_FINITE" else 1e-6, 1)[:, None, None]
    flags = "--noise-dbm 30 --power-dbm 50 --targets-db 0"
    indices = run("plain.npz", OURS | {"direct": scale * D, "irs_user": scale * G}, flags)["indices"]
    words = irs.to_words(indices, levels=4)
    assert Path(run("plain.npz", None, flags, "out.hex")).read_text().split() == [*words[:3], failure, words[4]]
    for grid in ("", "--grid 4x5"):
        codes = np.loadtxt(run("plain.npz", None, f"{flags} {grid}", "out.csv"), delimiter=",")
        np.testing.assert_array_equal(codes.reshape(5, 20), np.where(scale[:, 0] == 1, indices, np.nan))


@pytest.mark.parametrize("spell", [str, str.upper, lambda word: f"!{word}", lambda word: f"{word[2:7]} {word[7:]}"])
def test_words_as_the_start_and_as_stuck_elements(spell):
    indices = np.random.default_rng(0).integers(4, size=(5, 20))
    words = [spell(word) for word in irs.to_words(indices, levels=4)]
    Path("each.hex").write_text("\n".join(words))
    Path("all.txt").write_text(f"# the board today\n{words[0]}\n")
    assert_same_answer(run("plain.npz", OURS, "--noise-dbm 30 --start each.hex"), start=indices)
    assert_same_answer(run("plain.npz all.txt", None, "--noise-dbm 30 --stuck all"), stuck=indices[0])


@pytest.mark.parametrize(
    ("text", "message"), [("0xabcd", "is no word of 10 hexadecimal digits"), ("NOT_FINITE\n0x0123456789", "not solved")]
)
def test_words_that_do_not_fit_the_board(text, message):
    Path("old.hex").write_text(text)
    assert message in refusal("plain.npz", OURS, "--noise-dbm 30 --stuck old.hex")


def test_ambiguous_axes_print_flags_that_work():
    square = dict(zip(OURS, links(4, 20, 4, batch=(5,)), strict=True))
    message = refusal("plain.npz", {name: link.transpose(1, 2, 0) for name, link in square.items()})
    assert "ambiguous" in message and "direct  [4, 4, 5]  complex" in message
    (flags,) = (line.split("(")[0] for line in message.splitlines() if "direct:umb" in line and "unb" in line)
    assert_same_answer(run("plain.npz", None, f"--noise-dbm 30 {flags}"), **square)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (THEIRS, "", "no variable bs_irs. Name the links with --direct"),
        (THEIRS, "", "Hr  [20, 3, 5]  complex"),
        (OURS, "--direct Hd", "no variable Hd"),
        (OURS | {"bs_irs": F[:, :7]}, "", "sizes disagree"),
        (OURS, "--direct direct:umb", "sizes disagree"),
        (OURS, "--direct direct:bun", "--direct takes each of the axes u, m"),
        (OURS, "--conjugate Hd", "--conjugate Hd must name"),
        (OURS, "--cascaded direct --bs-irs bs_irs", "does not go with"),
        ({"a": OURS, "b": OURS}, "", "could be a.bs_irs and b.bs_irs"),
        ({name: np.stack([link[0].real, link[0].imag]) for name, link in OURS.items()}, "", "--bs-irs bs_irs:cnm"),
        (OURS, "--direct direct:bcum", "is complex, so it has no axis c"),
        (OURS, "--direct direct+bs_irs", "must join two real arrays of one shape"),
        (THEIRS, f"{THEIR_FLAGS} --conjugate none", "does not go with another --conjugate"),
        (OURS | {"direct": np.array("text")}, "", "direct is not an array of numbers"),
        (OURS | {"power": -10.0}, "", "watts, not dBm"),
        (OURS | {"power": [1.0, 2.0]}, "", "power has shape [2]"),
        (OURS | {"direct": D * np.nan}, "", "5 of 5 samples were not solved"),
        (OURS, "--weights 1 2", "weights must have shape"),
        (OURS, "--method paper", "does not support --effort fast"),
        (OURS, "--max-gb 1e-6", "over the limit"),
    ],
)
def test_what_cannot_be_read_is_named(content, flags, message):
    assert message in refusal("plain.npz", content, f"--noise-dbm 30 {flags}")


def test_the_noise_and_the_power_are_required():
    assert "--noise-dbm" in refusal("plain.npz", OURS, "")
    assert "Add --power-dbm" in refusal("plain.npz", OURS, power="")


@FORMATS
@pytest.mark.parametrize(("kept", "message"), [(0, "is empty"), (0.6, "cut short"), (0.999, "cut short")])
def test_cut_files(name, kept, message):
    WRITERS[name](name, OURS)
    os.truncate(name, int(kept * os.path.getsize(name)))
    assert message in refusal(name, None)


def test_missing_and_foreign_files():
    assert "no file at" in refusal("absent.mat", None)
    Path("notes.mat").write_text("# Created by Octave\n" * 20)
    assert "none of the formats" in refusal("notes.mat", None)


def test_bad_outputs_are_found_before_the_input_is_read():
    assert "cannot write" in refusal("absent.npz", None, output="no/folder/out.npz")
    assert "must end in" in refusal("absent.npz", None, output="out.txt")
    WRITERS["plain.npz"]("plain.npz", OURS)
    Path("alias.npz").symlink_to("plain.npz")
    assert "never replaced" in refusal("plain.npz", None, output="alias.npz")


def test_a_failed_write_leaves_the_old_output(monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("No space left on device")

    before = run("plain.npz", OURS)["indices"]
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(SystemExit, match="No space"):
        run("plain.npz", None)
    np.testing.assert_array_equal(np.load("out.npz")["indices"], before)
    assert not list(Path().glob(".*partial"))


class Marks:
    """Unpickling this makes a folder."""

    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_no_pickle_runs():
    np.savez("objects.npz", **OURS | {"direct": np.array([Marks()])})
    torch.save(tensors(OURS) | {"extra": Marks()}, "objects.pt")
    assert all("pickled objects" in refusal(name, None) for name in ("objects.npz", "objects.pt"))
    assert not Path("ran").exists()


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_no_link_to_another_file_is_followed(way):
    write_hdf5("other.h5", OURS)
    D.tofile("raw.bin")
    with h5py.File("plain.h5", "w") as file:
        file.update({"bs_irs": F, "irs_user": G, "elsewhere": h5py.ExternalLink("other.h5", "/")})
        if way == "storage":
            file.create_dataset("direct", D.shape, D.dtype, external=[("raw.bin", 0, D.nbytes)])
        elif way == "virtual":
            layout = h5py.VirtualLayout(D.shape, D.dtype)
            layout[:] = h5py.VirtualSource("other.h5", "direct", D.shape)
            file.create_virtual_dataset("direct", layout)
        else:
            file["direct"] = (
                h5py.ExternalLink("other.h5", "direct") if way == "link" else h5py.SoftLink("/elsewhere/direct")
            )
    assert "never followed" in refusal("plain.h5", None)


def write_huge(name):
    """A small file whose bs_irs declares 16 TB."""
    shape, rest = (10**6, 10**6), {"irs_user": G}
    if name.endswith(".npz"):
        np.savez(name, **rest)
        np.lib.format.write_array_header_1_0(
            header := io.BytesIO(), {"descr": "<c16", "fortran_order": False, "shape": shape}
        )
        with zipfile.ZipFile(name, "a") as archive:
            archive.writestr("bs_irs.npy", header.getvalue())
    elif name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file.update(rest)
            file.create_dataset("bs_irs", shape, complex, chunks=(8, 8))
    elif name.endswith(".pt"):
        torch.save(tensors(rest) | {"bs_irs": torch.ones((), dtype=torch.complex128).expand(shape)}, name)
    else:
        content = rest | {"bs_irs": F[0]}
        scipy.io.savemat(buffer := io.BytesIO(), {"s": content} if "struct" in name else content)
        data = buffer.getvalue().replace(struct.pack("<4i", 5, 8, 20, 4), struct.pack("<4i", 5, 8, *shape))
        packed = zlib.compress(data[128:])
        Path(name).write_bytes(data[:128] + struct.pack("<2i", 15, len(packed)) + packed if "struct" in name else data)


@pytest.mark.parametrize("name", ["huge.npz", "huge.h5", "huge.pt", "huge.mat", "struct.mat"])
def test_huge_arrays_are_refused_by_their_headers(name):
    write_huge(name)
    assert "over the limit of 8 GB. --max-gb" in refusal(name, None)


def solve_with_trained(flags):
    WRITERS["plain.npz"]("plain.npz", OURS)
    main(["plain.npz", "--noise-dbm", "30", "--power-dbm", "30", "-o", "out.npz", *shlex.split(flags)])
    return np.load("out.npz")


@pytest.mark.parametrize(
    ("flags", "objective"),
    [
        ("", irs.WeightedSumRate([1, 2, 3])),
        ("--levels 3 --weights 3,1,1", irs.WeightedSumRate([3, 1, 1])),
        ("--objective max-min", irs.MaxMinSinr()),
    ],
)
def test_trained_weights_solve_a_file(flags, objective):
    layer = irs.ConvexHullGDA(3, 4, objective=irs.WeightedSumRate([1, 2, 3]))
    layer.schedules.step_size += 0.5
    layer.save("weights.json")
    result = solve_with_trained(f"--trained weights.json {flags}")
    expected = irs.solve(irs.Channels(D, F, G, noise_power=1), levels=3, power=1, method=layer, objective=objective)
    np.testing.assert_array_equal(result["indices"], expected.indices)
    np.testing.assert_allclose(result["sinr"], expected.sinr, rtol=1e-6)
    assert (result["method"], result["levels"]) == ("trained", 3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trained weights.json --levels continuous", "made for --levels 3"),
        ("--trained weights.json --method hull", "leave out --method"),
        ("--trained absent.json", "no weights file"),
        ("--trained plain.npz", "not a weights file"),
        ("", "^2$"),  # the exit status of a usage error: --levels is missing
    ],
)
def test_trained_weights_that_do_not_fit_are_refused(flags, message):
    irs.ConvexHullGDA(3, 4).save("weights.json")
    with pytest.raises(SystemExit, match=message):
        solve_with_trained(flags)
    assert not Path("out.npz").exists()


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_solution_files_of_format_1_have_what_we_still_write(suffix):
    """Release a448a45 wrote them from octave-v7.mat, with the flags below."""
    flags = "--direct link.Hd --bs-irs G --irs-user Hr --conjugate Hr"
    run(shlex.quote(str(STORED / "octave-v7.mat")), None, flags, f"now.{suffix}")
    read = {
        "npz": np.load,
        "mat": scipy.io.loadmat,
        "csv": lambda path: {"indices": np.loadtxt(path, int, delimiter=",")},
    }
    then, now = (dict(read[suffix](path)) for path in (STORED / f"solution-1.{suffix}", f"now.{suffix}"))
    assert then.keys() == now.keys() - ADDED
    for name in then.keys() - {"__header__", "__version__", "__globals__"}:
        assert (then[name].shape, then[name].dtype.kind) == (now[name].shape, now[name].dtype.kind)
    if suffix != "csv":
        np.testing.assert_allclose(then["reflection"], np.exp(2j * np.pi * then["indices"] / then["levels"]), atol=1e-9)
        both = shlex.join([str(STORED / "octave-v7.mat"), str(STORED / f"solution-1.{suffix}")])
        again = run(both, None, f"{flags} --start indices")
        assert (again["sinr"].min(-1) >= then["sinr"].min(-1) * (1 - 1e-6)).all()


def test_a_single_channel_is_saved_without_a_batch_axis():
    result = run("plain.npz", {name: link[0] for name, link in OURS.items()})
    assert [result[name].shape for name in ("indices", "precoder", "status")] == [(20,), (4, 3), ()]
