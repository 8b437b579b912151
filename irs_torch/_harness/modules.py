"""Build the `nn.Module` that a config names."""

from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import nn


def class_named(config: dict[str, Any] | None) -> str | None:
    """Its `_target_`, if it has one."""
    return config.get("_target_") if isinstance(config, dict) else None


def module_from(config: dict[str, Any] | None, key: str) -> nn.Module | None:
    """There is none without a `_target_`. `key` is the config's own, for messages."""
    if config is not None and not isinstance(config, dict):
        raise ValueError(f"name the class as {key}._target_=my_module.MyClass, not as {key}={config}")
    if config is None or not any(value is not None for value in config.values()):
        return None
    if class_named(config) is None:
        raise ValueError(f"{key} has arguments, but no class. Add {key}._target_=my_module.MyClass")
    try:
        module = instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        raise ValueError(f"{key} cannot be built as {config['_target_']}: {cause}") from error
    if not isinstance(module, nn.Module):
        raise ValueError(f"{key} must be a torch.nn.Module, but {config['_target_']} gave a {type(module).__name__}")
    return module
