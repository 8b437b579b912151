"""Check a call of `certify`."""

import math
import numbers
from dataclasses import replace

import torch
from torch import Tensor

from .._methods import DEFAULTS, Request
from .._model import (
    Absent,
    Array,
    Asked,
    ChannelForm,
    EstimatedChannels,
    Feature,
    MaxMinSinr,
    MinPower,
    Objective,
    Problem,
    Solution,
    UnsupportedError,
    agreed,
    as_indices,
    check_channels,
    common_batch,
    has_precoder,
    station_features,
    warn_of_gain,
)
from .sample import proposal_at

MOST_PATHS = 2**23  # N U M, in one sample. The proof then takes up to 2 GB.
MOST_USERS = 256  # Each cut takes U^3 operations.
SURFACE_TOLERANCE = 1e-4  # of the largest state


def check_certifiable(channels: ChannelForm, power: object, objective: Objective | None, further: Asked) -> None:
    """Refuse what the cuts do not cover, any `further` features, and what is too large."""
    asked = station_features(MaxMinSinr(), channels.user_antennas, power) | further
    if objective is not None and type(objective) not in (MaxMinSinr, MinPower):
        asked[Feature.ANY_OBJECTIVE] = type(objective).__name__
    for feature, words in asked.items():
        covered = "max-min SINR and the least power, under one budget, for users with one antenna"
        raise UnsupportedError(f"there is no certificate for {{}}, only for {covered}", {feature: words})
    if isinstance(channels, EstimatedChannels):
        raise ValueError(
            "there is no certificate under the error_variance that an estimate carries. To take it as exact, pass "
            "irs_torch.CascadedChannels(channels.phi, noise_power=channels.noise_power)"
        )
    if channels.users > MOST_USERS:
        raise ValueError(f"the channels are too large for a certificate: U = {channels.users} is above {MOST_USERS}")
    sizes = channels.elements, channels.users, channels.antennas
    if math.prod(sizes) > MOST_PATHS:
        raise ValueError(
            f"the channels are too large for a certificate: N U M = {' x '.join(map(str, sizes))} is above "
            f"{MOST_PATHS:,}"
        )


def as_seconds(time_limit: object) -> float:
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real):
        raise TypeError(f"time_limit must be a number of seconds, got {time_limit!r}")
    if not float(time_limit) >= 0:
        raise ValueError(f"time_limit must be 0 or more seconds, got {time_limit}")
    return float(time_limit)


def checked_problem(
    channels: ChannelForm, solution: Solution, levels: int | Absent | None, power: Array, **options: object
) -> tuple[Problem, Tensor]:
    """The problem for the solution's batch, and each element's fixed index or -1, [..., N]."""
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be a Solution, such as `solve` returns, got {type(solution).__name__}")
    for name in ("amplifier", "uplink"):
        if getattr(solution, name):
            raise ValueError(f"there is no certificate for a solution with an {name}")
    request = Request(DEFAULTS | options | {"levels": levels})
    stuck = request.options["stuck"]
    stuck = None if stuck is None else as_indices(stuck, "stuck", -1, request.polygon)
    check_channels(channels)
    check_certifiable(channels, power, request.options["objective"], {})
    problem = request.problem(channels, power, None, stuck).detached()
    if problem.states is not None:
        warn_of_gain(problem.states)

    expected = channels.users, channels.elements, channels.antennas
    found = solution.sinr.shape[-1], solution.reflection.shape[-1], solution.precoder.shape[-2]
    if found != expected:
        raise ValueError(f"solution must have the channels' (U, N, M) = {expected}, got {found}")
    batch = common_batch(channels=problem.power.shape, solution=solution.status.shape)
    problem = replace(problem, power=problem.power.expand(batch))
    stuck = torch.full((channels.elements,), -1, device="cpu") if stuck is None else stuck
    return problem.without_dark_paths(), agreed(stuck, "stuck", problem.groups).expand(*batch, -1)


def checked_setting(problem: Problem, solution: Solution, stuck: Tensor) -> Tensor:
    """The solution's indices or continuous phases on the CPU, [..., N]. A sample that it failed on gets any setting."""
    reflection = solution.reflection.detach().to("cpu", torch.complex128).expand(stuck.shape)
    is_given = has_precoder(solution.status).cpu()[..., None].expand(stuck.shape)
    if problem.polygon.levels is None:
        setting = problem.polygon.round(reflection.where(is_given, 1))
    elif problem.states is None:  # so that an answer for 2 levels is also one for 4
        setting = problem.polygon.nearest(reflection.where(is_given, 1))
    elif solution.indices is None:
        raise ValueError("solution has continuous phases, and so no indices into states")
    else:
        setting = solution.indices.cpu().clamp(0, problem.polygon.levels - 1).where(is_given, 0)
    if problem.polygon.levels is not None:
        setting = setting.where(stuck < 0, stuck)
    if problem.groups is not None:
        setting = setting[..., problem.groups]

    largest = 1.0 if problem.states is None or not stuck.numel() else problem.states.abs().max().item()
    differs = ~((proposal_at(problem, setting).reflection.cpu() - reflection).abs() <= SURFACE_TOLERANCE * largest)
    if (differs & is_given).any():
        place = (differs & is_given).nonzero()[0].tolist()
        raise ValueError(
            f"solution is no setting of this surface, which cannot reflect solution.reflection{place} = "
            f"{reflection[tuple(place)].item():.3f}. Give the levels or states, groups and stuck that it was solved for"
        )
    return setting
