"""One value a layer of each quantity that steers a step, kept valid whatever training does."""

import enum
from collections.abc import Mapping

import torch
from torch import Tensor, nn


class Range(enum.Enum):
    """The valid values of a schedule, with a smooth map onto them from any real number."""

    POSITIVE = "positive"
    NOT_NEGATIVE = "at least 0"
    FRACTION = "from 0 to 1"
    ABOUT_ONE = "from 0 to 2"
    ANY = "finite"

    def decode(self, raw: Tensor) -> Tensor:
        """Squares reach 0, where exp and sigmoid would only creep towards it."""
        match self:
            case Range.POSITIVE:
                return raw.clamp(-60, 60).exp()
            case Range.NOT_NEGATIVE:
                return raw.square()
            case Range.FRACTION:
                return raw.sin().square()
            case Range.ABOUT_ONE:
                return 1 + raw.sin()
        return raw

    def encode(self, value: Tensor) -> Tensor:
        match self:
            case Range.POSITIVE:
                return value.log()
            case Range.NOT_NEGATIVE:
                return value.sqrt()
            case Range.FRACTION:
                return value.sqrt().asin()
            case Range.ABOUT_ONE:
                return (value - 1).asin()
        return value


class Schedules(nn.Module):
    """The raw numbers: real parameters if `learnable`, and otherwise buffers of the same names."""

    def __init__(self, ranges: Mapping[str, Range], values: Mapping[str, Tensor], learnable: bool) -> None:
        super().__init__()
        self.ranges: dict[str, Range] = {}
        for name, valid in ranges.items():
            self.add(name, valid, valid.encode(values[name].double()).to(torch.get_default_dtype()), learnable)

    def add(self, name: str, valid: Range, raw: Tensor, learnable: bool) -> None:
        self.ranges[name] = valid
        if learnable:
            self.register_parameter(name, nn.Parameter(raw))
        else:
            self.register_buffer(name, raw)

    def forward(self) -> dict[str, Tensor]:
        """The values, each [steps] in float64."""
        values = {}
        for name, valid in self.ranges.items():
            raw = getattr(self, name)
            if raw.dtype not in (torch.float32, torch.float64):
                raise TypeError(f"the layer needs single or double precision, but its schedules are {raw.dtype}")
            values[name] = valid.decode(raw.double())
        return values
