"""Channels as people save them, and `irs-solve` on such files."""

import shlex
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import torch
from commands import main
from reference import links

import irs_torch as irs

D, F, G = links(3, 20, 4, batch=(5,))
OURS = {"direct": D, "bs_irs": F, "irs_user": G}
THEIRS = {"Hd": D.transpose(2, 1, 0).conj(), "G": F.transpose(1, 2, 0), "Hr": G.transpose(2, 1, 0).conj()}
THEIR_FLAGS = "--direct Hd:mub --bs-irs G:nmb --irs-user Hr:nub --conjugate Hd --conjugate Hr"
ADDED = {
    "combiner",
    "rate",
    "spent_power",
}  # to the solution files of formats 1 and 2, since their samples were written
STORED = Path(__file__).parent / "stored"


def flattened(content, prefix=""):
    for name, value in content.items():
        yield from flattened(value, f"{prefix}{name}/") if isinstance(value, dict) else [(prefix + name, value)]


def write_hdf5(path, content):
    with h5py.File(path, "w") as file:
        file.update(flattened(content))


def tensors(content):
    return {
        name: tensors(value) if isinstance(value, dict) else torch.tensor(np.array(value))
        for name, value in content.items()
    }


WRITERS = {
    "plain.npz": lambda path, content: np.savez_compressed(path, **dict(flattened(content))),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, content: scipy.io.savemat(path, content, do_compression=True),
    "v73.mat": lambda path, content: hdf5storage.savemat(str(path), content, store_python_metadata=False),
    "plain.h5": write_hdf5,
    "plain.pt": lambda path, content: torch.save(tensors(content), path),
}
FORMATS = pytest.mark.parametrize("name", WRITERS)


def run(name, content, flags="--noise-dbm 30", output="out.npz", power="--power-dbm 30"):
    """`power` is added where neither the files nor the flags have one."""
    if content is not None:
        WRITERS[name](name, content)
    words = [*shlex.split(name), "--levels", "4", "--effort", "fast", "-o", output, *shlex.split(flags)]
    try:
        main(words)
    except SystemExit as stop:
        if "there is no power for these links" not in str(stop.code):
            raise
        main([*words, *power.split()])
    return np.load(output) if output.endswith(".npz") else output


def refusal(*arguments, **options):
    with pytest.raises(SystemExit) as caught:
        run(*arguments, **options)
    assert isinstance(caught.value.code, str)  # printed without a traceback, and the exit status is 1
    assert len(caught.value.code) < 3500 and caught.value.code.count("\n") < 42  # a screen
    assert not [*Path().glob("out.*"), *Path().glob(".*partial")]
    return caught.value.code


def assert_same_answer(result, direct=D, bs_irs=F, irs_user=G, noise_power=1.0, power=1.0, cascaded=False, **options):
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=noise_power)
    expected = irs.solve(channels.cascaded() if cascaded else channels, levels=4, power=power, effort="fast", **options)
    np.testing.assert_array_equal(result["indices"], expected.indices)
    np.testing.assert_allclose(result["precoder"], expected.precoder, atol=1e-6)


def pairs(link):
    return np.stack([link.real, link.imag], -1)
