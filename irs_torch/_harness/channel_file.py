"""A user's own data set, as the configs `data/file.yaml` and `scenario/file.yaml` name it."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import torch

from .._files import Wishes, load
from .._model import Budget, ChannelForm, as_real, as_watts, dbm_to_watts, map_parts, with_parts
from .power import BUDGET_KEYS, Power, budget_wishes, map_limits

LINKS = "direct", "bs_irs", "irs_user", "cascaded"
READING = "file", *LINKS, "direct_row", "conjugate", "noise_dbm", "power_dbm", "max_gb", *BUDGET_KEYS


class ChannelFile(NamedTuple):
    channels: ChannelForm  # [samples], or [samples, S] if the file has entries that share a setting
    power: Power  # a budget has the channels' batch
    report: str  # how it was read

    @property
    def entries(self) -> int:
        """That share a setting."""
        return self.channels.batch_shape[1:].numel()

    def samples(self, index: slice | torch.Tensor) -> tuple[ChannelForm, Power]:
        return self.channels[index], map_limits(self.power, lambda watts, _: watts[index])


def read_channel_file(config: dict[str, Any], group: str) -> ChannelFile:
    """`group` is the config's own key, by which the errors name the settings."""
    if unknown := [key for key in config if key not in (*READING, "blockage_db")]:
        raise ValueError(f"{group}.{unknown[0]} cannot be chosen for channels from a file. Leave it out")
    paths = _listed(config["file"])
    if not paths:
        raise ValueError(f"name the file of channels, as in {group}.file=channels.mat")
    for path in map(Path, paths):
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path.absolute()}. Give its path as {group}.file=PATH")
    versions = tuple((str(path.absolute()), path.stat().st_mtime_ns) for path in map(Path, paths))
    try:
        file = _read(json.dumps({key: config.get(key) for key in READING}), versions)
    except ValueError as error:
        note_flags_as_keys(error, group)
        raise
    if not config.get("blockage_db"):
        return file
    direct = file.channels.direct * 10 ** (-config["blockage_db"] / 20)
    return file._replace(channels=with_parts(file.channels, direct=direct))


def note_flags_as_keys(error: Exception, group: str) -> None:
    """The messages are shared with `irs-solve`."""
    if "--" in str(error):
        error.add_note(f"Here a flag such as --power-dbm 30 is written {group}.power_dbm=30.")


@functools.lru_cache(maxsize=1)
def _read(settings: str, _versions: tuple[tuple[str, int], ...]) -> ChannelFile:
    """A study asks again for each block of each method."""
    config = json.loads(settings)
    decibels = {"noise_power": config["noise_dbm"], "power": config["power_dbm"]}
    wishes = Wishes(
        links={link: _listed(config[link]) for link in LINKS},
        direct_row=config["direct_row"],
        conjugate=_listed(config["conjugate"]),
        max_gb=config["max_gb"],
        given={name: None if dbm is None else dbm_to_watts(as_real(dbm, name)) for name, dbm in decibels.items()},
        budget=budget_wishes(config),
    )
    loaded = load([Path(path) for path in _listed(config["file"])], wishes)
    channels = loaded.channels
    power = loaded.companions["power"]
    batch = channels.batch_shape
    if len(batch) < (2 if loaded.shared else 1):  # a single sample
        batch = torch.Size([1, *batch])
    if not isinstance(power, Budget):
        # A solver gets one number. An SINR depends only on its ratio to the noise, so that takes up the rest.
        powers = as_watts(power, "power")
        power = powers.nan_to_num(0, 0).max().item()
        channels = with_parts(channels, noise_power=channels.noise_power * (power / powers)[..., None])

    def for_each_sample(part: torch.Tensor, axes: int) -> torch.Tensor:
        return part.expand(batch + part.shape[part.ndim - axes :])

    return ChannelFile(map_parts(channels, for_each_sample), map_limits(power, for_each_sample), loaded.report)


def _listed(value: Any) -> list[str]:
    if value is None:
        return []
    return [str(one) for one in value] if isinstance(value, list) else [str(value)]
