"""
A ray-traced factory
====================

`channel_from_paths` builds the links of a 60 GHz factory from a public set of ray-traced paths. Run it as
`python examples/factory.py FOLDER`. The surface's elements are apertures, in place of the dipoles that were traced.
Every line of sight in the data is a further 5.6 dB above free space. We do not know why, and leave that in.

FOLDER holds Info_BM.txt, Info_BR.txt and Info_RM.txt of https://github.com/WiSeCom-Lab/RIS-ray-tracing, by
M. Bayraktar, N. González-Prelcic, G. C. Alexandropoulos and H. Chen ("RIS-aided joint channel estimation and
localization at mmWave under hardware impairments", IEEE Transactions on Wireless Communications, 2024). Those files are
not part of this project, so the gallery shows the figure of an earlier run.

.. image:: ../figures/factory.png
   :alt: The distribution of the min SINR
"""

# sphinx_gallery_thumbnail_path = "figures/factory.png"
import argparse
import math
from pathlib import Path

import numpy as np
import torch
from figures import save_distributions

import irs_torch as irs


def read_paths(path):
    """Gains [receivers, paths], and (azimuth, elevation) in radians of arrival and of departure.

    A line is phase, delay, dBm received of 30 dBm sent, then the four angles, in degrees. `<ue>` parts the receivers.
    """
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    try:
        blocks = [np.loadtxt(block.splitlines(), ndmin=2) for block in text.split("<ue>") if block.strip()]
        if not blocks or any(block.shape[1] != 7 for block in blocks):
            raise ValueError("expected lines of 7 numbers")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    table = np.zeros((len(blocks), max(map(len, blocks)), 7))
    table[..., 2] = -np.inf  # a receiver with fewer paths gets empty ones
    for rows, block in zip(table, blocks, strict=True):
        rows[: len(block)] = block
    gain = np.sqrt(irs.dbm_to_watts(table[..., 2])) * np.exp(1j * np.radians(table[..., 0]))
    return gain, np.radians(table[..., 3:5]), np.radians(table[..., 5:7])


def without_dipole(gain, angles):
    """The gains as if one end, which met the paths at these angles, had been isotropic.

    The data were traced between vertical half-wave dipoles: all lines of sight have that pattern, to 0.01 dB.
    """
    elevation = angles[..., 1]
    return gain / (math.sqrt(1.64) * np.cos(np.pi / 2 * np.sin(elevation)) / np.cos(elevation))


def links(folder, side=24, antennas=16):
    """The direct link and the surface's link for every user position, and the link between the two arrays."""
    base_station = irs.AntennaArray.linear(antennas)
    surface = irs.AntennaArray.planar(side, side).turned(yaw=-math.pi / 2)  # it faces -y, into the hall
    gain, _, departure = read_paths(folder / "Info_BM.txt")
    direct = irs.channel_from_paths(gain, transmitter=base_station, departure=departure)
    gain, arrival, departure = read_paths(folder / "Info_BR.txt")
    far_end = {"receiver": surface, "arrival": arrival, "receiver_element": "aperture"}
    bs_irs = irs.channel_from_paths(
        without_dipole(gain, arrival), transmitter=base_station, departure=departure, **far_end
    )
    gain, _, departure = read_paths(folder / "Info_RM.txt")
    near_end = {"transmitter": surface, "departure": departure, "transmitter_element": "aperture"}
    irs_user = irs.channel_from_paths(without_dipole(gain, departure), **near_end)
    return direct, bs_irs[0], irs_user


def main(folder, draws=64, users=3, blockage_db=40):
    direct, bs_irs, irs_user = links(Path(folder))
    chosen = torch.rand(draws, len(direct), generator=torch.Generator().manual_seed(0)).argsort()[:, :users]
    direct = direct[chosen] * 10 ** (-blockage_db / 20)
    channels = irs.Channels(direct, bs_irs, irs_user[chosen], noise_power=irs.dbm_to_watts(-92.9))
    reached = {}
    for method in ("random", "unrolled", "auto"):
        reached[method] = irs.solve(channels, levels=4, power=1.0, method=method).min_sinr_db
        print(f"{method:9}{reached[method].mean():6.2f} dB")
    save_distributions("factory", "Min SINR (dB)", reached)
    return {method: values.mean().item() for method, values in reached.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Solve a ray-traced 60 GHz factory.")
    parser.add_argument("folder", help="with Info_BM.txt, Info_BR.txt and Info_RM.txt")
    try:
        main(parser.parse_args().folder)
    except (OSError, ValueError) as error:
        parser.error(str(error))
