"""Give any key of a scenario's config another value. Dots lead into lists and dictionaries, as in Hydra's overrides."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from ..._data import ARRAY_KEYS, Link, Scenario, Site
from ..scenario import names_file

# The parts of a `Scenario` have keys that its config may leave out.
PART_KEYS = {
    **dict.fromkeys(["stations", "surfaces"], tuple(inspect.signature(Site).parameters)),
    **dict.fromkeys(["direct", "bs_irs", "irs_user"], tuple(inspect.signature(Link).parameters)),
    **dict.fromkeys(["array", "user_array"], ARRAY_KEYS),
}


def scenario_with(config: DictConfig, key: str, value: Any) -> dict[str, Any]:
    """The plain scenario of `config` under the override `scenario.key=value`. What refers to that key follows it."""
    given: Any = OmegaConf.to_container(config.scenario, resolve=True)
    whole = _with_all_keys(given)
    _check_key(whole, key)
    changed = copy.deepcopy(config)
    first = key.split(".")[0]
    if first not in given and first != key:  # the rest of a default, such as a position, stays
        OmegaConf.update(changed, f"scenario.{first}", whole[first], force_add=True)
    OmegaConf.update(changed, f"scenario.{key}", value, merge=False, force_add=True)
    plain: Any = OmegaConf.to_container(changed.scenario, resolve=True)
    return plain


def _with_all_keys(scenario: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of its class."""
    if names_file(scenario):
        return {"blockage_db": 0} | scenario
    try:
        kind = get_object(scenario["_target_"])
    except (ImportError, KeyError):
        raise ValueError(f"scenario needs a _target_ that can be imported, got {scenario.get('_target_')}") from None
    defaults = {
        name: None if parameter.default is parameter.empty else parameter.default
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    whole = defaults | {"blockage_db": 0} | {name: value for name, value in scenario.items() if name != "_target_"}
    if kind is not Scenario:
        return whole
    return {name: _with_part_keys(name, value) if name in scenario else value for name, value in whole.items()}


def _with_part_keys(name: str, part: Any) -> Any:
    if name not in PART_KEYS:
        return part
    if isinstance(part, list):
        return [_with_part_keys(name, one) for one in part]
    if not isinstance(part, dict | None):
        return part
    given = part or {}
    keys = given if "_target_" in given else dict.fromkeys(PART_KEYS[name]) | given
    return {key: _with_part_keys(key, value) for key, value in keys.items()}


def _check_key(whole: dict[str, Any], key: str) -> None:
    node: Any = whole
    prefix = ""
    for step in key.split("."):
        parts = _parts_of(node)
        if step not in parts:
            known = ", ".join(_keys_in(node, prefix)) or prefix.removesuffix(".")
            raise ValueError(f"study.sweep={key} is no key of the scenario. It has {known}")
        node = parts[step]
        prefix += f"{step}."


def _parts_of(node: Any) -> dict[str, Any]:
    if isinstance(node, list | tuple):
        return {str(at): part for at, part in enumerate(node)}
    return {str(name): part for name, part in node.items()} if isinstance(node, dict) else {}


def _keys_in(node: Any, prefix: str) -> Iterator[str]:
    """A list of numbers stands as one key, to keep the line short."""
    for name, part in _parts_of(node).items():
        if any(isinstance(inner, dict) for inner in (part, *_parts_of(part).values())):
            yield from _keys_in(part, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"
