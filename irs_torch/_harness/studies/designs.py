"""Studies that compare ways to use our own solver, each of which says how to solve one setting."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ..._model import check_choice
from ..scenario import Block
from . import cells, depth, hardware, targets, uncertain, wideband
from .fingerprint import stored_at
from .points import blocks_of
from .report import setting_columns

DESIGNS = {  # what solves one setting, and what it varies
    "hardware": (hardware.measure, "tile"),
    "wideband": (wideband.measure, "bandwidth_mhz"),
    "targets": (targets.measure, "target_db"),
    "cells": (cells.measure, "elements"),
    "depth": (depth.measure, "layers"),
    "uncertain": (uncertain.measure, "error_db"),
}


def design_steps(config: dict[str, Any], store: Path) -> Iterator[tuple[str, Path | None, Callable[[], pd.DataFrame]]]:
    """For each block of draws: a label, where its rows are kept, and what measures them."""
    study = config["study"]
    check_choice(study["design"], "study.design", DESIGNS)
    _, varied = DESIGNS[study["design"]]
    if study["sweep"] != varied:
        raise ValueError(
            f"the study {study['name']} sweeps {varied}, not {study['sweep']}. To vary a key of its scenario too, "
            "write --multirun scenario.KEY=1,2,4"
        )
    if config["extra_solvers"] or config["weights"]:
        print(f"The study {study['name']} has methods of its own, so extra_solvers and weights do not join it.")
    choices = study | {"surface": study.get("surfaces"), study["sweep"]: study["values"], "method": study["methods"]}
    columns = [*setting_columns(study), "method"]
    own = {name: value for name, value in study.items() if name not in ("name", "values", "methods")}
    for *values, block in itertools.product(*(choices[name] for name in columns), blocks_of(config)):
        labels: dict[str, Any] = dict(zip(columns, values, strict=True))
        path = stored_at(store, {"scenario": config["scenario"], "study": own, "labels": labels, "block": block})
        yield str(labels["method"]), path, functools.partial(_rows, config, labels, block)


def _rows(config: dict[str, Any], labels: dict[str, Any], block: Block) -> pd.DataFrame:
    """The worst user's rate, as a mean over any subcarriers, and the one SINR that has this rate."""
    measure, _ = DESIGNS[config["study"]["design"]]
    solution = measure(config, labels, labels["method"], block)
    nats = (
        solution.sinr.double().amin(-1).log1p().where(solution.status == 0, torch.nan).reshape(block.count, -1).mean(1)
    )
    scores = {"min_sinr_db": 10 * nats.expm1().log10(), "rate": nats / math.log(2)}
    if config["study"].get("score") == "spent_dbm":
        scores["spent_dbm"] = (10 * solution.power.double().log10() + 30).where(solution.status == 0, torch.nan)
    if "surface" in labels:
        labels = labels | {"surface": config["study"].get("labels", {}).get(labels["surface"], labels["surface"])}
    return pd.DataFrame(
        labels | {"draw": range(block.first, block.first + block.count)} | {k: v.numpy() for k, v in scores.items()}
    )
