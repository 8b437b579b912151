"""The search for the best powers and prices as one operator, which a tracer calls without looking inside."""

from typing import Any

import torch
from torch import Tensor

from ...channel_errors import ErrorCovariance
from ...objectives import Objective, power_control
from ...operators import OPERATOR_TAGS, lazy_conjugates
from ..allocation import Allocation
from ..operator import mapped_over_batch, objective_of, objective_tensors, with_batch
from .layout import Network
from .settling import Settling


def settled_by_operator(
    objective: Objective, network: Network, channel: Tensor, watts: Tensor, guess: Allocation | None
) -> Allocation:
    error = network.error or ErrorCovariance()
    power, price = (None, None) if guess is None else (guess.power, guess.price)
    axes = [(channel, 2), (watts, 0), (network.allowance, 1), (error.diagonal, 2), (error.dense, 3)]
    axes += [(power, 1), (price, 1)]
    tensors = [with_batch(part, own, watts.shape) for part, own in axes] + objective_tensors(objective, watts.shape)
    found = _settle(tensors, objective.name, list(network.antennas), list(network.cells or ()), network.uplink)
    return Allocation(found[0], fraction=found[1] if len(found) == 3 else None, price=found[-1])


@torch.library.custom_op("irs_torch::settle_network", mutates_args=(), tags=OPERATOR_TAGS)
def _settle(
    tensors: list[Tensor | None], objective: str, antennas: list[int], cells: list[int], uplink: bool
) -> list[Tensor]:
    channel, watts, allowance, diagonal, dense, power, price = tensors[:7]
    assert channel is not None and watts is not None and allowance is not None
    error = None if diagonal is None and dense is None else ErrorCovariance(diagonal, dense)
    network = Network.laid_out(allowance, tuple(antennas), tuple(cells) or None, error, uplink)
    control = power_control(objective_of(objective, tensors[7:]))
    with lazy_conjugates(), torch.no_grad():
        guess = None if power is None else Allocation(power, price=price)
        found = Settling(control, network, channel, watts).best(guess)
        return [part.clone(memory_format=torch.contiguous_format) for part in found if part is not None]


@_settle.register_fake
def _shapes(tensors: list[Any], objective: str, antennas: list[int], cells: list[int], uplink: bool) -> list[Tensor]:
    channel, watts = tensors[:2]
    saves_power = power_control(objective_of(objective, tensors[7:])).saves_power
    fraction = [torch.empty_like(watts, memory_format=torch.contiguous_format)] if saves_power else []
    return [watts.new_empty(channel.shape[:-1]), *fraction, watts.new_empty((*watts.shape, len(antennas)))]


_settle.register_vmap(mapped_over_batch(_settle))
