"""`solve` as one PyTorch operator, which `torch.compile` and `torch.func` call without looking inside."""

from typing import Any

import torch
from torch import Tensor

from ..._model import (
    ABSENT,
    OPERATOR_TAGS,
    Problem,
    Solution,
    Uplink,
    axes_of,
    lazy_conjugates,
    price_count,
    warn_of_bad_samples,
    with_duals,
    with_parts,
)
from ..request import Request
from ..solving import solve_request
from .keywords import FlatCall, form_of, parts_named, rebuilt


def solve_as_operator(request: Request, problem: Problem) -> Solution:
    """What `solve` returns, with no gradient, and with any duals."""
    checked = ("channels", "power", "states", "groups", "shared_axis", "streams", "budget", "error_variance")
    call: dict[str, Any] = request.options | {name: getattr(problem, name) for name in checked}
    call["prices"] = price_count(problem.budget, problem.error_variance is not None)
    fields: dict[str, Any] = dict(zip(_fields(call), _solve(*FlatCall.of(call)), strict=True))
    duals = fields.pop("duals", None)
    uplink = isinstance(problem.budget, Uplink)
    solution = Solution(indices=fields.pop("indices", None), **fields, amplifier=call["amplifier"], uplink=uplink)
    return with_duals(solution, duals)


def _fields(call: dict[str, Any]) -> list[str]:
    """The tensors that the solution will have."""
    absent = {"indices": "levels" in call and call["levels"] is None, "history": not call["history"]}
    return [name for name in axes_of(Solution) if not absent.get(name)] + (["duals"] if call["prices"] else [])


@torch.library.custom_op("irs_torch::solve", mutates_args=(), tags=OPERATOR_TAGS)
def _solve(tensors: list[Tensor], integers: list[int], reals: list[float], layout: str) -> list[Tensor]:
    call = FlatCall(tensors, integers, reals, layout)
    values = call.values()
    for name, axes in call.axes().items():
        if axes is not None:  # with every batch axis spelled out, no shape draws a second warning
            values[name] = values[name][(None,) * (values["power"].ndim + axes - values[name].ndim)]
    with lazy_conjugates():
        solution = solve_request(Request({"levels": ABSENT} | rebuilt(values)))
    warn_of_bad_samples(solution.status, stacklevel=1)
    return [getattr(solution, name) for name in _fields(values)]


@_solve.register_fake
def _shapes(*arguments: Any) -> list[Tensor]:
    values = FlatCall(*arguments).values()
    links, batch, history = parts_named(values, "channels"), values["power"].shape, values["history"]
    direct, elements = links["direct"], with_parts(object.__new__(form_of(links)), **links).elements
    (rows, antennas), real = direct.shape[-2:], direct.real.dtype
    users, streams = rows // values["user_antennas"], values["streams"]
    kinds = {
        "indices": ((elements,), torch.long),
        "reflection": ((elements,), direct.dtype),
        "precoder": ((antennas, users * streams), direct.dtype),
        "combiner": ((users, streams, values["user_antennas"]), direct.dtype),
        "sinr": ((users * streams,), real),
        "status": ((), torch.long),
        "relaxed": ((elements,), direct.dtype),
        "gain": ((), real),
        "duals": ((users + values["prices"],), real),
        "history": ((torch.library.get_ctx().new_dynamic_size() if history else 0,), real),
    }
    return [direct.new_empty((*batch, *kinds[name][0]), dtype=kinds[name][1]) for name in _fields(values)]


@_solve.register_vmap
def _batched(info: Any, in_dims: tuple[Any, ...], *arguments: Any) -> tuple[list[Tensor], list[int]]:
    """The mapped dimension becomes the first of the batch."""
    call, (tensor_dims, *_) = FlatCall(*arguments), in_dims
    axes = call.axes()
    tensors, dims = dict(zip(axes, call.tensors, strict=True)), dict(zip(axes, tensor_dims, strict=True))
    rank = tensors["power"].ndim - (dims["power"] is not None)  # the power has the whole batch shape
    for name, own_axes in axes.items():
        if dims[name] is None:
            continue
        if own_axes is None:
            what = "the schedules of a method" if name.startswith("schedules.") else name
            raise ValueError(f"vmap cannot map over {what}")
        tensor = tensors[name].movedim(dims[name], 0)
        tensors[name] = tensor[(slice(None), *[None] * (1 + rank + own_axes - tensor.ndim))]
    power = tensors["power"]
    tensors["power"] = power.expand(info.batch_size, *power.shape[power.ndim - rank :])
    outputs = _solve(*call._replace(tensors=list(tensors.values())))
    return outputs, [0] * len(outputs)
