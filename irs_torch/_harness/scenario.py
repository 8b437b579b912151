"""Where training and the studies get their channels: a scenario that draws them, or a file that holds them."""

import inspect
from typing import Any, NamedTuple, Protocol

import numpy as np
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from .._model import ChannelForm, as_seed
from .channel_file import note_flags_as_keys, read_channel_file
from .power import BUDGET_KEYS, Power, power_of

NEEDS = "A scenario has `power` in watts, and a method draw(count, seed=) that returns Channels"


class Scenario(Protocol):
    """What training and the studies ask of a source of random channels."""

    @property
    def power(self) -> Power: ...

    def draw(self, count: int, *, seed: int) -> ChannelForm: ...


class Block(NamedTuple):
    """Some of a study's draws."""

    first: int
    count: int  # type: ignore[assignment]
    seed: int


def scenario_from(config: Any, name: str = "scenario") -> tuple[Scenario, Power]:
    """Build it and its budget, or say in one line why not. `name` is its key in the config."""
    if names_file(config):
        raise ValueError(f"{name} is a file, but new draws are needed here. To train on a file, use data=file")
    if not isinstance(config, dict) or "_target_" not in config:
        raise ValueError(f"{name} needs a _target_ that names its class, such as irs_torch.Scenario")
    try:
        budget = {key: value for key, value in config.items() if key in BUDGET_KEYS and not _takes(config, key)}
        scenario = instantiate({key: value for key, value in config.items() if key not in budget}, _convert_="all")
    except (ImportError, InstantiationException, TypeError, ValueError) as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        raise ValueError(f"{name} cannot be built as {config['_target_']}: {cause}") from error
    if not hasattr(scenario, "power") or not callable(getattr(scenario, "draw", None)):
        raise ValueError(
            f"{name} is a {type(scenario).__name__}, which is no scenario. {NEEDS}. For channels that you "
            "have already, use irs-train data=file or irs-evaluate scenario=file"
        )
    try:
        return scenario, power_of(scenario, budget)
    except (TypeError, ValueError) as error:
        refusal = ValueError(f"{name} has no valid budget: {error}")
        note_flags_as_keys(refusal, name)
        raise refusal from error


def _takes(config: dict[str, Any], key: str) -> bool:
    """A user's class may have its own meaning for a word such as `cells`."""
    return key in inspect.signature(get_object(config["_target_"])).parameters


def drawn(scenario: Scenario, count: int, seed: int) -> ChannelForm:
    channels = scenario.draw(count, seed=seed)
    if not isinstance(channels, ChannelForm):
        raise ValueError(f"{type(scenario).__name__}.draw returned a {type(channels).__name__}. {NEEDS}")
    return channels


def names_file(config: Any) -> bool:
    return isinstance(config, dict) and "file" in config and "_target_" not in config


def channels_of(config: dict[str, Any], block: Block) -> tuple[ChannelForm, Power]:
    """With their power."""
    if names_file(config):
        return read_channel_file(config, "scenario").samples(slice(block.first, block.first + block.count))
    scenario, power = scenario_from(config)
    return drawn(scenario, block.count, block.seed), power


def derived_seed(*keys: int) -> int:
    """Unrelated seeds of 32 bits for different keys."""
    return int(np.random.SeedSequence([len(keys), *map(as_seed, keys)]).generate_state(1)[0])
