"""One state's reflection across frequency."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data import LOWEST_CARRIER
from ..._files import HERTZ, split_unit
from ..._model import Array, as_real

SAME = 1e-9  # the relative difference of two frequencies that is only rounding
LARGEST_TURN = 120  # degrees between two points, beyond which it is unclear which way the phase went
MOST_FREQUENCIES = 10**6


class Sweep(NamedTuple):
    label: str  # where it came from
    hertz: np.ndarray | None  # [F], or `None` if the source does not say
    values: np.ndarray  # complex, [F]
    impedance: np.ndarray | None = None  # of the port, [F], if the source says
    lacks: str = ""  # "magnitude" or "phase", if the source has only the other

    @property
    def band(self) -> str:
        assert self.hertz is not None
        return f"{self.label} covers {gigahertz(self.hertz)}"

    def at(self, hertz: np.ndarray) -> np.ndarray:
        """Magnitude and phase are each linear between two points. A chord would cut across a resonance's circle."""
        if self.hertz is None:
            raise ValueError(f"{self.label} states no frequencies, so leave out --frequency")
        known, first, copies = np.unique(self.hertz, return_index=True, return_inverse=True)
        values = self.values[first]
        if not np.allclose(values[copies], self.values, rtol=0.01, atol=1e-6, equal_nan=True):
            raise ValueError(f"{self.label} has several values at one frequency. Save each state's sweep by itself")
        if (outside := (hertz < known[0] * (1 - SAME)) | (hertz > known[-1] * (1 + SAME))).any():
            raise ValueError(
                f"{gigahertz(hertz[outside][:1])} was not measured, and is never extrapolated: {self.band}"
            )
        below = (np.searchsorted(known, hertz * (1 + SAME), "right") - 1).clip(0)
        between = hertz > known[below] * (1 + SAME)
        above = np.minimum(below + between, len(known) - 1)
        share = np.divide(hertz - known[below], known[above] - known[below], out=0 * hertz, where=above > below)
        low, high = values[below], values[above]
        turn = np.angle(high * low.conj())
        for at in np.flatnonzero(np.degrees(abs(turn)) > LARGEST_TURN)[:1]:
            raise ValueError(
                f"the phase of {self.label} turns by {np.degrees(abs(turn[at])):.0f} degrees or more from "
                f"{gigahertz(known[[below[at], above[at]]])}, so it cannot be interpolated. Measure a finer sweep, "
                "or choose a frequency that was measured"
            )
        start = np.where(low == 0, np.angle(high), np.angle(low))
        return (abs(low) + share * (abs(high) - abs(low))) * np.exp(1j * (start + share * turn))

    def ohms_at(self, hertz: np.ndarray) -> np.ndarray:
        assert self.hertz is not None and self.impedance is not None
        order = np.argsort(self.hertz)
        return np.interp(hertz, self.hertz[order], self.impedance[order])


def gigahertz(hertz: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value / 1e9:.9g}" for value in (hertz.min(), hertz.max()))) + " GHz"


def as_hertz(frequency: Array | str | Sequence[str]) -> np.ndarray:
    """[] or [S], from numbers in Hz, or from texts such as "5.3GHz" and "5.2GHz:5.4GHz:33" for 33 even steps."""
    if isinstance(frequency, str) and ":" in frequency:
        *ends, count = frequency.split(":")
        if len(ends) != 2 or not count.strip().isdecimal() or not 2 <= int(count) <= MOST_FREQUENCIES:
            raise ValueError(f"a band is FIRST:LAST:COUNT, as in 5.2GHz:5.4GHz:33, not {frequency!r}")
        return np.linspace(as_hertz(ends[0]), as_hertz(ends[1]), int(count))
    if isinstance(frequency, str):
        number, unit = split_unit(frequency.strip()) or (0, "?")
        if unit not in (*HERTZ, ""):
            raise ValueError(f"frequency must be like 5.3GHz, not {frequency!r}")
        hertz = np.array(number * HERTZ[unit or "Hz"])
    elif isinstance(frequency, list | tuple) and any(isinstance(one, str) for one in frequency):
        hertz = np.concatenate([as_hertz(one).ravel() for one in frequency])
    else:
        hertz = as_real(frequency, "frequency").numpy(force=True)
    if hertz.ndim > 1 or not hertz.size:
        raise ValueError(f"frequency must be one, or have shape [S], got {list(hertz.shape)}")
    if (wrong := ~((hertz >= LOWEST_CARRIER) & np.isfinite(hertz))).any():
        raise ValueError(f"frequency must be in Hz or have its unit, as in 5.3e9 or 5.3GHz, got {hertz[wrong][0]:g} Hz")
    return hertz
