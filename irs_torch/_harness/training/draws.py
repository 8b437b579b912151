"""Training data. The batch of an update depends on (seed, rank, update) alone, whatever the workers and the resumes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

import lightning
import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from ..._model import ChannelForm, map_parts
from ..channel_file import ChannelFile
from ..power import Power, map_limits
from ..scenario import Scenario, derived_seed, drawn

Batch = tuple[ChannelForm, Power]


class BatchSource(Protocol):
    validation: list[Batch]

    def batch(self, number: int, rank: int, ranks: int) -> Batch: ...


class ScenarioSource:
    """The scenarios take turns in training, and each gives one fixed batch for validation."""

    def __init__(
        self, scenarios: Sequence[tuple[Scenario, Power]], batch_size: int, validation_size: int, seed: int
    ) -> None:
        self.scenarios = scenarios
        self.batch_size = batch_size
        self.seed = seed
        self.validation = [
            (drawn(scenario, validation_size, derived_seed(index)), power)
            for index, (scenario, power) in enumerate(scenarios)
        ]

    def batch(self, number: int, rank: int, ranks: int) -> Batch:
        scenario, power = self.scenarios[(number + rank) % len(self.scenarios)]
        return drawn(scenario, self.batch_size, derived_seed(self.seed, rank, number)), power


class FileSource:
    """Samples that are evenly spaced through the file validate. Each epoch deals out the others in a new order."""

    def __init__(self, file: ChannelFile, batch_size: int, validation_size: int, seed: int) -> None:
        samples = len(file.channels)
        if samples < validation_size + batch_size:
            raise ValueError(
                f"the file has {samples} samples, but validation takes {validation_size} and a batch "
                f"{batch_size} more. Lower data.validation_size and data.batch_size, or give a larger file"
            )
        self.file = file
        self.batch_size = batch_size
        self.seed = seed
        validates = torch.zeros(samples, dtype=torch.bool)
        validates[torch.arange(validation_size) * samples // validation_size] = True
        self.training = (~validates).nonzero()[:, 0]
        self.validation = [self._batch_of(validates.nonzero()[:, 0])]
        self.orders: dict[int, torch.Tensor] = {}  # of the latest epoch

    def batch(self, number: int, rank: int, ranks: int) -> Batch:
        first = (number * ranks + rank) * self.batch_size
        places = [divmod(place, len(self.training)) for place in range(first, first + self.batch_size)]
        return self._batch_of(torch.stack([self._order(epoch)[place] for epoch, place in places]))

    def _order(self, epoch: int) -> torch.Tensor:
        if epoch not in self.orders:
            generator = torch.Generator().manual_seed(derived_seed(self.seed, epoch))
            self.orders = {epoch: self.training[torch.randperm(len(self.training), generator=generator)]}
        return self.orders[epoch]

    def _batch_of(self, samples: torch.Tensor) -> Batch:
        """The entries that share a setting follow each other, as a scenario's do."""

        def flattened(part: torch.Tensor, axes: int) -> torch.Tensor:
            return part.flatten(0, -axes - 1)

        channels, power = self.file.samples(samples)
        return map_parts(channels, flattened), map_limits(power, flattened)


class Draws(IterableDataset[Batch]):
    """One rank's batches from the `first` on. Its workers take turns."""

    def __init__(self, source: BatchSource, rank: int, ranks: int, first: int) -> None:
        self.source = source
        self.rank = rank
        self.ranks = ranks
        self.first = first

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        offset, stride = (0, 1) if worker is None else (worker.id, worker.num_workers)
        for number in itertools.count(self.first + offset, stride):
            yield self.source.batch(number, self.rank, self.ranks)


class ChannelData(lightning.LightningDataModule):
    def __init__(self, source: BatchSource, workers: int) -> None:
        super().__init__()
        self.source = source
        self.workers = workers
        self.validation = source.validation

    def train_dataloader(self) -> DataLoader[Batch]:
        assert self.trainer is not None
        done = self.trainer.global_step * self.trainer.accumulate_grad_batches
        draws = Draws(self.source, self.trainer.global_rank, self.trainer.world_size, done)
        return DataLoader(draws, batch_size=None, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.validation, batch_size=None)  # type: ignore[arg-type]
