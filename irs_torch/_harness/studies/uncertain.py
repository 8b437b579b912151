"""The rate on the true channels, where the solver is given only estimates, with and without their errors' variance."""

from dataclasses import replace
from typing import Any

import torch

from ..._methods import solve
from ..._model import Channels, Solution, check_choice, squared, with_parts
from ..scenario import Block, channels_of

METHODS = "auto", "auto_promised", "as_exact", "as_exact_promised"
ESTIMATED = "direct", "irs_user"  # the link between the two that stand still is taken as known
TRUTHS = 64  # that are drawn about each estimate


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    """`as_exact` is not told of the errors. A method that ends in `_promised` is scored by its own `sinr`.

    The others get for each user the SINR of its mean rate on the true channels, which is what a guarantee is about.
    """
    check_choice(method, "a method of this study", METHODS)
    if not setting["error_db"] < 0:
        raise ValueError(f"error_db is the error's part of a link, and so must be below 0, got {setting['error_db']}")
    drawn, power = channels_of(config["scenario"] | {"blockage_db": setting["blockage_db"]}, block)
    if not isinstance(drawn, Channels):
        raise ValueError("this study puts errors on irs_user, which cascaded channels do not have")
    generator = torch.Generator().manual_seed(block.seed ^ 1)
    error_part = 10 ** (setting["error_db"] / 10)  # of each user's link
    estimate, truth, variance = {}, {}, {}
    for name in ESTIMATED:
        link = getattr(drawn, name)
        variance[name] = error_part * squared(link).mean(-1, keepdim=True)
        estimate[name] = link * (1 - error_part) ** 0.5
        error = variance[name].sqrt() * torch.randn(TRUTHS, *link.shape, dtype=link.dtype, generator=generator)
        truth[name] = estimate[name] + error
    told = variance if method.startswith("auto") else None
    options: dict[str, Any] = {"levels": setting["levels"], "power": power, "seed": block.seed}
    solution = solve(with_parts(drawn, **estimate), error_variance=told, **options)
    if method.endswith("_promised"):
        return solution
    nats = solution.sinr_on(with_parts(drawn, **truth)).log1p().mean(0)
    return replace(solution, sinr=nats.expm1())
