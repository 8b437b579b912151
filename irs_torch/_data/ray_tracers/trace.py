"""The paths from one transmitter, in one form for all tracers."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray


class PathLimit(NamedTuple):
    paths: int  # that were kept for one receiver, at most
    advice: str  # on how to get the rest


class Trace(NamedTuple):
    """The P paths from one transmitter to R receivers. All but the gains may have 1 for a number of antennas."""

    name: str  # of the argument
    gain: ndarray  # at the carrier, with the phase of the delay, [R, receiver's antennas, transmitter's antennas, P]
    delay: ndarray  # in seconds, likewise
    departure: ndarray  # (azimuth, elevation) in radians, likewise with a last axis of 2
    arrival: ndarray
    radii: ndarray | None  # of `channel_from_paths`, likewise, if any path is diffuse
    transmitter: ndarray  # its position in metres, [3]
    receivers: ndarray  # [R, 3]
    carrier: float  # in Hz
    limit: PathLimit | None = None


def directions(azimuth: ndarray, zenith: ndarray) -> ndarray:
    """Our angles, from a second angle that is measured down from +z."""
    return np.stack([azimuth, np.pi / 2 - zenith.astype(float)], -1)


def scattering_radii(transmitter: ndarray, receivers: ndarray, vertices: ndarray, scatters: ndarray) -> ndarray:
    """The metres along each path from both ends to the nearest point that scatters, [R, ..., 2], or NaN if none does.

    `vertices` are the points at which a path meets the scene, [R, ..., depth, 3], padded with NaN. `scatters` says
    which of them scatter, [R, ..., depth].
    """
    radii = np.full((*scatters.shape[:-1], 2), np.nan)
    diffuse = scatters.any(-1)
    end = receivers[np.nonzero(diffuse)[0]][:, None]
    points = np.where(np.isnan(vertices[diffuse]), end, vertices[diffuse])
    corners = np.concatenate([np.broadcast_to(transmitter, end.shape), points, end], 1)
    travelled = np.linalg.norm(np.diff(corners, axis=1), axis=-1).cumsum(1)
    to_scatterers = np.where(scatters[diffuse], travelled[:, :-1], np.nan)
    radii[diffuse, 0] = np.nanmin(to_scatterers, 1)
    radii[diffuse, 1] = travelled[:, -1] - np.nanmax(to_scatterers, 1)
    return radii
