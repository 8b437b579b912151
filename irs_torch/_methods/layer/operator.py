"""`solve` as one PyTorch operator, which `torch.compile` and `torch.func` call without looking inside.

An operator takes no objects. So `_plain_call` writes each as a dictionary, and `_options_from` makes it again. That
also checks the values which a tracer hid.
"""

from typing import Any

import torch
from torch import Tensor

from ..._model import (
    ABSENT,
    FORMS,
    Amplifier,
    Batched,
    Call,
    ChannelForm,
    Problem,
    Solution,
    Uplink,
    as_operator,
    assembled,
    axes_of,
    batched_parts,
    budget_from,
    objective_from,
    plain_budget,
    plain_objective,
    price_count,
    warn_of_bad_samples,
    with_duals,
    with_parts,
)
from ..._unrolling import ConvexHullGDA
from ..request import Request
from ..solving import ARRAYS, DEFAULTS, solve_request


def solve_as_operator(request: Request, problem: Problem) -> Solution:
    """What `solve` returns, with no gradient, and with any duals."""
    call = _plain_call(request.options, problem)
    fields: dict[str, Any] = dict(zip(_result_names(call), _solve(call, problem.power.ndim), strict=True))
    duals = fields.pop("duals", None)
    amplifier = request.options["amplifier"]
    uplink = isinstance(problem.budget, Uplink)
    return with_duals(
        Solution(indices=fields.pop("indices", None), **fields, amplifier=amplifier, uplink=uplink), duals
    )


def _plain_call(options: dict[str, Any], problem: Problem) -> Call:
    """The keywords of `solve`, as they were checked. `prices` is none of them, and only tells the results' shapes."""
    checked = {name: getattr(problem, name) for name in ("states", "groups", "shared_axis", "amplifier")}
    call = {name: _plain_option(name, value) for name, value in (options | checked).items() if value is not ABSENT}

    channels = problem.channels
    budget = problem.budget
    if budget is not None:  # it takes the place of the power, which has the whole batch
        limits = budget.watts.shape[budget.watts.ndim - axes_of(type(budget))["watts"] :]
        budget = with_parts(budget, watts=budget.watts.expand((*problem.power.shape, *limits)))
    variance = problem.error_variance
    return call | {
        "channels": {"links": batched_parts(channels), "user_antennas": channels.user_antennas},
        "power": Batched(problem.power, 0),
        "budget": None if budget is None else plain_budget(budget),
        "objective": plain_objective(problem.objective),
        "streams": problem.streams,
        "error_variance": None if variance is None else batched_parts(variance),
        "prices": price_count(problem.objective, channels.user_antennas, budget, variance is not None),
    }


def _plain_option(name: str, value: Any) -> Any:
    if isinstance(value, Amplifier):
        return batched_parts(value) | {"noise_power": value.noise_power, "max_gain": value.max_gain}
    if isinstance(value, ConvexHullGDA):
        keywords = {key: getattr(value, key) for key in ("levels", "steps", "update", "rounds")}
        return {
            "keywords": keywords,
            "schedules": {key: getattr(value.schedules, key) for key in value.schedules.ranges},
        }
    if isinstance(value, Tensor) and (axes := ARRAYS.get(name)) is not None:
        return Batched(value, axes)
    return bool(value) if isinstance(DEFAULTS.get(name), bool) else value


def _options_from(call: Call) -> dict[str, Any]:
    options = {"levels": ABSENT} | {name: value for name, value in call.items() if name not in ("budget", "prices")}
    links = call["channels"]["links"]
    options["channels"] = assembled(_form_of(links), links, call["channels"]["user_antennas"])
    options["objective"] = objective_from(call["objective"])
    if call["budget"] is not None:
        options["power"] = budget_from(call["budget"])
    if call["amplifier"] is not None:
        options["amplifier"] = Amplifier(**call["amplifier"])
    if isinstance(call["method"], dict):
        layer = ConvexHullGDA(**call["method"]["keywords"])
        layer.schedules.load_state_dict(call["method"]["schedules"], assign=True)
        options["method"] = layer
    return options


def _form_of(links: dict[str, Tensor]) -> type[ChannelForm]:
    return next(form for form in FORMS.values() if axes_of(form).keys() == links.keys())


def _result_names(call: Call) -> list[str]:
    """The tensors that the solution will have."""
    absent = {"indices": "levels" in call and call["levels"] is None, "history": not call["history"]}
    return [name for name in axes_of(Solution) if not absent.get(name)] + (["duals"] if call["prices"] else [])


def _run(call: Call) -> list[Tensor]:
    solution = solve_request(Request(_options_from(call)))
    warn_of_bad_samples(solution.status)
    return [getattr(solution, name) for name in _result_names(call)]


def _empty_results(call: Call) -> list[Tensor]:
    links = call["channels"]["links"]
    direct = links["direct"]
    real = direct.real.dtype
    elements = with_parts(object.__new__(_form_of(links)), **links).elements
    rows, antennas = direct.shape[-2:]
    user_antennas = call["channels"]["user_antennas"]
    users = rows // user_antennas
    all_streams = users * call["streams"]
    shapes_and_dtypes = {
        "indices": ((elements,), torch.long),
        "reflection": ((elements,), direct.dtype),
        "precoder": ((antennas, all_streams), direct.dtype),
        "combiner": ((users, call["streams"], user_antennas), direct.dtype),
        "sinr": ((all_streams,), real),
        "status": ((), torch.long),
        "relaxed": ((elements,), direct.dtype),
        "gain": ((), real),
        "duals": ((all_streams + call["prices"],), real),
        "history": ((torch.library.get_ctx().new_dynamic_size() if call["history"] else 0,), real),
    }
    results = [shapes_and_dtypes[name] for name in _result_names(call)]
    return [direct.new_empty((*call["power"].shape, *shape), dtype=dtype) for shape, dtype in results]


_solve = as_operator("solve", _run, _empty_results)
