"""`solve` as a layer that networks learn through."""

import math
import numbers
from typing import Any

import torch
from torch import nn

from .._model import ABSENT, Absent, Array, Budget, ChannelForm, Problem, Solution, as_tensor, with_duals
from .layer.derivative import with_gradients
from .layer.operator import solve_as_operator
from .request import Request
from .solving import ARRAYS, DEFAULTS

ONE_ANTENNA_SMOOTHING = 1.0
_DEFAULTS = {name: default for name, default in DEFAULTS.items() if name != "levels"}


class SolverLayer(nn.Module):
    """`solve` as a layer, to train what comes before it. It has no parameters.

    The backward pass holds the phases, and lets the precoder follow the channels. The best discrete phases are
    piecewise constant in the channels, so almost everywhere that gives the derivative of the optimum. For continuous
    phases it is exact for the objective, and an approximation for any other loss. Gradients reach every link,
    `noise_power`, `power` or a budget's watts, an amplifier's `power`, `error_variance`, `states` and the objective's
    weights or targets. A bad sample sends back none.

    Args:
        levels: K, or `None` for continuous phases. Leave it out for `states`, given here or, if learned, in each call.
        effort: Of the method "auto". Other methods have none.
        smoothing: Above 0, the gradient also passes through the choice of phases, as if each were a softmax over the
            levels at this temperature. By default it is 1 for a base station with one antenna, whose
            precoder carries no gradient, and else 0.
        options: Further keywords of `solve`.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> irs_user = channels.irs_user.requires_grad_()  # stands for the output of your network
        >>> solution = irs.SolverLayer(levels=4)(channels, power=1.0)
        >>> (-solution.min_sinr_db.mean()).backward()
        >>> irs_user.grad.shape
        torch.Size([5, 3, 32])
    """

    def __init__(
        self,
        levels: int | Absent | None = ABSENT,
        *,
        effort: str = "fast",
        smoothing: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.levels = levels
        self.effort = effort
        self.smoothing = None if smoothing is None else _as_smoothing(smoothing)
        self.options = _as_tensors(options)
        awaited = isinstance(levels, Absent) and options.get("states") is None
        method = options.get("method")
        # States that are still to come are checked with a table of ones.
        self._request({"states": torch.ones(getattr(method, "levels", None) or 2, device="cpu")} if awaited else {})

    def forward(self, channels: ChannelForm, *, power: Array | Budget, **options: Any) -> Solution:
        """The `Solution` that `solve` returns, whose precoder and combiner, and all that follows, are differentiable.

        Args:
            channels: `Channels` or `CascadedChannels`, with any batch dimensions.
            power: P in watts, a scalar or [...], or a budget such as `PerAntenna`.
            options: Keywords of `solve`, which for this call replace the layer's own. So `states` replace `levels`.
        """
        request = self._request(options)
        start, stuck = request.options["start"], request.options["stuck"]
        problem = request.problem(channels, power, start, stuck)
        request.chosen(channels, power)
        solution = solve_as_operator(request, problem)
        # Under `vmap` a tensor does not say whether it needs a gradient, so only the mode can tell.
        if torch.is_grad_enabled():
            solution = with_gradients(solution, problem, self._smoothing_for(problem), stuck)
        return with_duals(solution, None)

    def _smoothing_for(self, problem: Problem) -> float:
        if self.smoothing is not None:
            return self.smoothing
        return ONE_ANTENNA_SMOOTHING if problem.channels.antennas == 1 else 0.0

    def _request(self, options: dict[str, Any]) -> Request:
        settings: dict[str, Any] = _DEFAULTS | {"effort": self.effort} | self.options | _as_tensors(options)
        for name in settings:
            if name not in _DEFAULTS:
                raise TypeError(f"SolverLayer has no option {name!r}. Its options are {', '.join(_DEFAULTS)}")
        if settings["method"] != "auto" and settings["effort"] == "fast":
            settings["effort"] = _DEFAULTS["effort"]
        request = Request(settings | {"levels": self.levels if options.get("states") is None else ABSENT})
        if isinstance(self.levels, int) and self.levels != request.polygon.levels:
            raise ValueError(f"the layer was made for levels={self.levels}, but states has {request.polygon.levels}")
        request.chosen()
        if getattr(settings["method"], "network", None) is not None:
            raise ValueError(
                "SolverLayer would not train the network of its method. Call that ConvexHullGDA itself, whose gradient "
                "in the channels holds the phases too"
            )
        return request

    def extra_repr(self) -> str:
        return f"levels={self.levels!r}, effort={self.effort!r}, smoothing={self.smoothing}"


def _as_smoothing(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"smoothing must be a number, got {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"smoothing must be finite and at least 0, got {value}")
    return float(value)


def _as_tensors(options: dict[str, Any]) -> dict[str, Any]:
    arrays = [name for name in ARRAYS if options.get(name) is not None]
    return options | {name: as_tensor(options[name], name) for name in arrays}
