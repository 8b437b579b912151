"""What `irs-evaluate study=pilots` does: train an estimator for each pilot length, and score it on unseen draws."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from ...._methods import SolverLayer
from ...._model import ChannelForm, Channels, WeightedSumRate, as_integer, as_seed, as_size, check_choice, dbm_to_watts
from ...._progress import progress_of
from ...scenario import derived_seed, names_file, scenario_from
from ..fingerprint import stored_at
from .estimators import Lmmse, Network
from .sounding import Sounding

METHODS = "random", "lmmse", "untuned", "learned", "perfect"
PATTERNS, TEST, SAMPLE, FITTING, TUNING = range(5)  # each has its own seeds
SAMPLE_SIZE = 4000  # draws from which the estimators take their means and scales
RATE = WeightedSumRate()


class PilotStudy:
    def __init__(self, config: dict[str, Any]) -> None:
        self.config, self.study = config, config["study"]
        _check(config)
        (self.levels,), (blockage_db,) = self.study["levels"], self.study["blockage_db"]
        self.scenario, self.power = scenario_from(config["scenario"] | {"blockage_db": blockage_db})
        snr = dbm_to_watts(self.study["pilot_dbm"]) / dbm_to_watts(self.study["pilot_noise_dbm"])
        self.soundings = {
            pilots: Sounding(self.scenario, as_integer(pilots, "a pilot length", 1, 10**5), snr, self._seed(PATTERNS))
            for pilots in self.study["values"]
        }
        self.solver = SolverLayer(self.levels, effort="balanced", objective=RATE)

    def path(self, pilots: int, folder: Path) -> Path | None:
        """Where the rows of one pilot length are kept."""
        settings = {name: self.config[name] for name in ("scenario", "draws", "seed")}
        return stored_at(folder, settings | self.study | {"values": pilots})

    def measure(self, pilots: int) -> pd.DataFrame:
        """A row for each method and draw. All methods and lengths see the same true channels."""
        blocks = [
            pd.DataFrame({"solver": method, "pilots": pilots, "draw": range(len(rates)), "sum_rate": rates.numpy()})
            for method, rates in self._rates(pilots)
        ]
        return pd.concat(blocks)

    def _rates(self, pilots: int) -> Iterator[tuple[str, Tensor]]:
        sounding, wanted = self.soundings[pilots], self.study["methods"]
        truth, looks = sounding.draw(self.config["draws"], self._seed(TEST))
        sample = sounding.draw(SAMPLE_SIZE, self._seed(SAMPLE))
        yield from self._bounds.items()
        if "lmmse" in wanted:
            yield "lmmse", self._rate(Lmmse(*sample)(looks), truth)
        if "learned" not in wanted:
            return
        with torch.random.fork_rng([]):
            torch.manual_seed(self._seed(FITTING))
            network = Network(*sample)
        self._train(network, pilots, FITTING, network.squared_error, **self.study["fitting"])
        if pilots <= self.study["tuned_up_to"]:
            if "untuned" in wanted:
                yield "untuned", self._rate(network(looks), truth)
            self._train(network, pilots, TUNING, self._rate_loss, **self.study["tuning"])
        yield "learned", self._rate(network(looks), truth)

    def _rate_loss(self, estimate: Channels, truth: Channels) -> Tensor:
        """Minus the rate on the true channels, by the quickest method."""
        layer = SolverLayer(self.levels, smoothing=self.study["smoothing"], objective=RATE, method="unrolled")
        return RATE.loss(layer(estimate, power=self.power).sinr_on(truth)).mean()

    def _train(
        self,
        network: Network,
        pilots: int,
        stage: int,
        loss: Callable[[Channels, Channels], Tensor],
        *,
        updates: int,
        batch_size: int,
        learning_rate: float,
    ) -> None:
        optimizer = torch.optim.Adam(network.parameters(), learning_rate)
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
        with progress_of("fitting" if stage == FITTING else "tuning", updates, "update", leave=False) as advance:
            for update in range(updates):
                truth, looks = self.soundings[pilots].draw(batch_size, self._seed(stage, update))
                optimizer.zero_grad()
                loss(network(looks), truth).backward()
                optimizer.step()
                decay.step()
                advance(1)

    @functools.cached_property
    def _bounds(self) -> dict[str, Tensor]:
        """The methods that know the true channels, and so need no pilots."""
        truth = self.scenario.draw(self.config["draws"], seed=self._seed(TEST))
        options: dict[str, Any] = {"random": {"method": "random"}, "perfect": {}}
        return {name: self._rate(truth, truth, **options[name]) for name in options if name in self.study["methods"]}

    @torch.no_grad()
    def _rate(self, estimate: ChannelForm, truth: ChannelForm, **options: Any) -> Tensor:
        solution = self.solver(estimate, power=self.power, **options)
        return RATE.value(solution.sinr_on(truth)).where(solution.status == 0, torch.nan)

    def _seed(self, *keys: int) -> int:
        return derived_seed(self.config["seed"], *keys)


def _check(config: dict[str, Any]) -> None:
    study = config["study"]
    if names_file(config["scenario"]):
        raise ValueError("the pilots study trains on new draws all the time, so it takes a scenario and not a file")
    as_size(config["draws"], "draws")
    as_seed(config["seed"])
    for method in study["methods"]:
        check_choice(method, "a method of the pilots study", METHODS)
    if not study["values"] or not study["methods"]:
        raise ValueError("the pilots study needs at least one pilot length in study.values, and a method")
    if "untuned" in study["methods"] and "learned" not in study["methods"]:
        raise ValueError("the method 'untuned' is 'learned' before its tuning, so study.methods needs both")
    if len(study["levels"]) != 1 or len(study["blockage_db"]) != 1:
        raise ValueError("the pilots study takes one value each in study.levels and study.blockage_db")
    if config["extra_solvers"] or config["weights"] is not None:
        raise ValueError("the pilots study compares estimators, so it takes neither extra_solvers nor weights")
    for stage in ("fitting", "tuning"):
        as_integer(study[stage]["updates"], f"study.{stage}.updates", 0)
        as_integer(study[stage]["batch_size"], f"study.{stage}.batch_size", 1)
