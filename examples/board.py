"""
From readings to a board's word
===============================

A one-bit board stands in a simulated room, which answers each pattern only with a power, in whole dB as a receiver
reports it. `estimate_channels` and `solve` turn those readings into a setting. With as many readings, they are compared
with the best pattern that was tried, and with the usual greedy search.
"""

import tempfile
from pathlib import Path

import torch
from figures import save_curves

import irs_torch as irs

MEASURED_STATES = "code,S11 (dB),phase (deg)\n0,-2.37,-82.0\n1,-2.70,27.4\n"
ERROR_DB = 0.5


class Rooms:
    """Stands for the board, a transmitter and a receiver, in several rooms at once."""

    def __init__(self, states, elements, count):
        self.channels = irs.RayleighScenario(users=1, antennas=1, elements=elements, blockage_db=20).draw(count)
        self.states, self.generator = states, torch.Generator().manual_seed(0)

    def true_dbm(self, indices):
        """[..., rooms] for the patterns [..., rooms or 1, N]."""
        return 20 * self.channels.effective(self.states[indices])[..., 0, 0].abs().log10() + 30

    def read_dbm(self, indices):
        level = self.true_dbm(indices)
        return (level + ERROR_DB * torch.randn(level.shape, generator=self.generator)).round()


def greedy(rooms, count):
    """Flip one element after another, and keep each flip that reads no lower than the last one kept."""
    indices = irs.sounding_patterns(len(rooms.channels), rooms.channels.elements, levels=2)
    level = rooms.read_dbm(indices)
    for step in range(count - 1):
        flipped = indices.clone()
        flipped[:, step % indices.shape[1]] ^= 1
        reading = rooms.read_dbm(flipped)
        indices, level = flipped.where((reading >= level)[:, None], indices), reading.maximum(level)
    return indices


def sounded(rooms, count):
    """The best of so many random patterns, and the setting for the channels that their readings give."""
    patterns = irs.sounding_patterns(count, rooms.channels.elements, levels=2)
    dbm = rooms.read_dbm(patterns[:, None]).mT  # [rooms, T]
    watts = irs.dbm_to_watts(dbm)[..., None]  # for one user
    estimate = irs.estimate_channels(patterns, watts, states=rooms.states, noise_power=1e-12)
    return patterns[dbm.argmax(-1)], irs.solve(estimate.channels, states=rooms.states, power=1.0).indices


def main(elements=256, count=16, readings_each=(3, 4, 6, 10)):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cell.csv").write_text(MEASURED_STATES)
        rooms = Rooms(irs.load_states(Path(folder, "cell.csv")), elements, count)
    optimum = rooms.true_dbm(irs.solve(rooms.channels, states=rooms.states, power=1.0).indices)
    lost = {"best pattern tried": [], "greedy search": [], "estimate_channels": []}
    for each in readings_each:
        tried, estimated = sounded(rooms, each * elements)
        for name, indices in zip(lost, (tried, greedy(rooms, each * elements), estimated), strict=True):
            lost[name].append((optimum - rooms.true_dbm(indices)).mean().item())
    print(f"dB below the optimum, with {', '.join(map(str, readings_each))} readings for each element")
    for name, values in lost.items():
        print(f"{name:20}" + "".join(f"{value:7.2f}" for value in values))
    print(f"The word for the first room: {irs.to_words(estimated[0], levels=2)[0]}")
    save_curves("board", "Readings for each element", readings_each, "Below the optimum (dB)", lost)
    return lost


if __name__ == "__main__":
    main()
