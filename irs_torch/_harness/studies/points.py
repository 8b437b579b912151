"""One solver on one block of draws: measured, checked, and kept on disk so that a study can resume."""

import copy
import functools
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from hydra.utils import get_object, instantiate

from ..._methods import solve
from ..._model import (
    Budget,
    ChannelForm,
    Channels,
    Polygon,
    Solution,
    Uplink,
    WeightedSumRate,
    as_seed,
    as_size,
    downlink_sinr,
    map_parts,
    uplink_sinr,
)
from ...solvers import continuous, no_surface
from ..channel_file import read_channel_file
from ..power import Power
from ..scenario import Block, channels_of, derived_seed, names_file
from .bound import Bound
from .fingerprint import stored_at
from .limits import check_within_budget
from .mimo import user_rates

DRAWS_PER_BLOCK = 50
BUDGET_HINT = (
    "Its `power` was a {}. Ours that take one are study.methods=[random,rounded,hull,auto]. For one limit on all "
    "antennas together, add ++scenario.budget=total."
)


def blocks_of(config: dict[str, Any]) -> list[Block]:
    """A block's seed ignores the method, so all see the same draws."""
    draws = _draws(config)
    seed = as_seed(config["seed"])
    firsts = range(0, draws, DRAWS_PER_BLOCK)
    return [Block(first, min(DRAWS_PER_BLOCK, draws - first), derived_seed(seed, first)) for first in firsts]


def _draws(config: dict[str, Any]) -> int:
    if not names_file(config["scenario"]):
        return as_size(config["draws"], "draws")
    file = read_channel_file(config["scenario"], "scenario")
    print(file.report)
    samples = len(file.channels)
    draws = as_size(samples if config["draws"] is None else config["draws"], "draws")
    if draws > samples:
        raise ValueError(f"the file has {samples} samples, but draws={draws}. Lower that, or leave it out for all")
    return draws


