"""Training data: channels drawn on the fly."""

import itertools
from collections.abc import Iterator, Sequence

import lightning
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from ..._model import ChannelForm
from ..scenario import Scenario, derived_seed

Batch = tuple[ChannelForm, float]  # channels, and the power in watts


class Draws(IterableDataset[Batch]):
    """The batch of an update depends on (seed, rank, update) alone, so workers and resumed runs repeat nothing."""

    def __init__(self, scenarios: Sequence[Scenario], batch_size: int, seed: int, rank: int, first: int) -> None:
        self.scenarios, self.batch_size, self.seed, self.rank, self.first = scenarios, batch_size, seed, rank, first

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        offset, stride = (0, 1) if worker is None else (worker.id, worker.num_workers)
        for update in itertools.count(self.first + offset, stride):
            scenario = self.scenarios[(update + self.rank) % len(self.scenarios)]
            yield scenario.draw(self.batch_size, seed=derived_seed(self.seed, self.rank, update)), scenario.power


class ChannelData(lightning.LightningDataModule):
    """The scenarios take turns in training, and each gives one fixed batch for validation."""

    def __init__(
        self, scenarios: Sequence[Scenario], *, batch_size: int, validation_size: int, workers: int, seed: int
    ) -> None:
        super().__init__()
        self.scenarios, self.batch_size, self.workers, self.seed = scenarios, batch_size, workers, seed
        self.validation: list[Batch] = [
            (scenario.draw(validation_size, seed=derived_seed(index)), scenario.power)
            for index, scenario in enumerate(scenarios)
        ]

    def train_dataloader(self) -> DataLoader[Batch]:
        assert self.trainer is not None
        draws = Draws(self.scenarios, self.batch_size, self.seed, self.trainer.global_rank, self.trainer.global_step)
        return DataLoader(draws, batch_size=None, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.validation, batch_size=None)  # type: ignore[arg-type]
