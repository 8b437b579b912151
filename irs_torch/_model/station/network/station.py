"""`BaseStation` for several limits, for cells, for the uplink and for channels that are only estimated."""

import torch
from torch import Tensor

from ...._constants import FIRST_UPDATES, PRICE_PACE
from ...arguments import is_traced
from ...channel_errors import ErrorCovariance
from ...nest import map_parts, parts_of
from ...objectives import Objective
from ...solution import downlink_sinr, uplink_sinr
from ..allocation import Allocation, Link, Transmission
from ..base_station import Ascent, BaseStation
from ..workload import Workload
from .derivative import following
from .layout import Network
from .operator import settled_by_operator
from .priced_uplink import PricedUplink, uplink_of
from .prices import Repricing, equal_prices
from .settling import Settling


class NetworkStation(BaseStation):
    """Each user has one antenna. `power` is the sum of all limits."""

    tone_objective = None

    def __init__(self, objective: Objective, network: Network) -> None:
        super().__init__(objective)
        self.network = network

    def workload(self, users: int) -> Workload:
        return super().workload(users).in_network(self.network.allowance.shape[-1])

    def kernel_budget(self) -> tuple[dict[str, object], dict[str, tuple[Tensor, int]]]:
        network = self.network
        limits = {"allowance": (network.allowance, 1)}
        if network.uplink:
            return {"station": "uplink", "antennas": network.antennas}, limits
        error = network.error or ErrorCovariance()
        none = network.allowance.new_zeros(0, 1)
        limits["error_diagonal"] = (none if error.diagonal is None else error.diagonal), 2
        limits["error_dense"] = (none if error.dense is None else (error.dense.real + error.dense.imag).flatten(-2)), 2
        layout = {"antennas": network.antennas, "cells": network.cells, "dense_errors": error.dense is not None}
        return {"station": "priced", **layout}, limits

    def begin(self, channel: Tensor, damping: Tensor) -> Allocation:
        power = channel.real.new_full(channel.shape[:-1], 1 / channel.shape[-2], dtype=torch.float64)
        fraction = self.spending.first_fraction(power[..., 0])
        allocation = Allocation(power, fraction=fraction, price=equal_prices(self.network))
        for _ in range(FIRST_UPDATES):
            updated = self.spending.reallocated(self._stepping(channel, allocation), allocation)
            allocation = allocation.towards(updated, damping)
        return allocation

    def step(
        self, channel: Tensor, allocation: Allocation, shrink: Tensor, damping: Tensor
    ) -> tuple[Allocation, Ascent]:
        """The prices move last, so the next step's powers can follow them before they shape a slope."""
        updated = self.spending.reallocated(self._stepping(channel, allocation), allocation)
        updated = updated._replace(power=self.control.with_reserve(updated.power, shrink))
        allocation = allocation.towards(updated, damping)
        uplink = self._stepping(channel, allocation)
        multipliers = self.control.multipliers(uplink)
        price = Repricing(uplink, multipliers).moved(PRICE_PACE)
        ascent = Ascent(uplink.channel_slope(multipliers), multipliers, self.control, uplink, allocation)
        return allocation._replace(price=price), ascent

    def ascent(self, channel: Tensor, allocation: Allocation) -> Ascent:
        uplink = self._stepping(channel, allocation)
        multipliers = self.control.multipliers(uplink)
        return Ascent(uplink.channel_slope(multipliers), multipliers, self.control, uplink)

    def _stepping(self, channel: Tensor, allocation: Allocation) -> PricedUplink:
        watts = allocation.power.new_ones(()) if allocation.fraction is None else allocation.fraction
        return uplink_of(channel, self.network, allocation, watts, sharp=False)

    def best_state(self, channel: Tensor, watts: Tensor, guess: Allocation | None) -> tuple[Allocation, PricedUplink]:
        network = self._held_network()
        channel = channel.expand(*watts.shape, -1, -1)
        if is_traced(channel, watts, *(part.detach() for part in self.parameters())):
            allocation = settled_by_operator(self.objective, network, channel, watts, guess)
        else:
            allocation = Settling(self.control, network, channel, watts).best(guess)
        spent = watts if allocation.fraction is None else watts * allocation.fraction
        return allocation, uplink_of(channel, network, allocation, spent)

    def parameters(self) -> list[Tensor]:
        error = {} if self.network.error is None else parts_of(self.network.error)
        return [*super().parameters(), self.network.allowance, *error.values()]

    def answer(
        self, channel: Tensor, power: Tensor, dtype: torch.dtype, guess: Allocation | None
    ) -> tuple[Transmission, Allocation]:
        allocation, uplink = self.best_state(channel, self.spending.searched(power), guess)
        precoder = uplink.beams().to(dtype)
        answer = self.judged(channel, power, precoder, precoder.new_ones(*uplink.sinr.shape, 1, 1))
        return answer._replace(duals=torch.cat([uplink.power, uplink.price], -1)), allocation

    def follow(self, channel: Tensor, power: Tensor, answer: Transmission, settled: Allocation | None = None) -> Link:
        assert answer.duals is not None
        settled = self.allocation_of(answer.duals)
        channel = channel.expand(*answer.duals.shape[:-1], -1, -1)
        held = uplink_of(channel.detach(), self._held_network(), settled, power.detach())
        followed = following(self.control, uplink_of(channel, self.network, settled, power), held)
        uplink = uplink_of(channel, self.network, followed, power)
        return Link(uplink.beams(), None, uplink, channel, power)

    def allocation_of(self, duals: Tensor) -> Allocation:
        limits = len(self.network.antennas)
        duals = duals.detach().double().clamp(min=torch.finfo(duals.dtype).tiny)
        return Allocation(duals[..., :-limits], price=duals[..., -limits:])

    def ascent_at(self, link: Link) -> Ascent:
        assert isinstance(link.uplink, PricedUplink)
        multipliers = self.control.multipliers(link.uplink)
        return Ascent(link.uplink.channel_slope(multipliers), multipliers, self.control, link.uplink)

    def judged(self, channel: Tensor, power: Tensor, precoder: Tensor, combiner: Tensor) -> Transmission:
        exact = precoder.to(torch.complex128)
        if self.network.uplink:
            sinr = uplink_sinr(channel @ exact, exact)
        elif self.network.error is None:
            sinr = downlink_sinr(channel @ exact)
        else:
            sinr = downlink_sinr(channel @ exact, 1 + self.network.error.let_through(exact).sum(-1))
        met = torch.ones_like(sinr[..., 0], dtype=torch.bool)
        return Transmission(precoder, combiner, sinr.to(precoder.real.dtype), met)

    def _held_network(self) -> Network:
        error = self.network.error
        held_error = None if error is None else map_parts(error, lambda part, _: part.detach())
        return self.network._replace(allowance=self.network.allowance.detach(), error=held_error)
