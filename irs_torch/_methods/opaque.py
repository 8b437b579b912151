"""`solve` as one PyTorch operator, which `torch.compile` and `torch.func` call without looking inside."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from .._model import (
    ABSENT,
    FORMS,
    OBJECTIVES,
    Amplifier,
    ChannelForm,
    Problem,
    Solution,
    assembled,
    axes_of,
    parts_of,
    with_parts,
)
from .._unrolling import UPDATES, ConvexHullGDA
from .request import Request
from .solving import solve

# An operator takes only tensors and plain values. These are its tensors in order, with their axes after the batch.
_AXES = {"power": 0, "weights": 1, "start": 1, "stuck": 1, "states": 2}
_AXES |= {name: axes for form in FORMS.values() for name, axes in axes_of(form).items()}


def solve_opaquely(
    request: Request, problem: Problem, start: Tensor | None, stuck: Tensor | None, progress: bool
) -> Solution:
    """What `solve` returns, with no gradient."""
    given = {"power": problem.power, "weights": problem.objective.weights, "start": start, "stuck": stuck}
    given |= {"states": problem.states}
    tensors = [(given | parts_of(problem.channels)).get(name) for name in _AXES]
    method, rounds, schedules, amplifier = request.method, 1, [], request.amplifier
    if isinstance(layer := request.method, ConvexHullGDA):
        schedules = [getattr(layer.schedules, name).detach() for name in layer.schedules.ranges]
        method, rounds = layer.update, layer.rounds
    outputs = _solve(
        [None if tensor is None else tensor.detach() for tensor in tensors],
        request.polygon.levels,
        request.history,
        method,
        schedules,
        rounds,
        request.effort,
        request.seed,
        request.objective.name,
        [] if amplifier is None else [amplifier.power, amplifier.noise_power, amplifier.max_gain],
        bool(progress),
        problem.groups,
        problem.shared_axis,
    )
    fields: dict[str, Any] = dict(zip(_fields(request.polygon.levels, request.history), outputs, strict=True))
    return Solution(indices=fields.pop("indices", None), **fields, amplifier=amplifier)


def _fields(levels: int | None, history: bool) -> list[str]:
    """The tensors that such a solution has."""
    absent = {"indices": levels is None, "history": not history}
    return [name for name in axes_of(Solution) if not absent.get(name)]


def _form(given: dict[str, Any]) -> type[ChannelForm]:
    return next(form for form in FORMS.values() if all(given[name] is not None for name in axes_of(form)))


@contextlib.contextmanager
def _lazy_conjugates() -> Iterator[None]:
    """A dispatch mode, as in a compiled graph's first run, calls an operator with `.conj()` silently switched off."""
    keys, guard = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard  # noqa: SLF001
    with guard(keys.Conjugate, False), guard(keys.Negative, False):
        yield


@torch.library.custom_op("irs_torch::solve", mutates_args=())
def _solve(
    tensors: list[Tensor | None],
    levels: int | None,
    history: bool,
    method: str,
    schedules: list[Tensor],
    rounds: int,
    effort: str,
    seed: int,
    objective: str,
    amplifier: list[float],
    progress: bool,
    groups: Tensor | None,
    shared_axis: int | None,
) -> list[Tensor]:
    given: dict[str, Any] = dict(zip(_AXES, tensors, strict=True))
    for name, tensor in given.items():  # with every batch axis spelled out, no shape is doubted a second time
        if tensor is not None:
            given[name] = tensor[(None,) * (given["power"].ndim + _AXES[name] - tensor.ndim)]
    channels = assembled(_form(given), given)  # the values of the noise could not be checked while tracing
    layer = None
    if schedules:
        layer = ConvexHullGDA(levels, len(schedules[0]), update=method, rounds=rounds)
        layer.schedules.load_state_dict(dict(zip(UPDATES[method].ranges, schedules, strict=True)), assign=True)
    with _lazy_conjugates():
        solution = solve(
            channels,
            levels=levels if given["states"] is None else ABSENT,
            groups=groups,
            shared_axis=shared_axis,
            method=layer or method,
            effort=effort,
            seed=seed,
            objective=OBJECTIVES[objective](given["weights"]),
            amplifier=Amplifier(*amplifier) if amplifier else None,
            history=history,
            progress=progress,
            **{name: given[name] for name in ("power", "start", "stuck", "states")},
        )
    return [getattr(solution, name) for name in _fields(levels, history)]


@_solve.register_fake
def _shapes(tensors: list[Any], levels: int | None, history: bool, *_: Any) -> list[Tensor]:
    given = dict(zip(_AXES, tensors, strict=True))
    batch, direct, form = given["power"].shape, given["direct"], _form(given)
    (users, antennas), real = direct.shape[-2:], direct.real.dtype
    elements = with_parts(object.__new__(form), **given).elements
    kinds = {
        "indices": ((elements,), torch.long),
        "reflection": ((elements,), direct.dtype),
        "precoder": ((antennas, users), direct.dtype),
        "sinr": ((users,), real),
        "status": ((), torch.long),
        "relaxed": ((elements,), direct.dtype),
        "gain": ((), real),
        "history": ((torch.library.get_ctx().new_dynamic_size() if history else 0,), real),
    }
    return [direct.new_empty((*batch, *kinds[name][0]), dtype=kinds[name][1]) for name in _fields(levels, history)]


@_solve.register_vmap
def _batched(info: Any, in_dims: tuple[Any, ...], tensors: list[Any], *settings: Any) -> tuple[list[Tensor], list[int]]:
    """The mapped dimension becomes the first of the batch."""
    if any(dim is not None for dim in in_dims[4] or ()):
        raise ValueError("vmap cannot map over the schedules of a method")
    if len(in_dims) > 11 and in_dims[11] is not None:
        raise ValueError("vmap cannot map over groups")
    dims = in_dims[0]
    rank = tensors[0].ndim - (dims[0] is not None)  # the power has the whole batch shape

    def leading(tensor: Tensor, dim: int, axes: int) -> Tensor:
        tensor = tensor.movedim(dim, 0)
        return tensor[(slice(None), *[None] * (1 + rank + axes - tensor.ndim))]

    mapped = zip(tensors, dims, _AXES.values(), strict=True)
    power, *rest = [tensor if dim is None else leading(tensor, dim, axes) for tensor, dim, axes in mapped]
    outputs = _solve([power.expand(info.batch_size, *power.shape[power.ndim - rank :]), *rest], *settings)
    return outputs, [0] * len(outputs)
