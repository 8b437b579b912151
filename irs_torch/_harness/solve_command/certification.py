"""`--certify`: what it refuses, the call, and what it says and stores."""

import argparse
from typing import Any

import numpy as np

from ..._certificates import Certificate, certify, check_certifiable
from ..._model import Feature, MinPower, Objective, Solution, Status, by_keyword, has_precoder
from .inputs import Inputs

OPTIONS = "levels", "states", "power", "groups", "stuck"  # those of `solve` that `certify` takes too


def check_inputs(inputs: Inputs, objective: Objective) -> None:
    """Before the solver runs, so that no work is lost."""
    further = by_keyword({Feature.SHARED: inputs.shared, Feature.ERRORS: bool(inputs.options.get("error_variance"))})
    check_certifiable(inputs.channels, inputs.options["power"], objective, further)


def certified(
    arguments: argparse.Namespace, inputs: Inputs, objective: Objective, options: dict[str, Any], solution: Solution
) -> Certificate:
    own = {name: value for name, value in options.items() if name in OPTIONS}
    return certify(inputs.channels, solution, objective=objective, time_limit=arguments.time_limit or 0, **own)


def records(certificate: Certificate) -> dict[str, np.ndarray]:
    return {name: getattr(certificate, name).numpy() for name in ("bound_db", "gap_db", "optimal")}


def summarise_bound(certificate: Certificate, objective: Objective) -> None:
    bound = certificate.bound_db[has_precoder(certificate.status)]
    what = "min SINR" if objective.weights is None else "min of SINR / weight"
    unit = "dB"
    if isinstance(objective, MinPower):
        what = "least power"
        unit = "dBm"
        bound = bound + 30
    spread = f"from {bound.min():.2f} to {bound.max():.2f} {unit}"
    print(f"Proved bound on the {what}: mean {bound.mean():.2f} {unit}, {spread}.")
    if len(gap := certificate.gap_db[certificate.status == Status.OK]):
        proved = f"{certificate.optimal.sum()} of {len(gap)} are proved optimal"
        print(f"Gap to that bound: mean {gap.mean():.2f} dB, at most {gap.max():.2f} dB. {proved}.")