@dataclass(frozen=True)
class Point:
    """Everything on which a block's rows depend."""

    scenario: dict[str, Any]
    solver: dict[str, Any]
    levels: int | None
    block: Block
    sum_rate: bool
    history: bool

    def __post_init__(self) -> None:
        _target(self.solver)

    def path(self, folder: Path) -> Path | None:
        """Where its rows are kept."""
        return stored_at(folder, asdict(self))

    def measure(self) -> pd.DataFrame:
        """A row for each draw, or with `history` for each draw and iteration. A draw that failed scores NaN.

        Where there is no bound, the one row has the `refusal`.
        """
        channels, power = channels_of(self.scenario, self.block)
        draws = self.block.count
        if self.history and len(channels.batch_shape) > 1:
            raise ValueError("the entries of an axis s each have their own history, so set study.history=false")
        _warm_up(self.sum_rate, channels.user_antennas > 1)
        answer, seconds, told = self._run(instantiate(self.solver, _partial_=True, _convert_="all"), channels, power)
        if not isinstance(answer, Bound):
            scores = _scores(self._true_sinr(answer, channels, power).reshape(draws, -1, channels.users))
        elif answer.min_sinr_db is None:
            return pd.DataFrame({"refusal": [answer.refusal]})
        else:
            scores = {"min_sinr_db": answer.min_sinr_db.expand(draws), "sum_rate": torch.full((draws,), torch.nan)}
        rows = pd.DataFrame({"draw": range(draws), **{name: score.numpy() for name, score in scores.items()}})
        if self.sum_rate:
            rows["told_objective"] = told
        if not self.history:
            return rows.assign(seconds=seconds / draws)
        name = "sum_rate" if self.sum_rate else "min_sinr_db"
        reached = scores[name][:, None]  # a solver without a history shows as its answer alone
        if getattr(answer, "history", None) is not None:
            best = (
                torch.as_tensor(answer.history).double().cummax(-1).values
            )  # what it could return if it stopped there
            reached = torch.where(reached.isnan(), torch.nan, best if self.sum_rate else 10 * best.log10())
        rows = rows.drop(columns=list(scores)).merge(
            pd.DataFrame({"iteration": range(1, reached.shape[-1] + 1)}), how="cross"
        )
        return rows.assign(**{name: reached.flatten().numpy()})

    def _run(self, solver: Callable[..., Any], channels: ChannelForm, power: Power) -> tuple[Any, float, bool]:
        """The answer, its time, and whether the solver took the objective. It need not take that or `history`."""
        extras: dict[str, Any] = {"history": True} if self.history else {}
        extras |= {"objective": WeightedSumRate()} if self.sum_rate else {}
        shared: dict[str, Any] = {"shared_axis": -1} if len(channels.batch_shape) > 1 else {}
        while True:
            # Its own copies, which it may change.
            own, own_power = map_parts(channels, lambda part, _: part.clone()), copy.deepcopy(power)
            start = time.perf_counter()
            try:
                answer = solver(own, levels=self.levels, power=own_power, seed=self.block.seed, **shared, **extras)
                return answer, time.perf_counter() - start, "objective" in extras
            except (TypeError, ValueError) as error:
                # A signature would not show what a decorator passes on.
                unknown = [name for name in extras if f"unexpected keyword argument '{name}'" in str(error)]
                if not unknown:
                    if isinstance(power, Budget):
                        error.add_note(BUDGET_HINT.format(type(power).__name__))
                    raise
                del extras[unknown[0]]

    def _true_sinr(self, answer: Any, channels: ChannelForm, power: Power) -> torch.Tensor:
        """Score the answer here, so that no solver is taken at its word."""
        reflection = _checked(answer, "reflection", *channels.batch_shape, channels.elements)
        given: Any = getattr(answer, "precoder", None)
        columns = np.shape(given)[-1:]
        streams = min(max(math.prod(columns) // channels.users, 1), channels.user_antennas)
        precoder = _checked(answer, "precoder", *channels.batch_shape, channels.antennas, channels.users * streams)
        solved = reflection.isfinite().all(-1) & precoder.isfinite().flatten(-2).all(-1)
        if isinstance(answer, Solution):
            solved = solved & (answer.status.cpu() == 0)
        received = channels.to(torch.complex128).effective(reflection) @ precoder
        if isinstance(power, Uplink) and channels.user_antennas > 1:
            sinr = _uplink_sinr_of_users(answer, channels, reflection, precoder)
        elif channels.user_antennas > 1:  # the one SINR that has the user's rate
            noise = channels.noise_power.repeat_interleave(channels.user_antennas, -1)[..., None]
            sinr = user_rates(received * noise.rsqrt(), channels.user_antennas).expm1().clamp(min=1e-16)  # rounding
        elif isinstance(power, Uplink):
            sinr = uplink_sinr(received, precoder, channels.noise_power)
        elif isinstance(answer, Solution):  # which may have an amplifier
            sinr = answer.sinr_on(channels).detach().double().cpu()
        else:
            sinr = downlink_sinr(received, channels.noise_power)
        is_silent = ~precoder.flatten(-2).any(-1, keepdim=True)
        sinr = sinr.masked_fill(is_silent & sinr.isfinite(), 0)  # the floors above are only for rounding errors
        target = _target(self.solver)
        polygon = Polygon(None if target is continuous else self.levels)
        allowed = 0 if target is no_surface else polygon.round(reflection[solved])
        if ((allowed - reflection[solved]).abs() > 1e-4).any():
            raise ValueError(f"it returned phases that are not among the {self.levels or 'continuous'} levels")
        if reflection.ndim > 2 and (reflection - reflection[:, :1]).abs().gt(1e-4).any():
            raise ValueError("it returned several settings for entries that share one")
        check_within_budget(precoder.where(solved[..., None, None], 0), power, channels.users)
        return torch.where((solved & sinr.isfinite().all(-1))[..., None], sinr, torch.nan)


def _scores(sinr: torch.Tensor) -> dict[str, torch.Tensor]:
    """Over the entries that share a setting, the min SINR is the one that has the worst user's mean rate."""
    worst = sinr.amin(-1).log1p().mean(-1).expm1()
    return {"min_sinr_db": 10 * worst.log10(), "sum_rate": WeightedSumRate().value(sinr).mean(-1)}


def _uplink_sinr_of_users(
    answer: Any, channels: ChannelForm, reflection: torch.Tensor, precoder: torch.Tensor
) -> torch.Tensor:
    """The one SINR that has each user's rate. The answer's `combiner` has the beams with which the users send."""
    streams = precoder.shape[-1] // channels.users
    beams = _checked(answer, "combiner", *channels.batch_shape, channels.users, streams, channels.user_antennas)
    rows = channels.to(torch.complex128).effective(reflection).unflatten(-2, (channels.users, -1))
    received = (torch.nn.functional.normalize(beams, dim=-1) @ rows).flatten(-3, -2) @ precoder
    sinr = uplink_sinr(received, precoder, channels.noise_power.repeat_interleave(streams, -1))
    return sinr.log1p().unflatten(-1, (-1, streams)).sum(-1).expm1().clamp(min=1e-16)


def _checked(answer: Any, name: str, *shape: int) -> torch.Tensor:
    if getattr(answer, name, None) is None:
        raise ValueError(f"it returned a {type(answer).__name__} without a `{name}`")
    part = torch.as_tensor(getattr(answer, name)).detach().to("cpu", torch.complex128)
    if part.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise ValueError(f"it returned a {name} of shape {list(part.shape)}, not {list(shape)}")
    return part.expand(shape)


def _target(config: dict[str, Any]) -> Any:
    try:
        return get_object(config["_target_"])
    except (ImportError, KeyError):
        raise ValueError(f"cannot import the _target_ of {config}") from None


@functools.cache
def _warm_up(sum_rate: bool, several_antennas: bool) -> None:
    """Compile the kernel before anything is timed."""
    channels = Channels(None, torch.ones(2, 1), torch.ones(2, 2), noise_power=1, user_antennas=1 + several_antennas)
    solve(channels, levels=2, power=1, objective=WeightedSumRate() if sum_rate else None)
