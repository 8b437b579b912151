"""What `irs-evaluate` does with its config."""

import functools
import io
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from ..._atomic import replacing
from ..._progress import progress_of
from ..._unrolling import ConvexHullGDA, NetworkNeededError
from ..modules import class_named, module_from
from ..scenario import names_file, scenario_from
from .designs import design_steps
from .failures import comparable
from .pilots import report as pilots_report
from .pilots.study import PilotStudy
from .points import Point, blocks_of
from .report import draw_figure, quality, setting_columns, table
from .swept_key import scenario_with
from .text import csv, footnotes

Step = tuple[str, Path | None, Callable[[], pd.DataFrame]]  # a label, where any rows are kept, and what measures them


def evaluate(config: DictConfig) -> pd.DataFrame:
    """Run one study. Write its rows, its table and its figure to `config.output_dir`, and return the rows."""
    plain: Any = OmegaConf.to_container(config, resolve=True)
    study, folder = plain["study"], Path(config.output_dir)
    store, stem = folder / "points", folder / study["name"]
    if study["sweep"] and not (isinstance(study["values"], list) and study["values"]):
        raise ValueError(f"study.sweep={study['sweep']} needs a list of its values, as in study.values=[1,2,4]")
    if study["sweep"] == "pilots":
        pilots = PilotStudy(plain)
        rows, curves = _compare_estimators(pilots, store), pilots_report.published(pilots)
        shown, notes = comparable(rows, ["pilots"], "solver", "sum_rate")
        report: tuple[Any, Any, Any] = pilots_report.table, pilots_report.draw_figure, curves
    else:
        rows = _compare_designs(plain, store) if study["design"] else _compare_solvers(plain, config, store)
        shown, notes = comparable(rows, setting_columns(study), "method", quality(study))
        if study["sum_rate"]:
            untold = rows["method"][~rows.pop("told_objective")].unique()
            notes += [(name, "takes no `objective`, so it was not told to maximise the sum rate.") for name in untold]
        report = table, draw_figure, study
    _write(f"{stem}.csv", csv(rows))
    tabulate, draw, context = report
    text = ("" if shown.empty else tabulate(shown, context)) + footnotes(notes)
    _write(f"{stem}.md", text)
    if shown.empty:
        for kind in ("png", "pdf"):  # an earlier run's
            Path(f"{stem}.{kind}").unlink(missing_ok=True)
        raise ValueError(f"no draw was solved by all methods, so there is nothing to compare.\n{text}")
    draw(shown, context, stem)
    print(f"\n{text}\nWrote {stem}.csv, .md, .png and .pdf")
    return rows


def _compare_estimators(study: PilotStudy, store: Path) -> pd.DataFrame:
    steps = [
        (f"{pilots} pilots", study.path(pilots, store), functools.partial(study.measure, pilots))
        for pilots in study.soundings
    ]
    return pd.concat(_measured(steps, store, study.config), ignore_index=True)


def _compare_designs(config: dict[str, Any], store: Path) -> pd.DataFrame:
    if config["study"]["sum_rate"] or config["study"]["history"] or config["study"]["plot_time"]:
        raise ValueError("this study scores the worst user's answer, so it has no sum_rate, history or plot_time")
    return pd.concat(_measured(list(design_steps(config, store)), store, config), ignore_index=True)


def _compare_solvers(config: dict[str, Any], unresolved: DictConfig, store: Path) -> pd.DataFrame:
    plan = list(_plan(config, unresolved))
    steps = [(labels["method"], point.path(store), point.measure) for labels, point in plan]
    blocks = _measured(steps, store, config)
    labelled = []
    refusals = set()
    for (labels, point), block in zip(plan, blocks, strict=True):
        if "refusal" in block:
            refusals.add(f"{labels['method']} is left out where {block['refusal'].item()}.")
        else:
            labelled.append(block.assign(**labels, draw=block["draw"] + point.block.first)[[*labels, *block.columns]])
    if refusals and not labelled:
        raise ValueError(f"there is nothing to compare: {min(refusals)}")
    for refusal in sorted(refusals):
        print(refusal)
    return pd.concat(labelled, ignore_index=True)


def _measured(steps: Sequence[Step], store: Path, config: dict[str, Any]) -> list[pd.DataFrame]:
    """Each step's rows. Its path is fixed beforehand, so that an edit during the run cannot mislabel them."""
    finished = {path for _, path, _ in steps if config["resume"] and path and path.exists()}
    store.mkdir(parents=True, exist_ok=True)
    if finished:
        print(f"Reusing {len(finished)} of {len(steps)} points from {store}; resume=false measures them again.")
    blocks = []
    with progress_of(config["study"]["name"], len(steps), "point") as advance:
        for label, path, measure in steps:
            if path in finished:
                blocks.append(pd.read_csv(path))
            else:
                blocks.append(_measured_now(label, path, measure))
            advance(1)
    return blocks


def _measured_now(label: str, path: Path | None, measure: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        text = measure().to_csv(index=False)
    except Exception as error:
        error.add_note(f"That was while measuring {label!r}. The points of our own solvers before it are kept.")
        raise
    if path is not None:
        _write(path, text)
    return pd.read_csv(io.StringIO(text))  # the very numbers that a later run would reuse


def _write(path: str | Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def _plan(config: dict[str, Any], unresolved: DictConfig) -> Iterator[tuple[dict[str, Any], Point]]:
    """Each block's labels and its point."""
    study, blocks = config["study"], blocks_of(config)
    if unknown := [name for name in study["methods"] if name not in config["solvers"]]:
        raise ValueError(f"unknown method {unknown[0]!r}; the solvers are {', '.join(config['solvers'])}")
    solvers = {name: config["solvers"][name] for name in study["methods"]} | config["extra_solvers"]
    grid = {"blockage_db": study["blockage_db"], "levels": study["levels"]}
    key = study["sweep"]
    grid |= {key: study["values"]} if key else {}
    layer = _trained_layer(config)
    if layer is not None and layer.levels not in grid["levels"]:
        raise ValueError(f"{config['weights']} was made for levels={layer.levels}, not for {grid['levels']}")
    trained = {"_target_": "irs_torch.solvers.trained", "weights": config["weights"]}
    if class_named(config["network"]):
        trained["network"] = config["network"]

    for values in itertools.product(*grid.values()):
        setting = dict(zip(grid, values, strict=True))
        levels = setting["levels"]
        scenario = _checked_scenario(config, unresolved, setting)
        labels = {name: _as_label(value) for name, value in setting.items()} | {"levels": levels or "continuous"}
        chosen = solvers | ({"trained": trained} if layer is not None and levels == layer.levels else {})
        for (method, solver), block in itertools.product(chosen.items(), blocks):
            point = Point(scenario, solver, levels, block, study["sum_rate"], study["history"])
            yield labels | {"method": str(method)}, point


def _checked_scenario(config: dict[str, Any], unresolved: DictConfig, setting: dict[str, Any]) -> dict[str, Any]:
    """It is built once before anything is measured, since a mistake in it is no method's fault."""
    key = config["study"]["sweep"]
    is_swept = key and key != "levels"
    scenario = scenario_with(unresolved, str(key), setting[key]) if is_swept else config["scenario"]
    scenario = scenario | {"blockage_db": setting["blockage_db"]}
    if not names_file(scenario):
        scenario_from(scenario, f"scenario with {key}={_as_label(setting[key])}" if is_swept else "scenario")
    return scenario


def _as_label(value: Any) -> Any:
    """A number or a word as it is, and anything else, such as a position, as the text that one would type."""
    return value if type(value) in (int, float, str) else json.dumps(value)


def _trained_layer(config: dict[str, Any]) -> ConvexHullGDA | None:
    """That of the `weights`, if there are any."""
    network = module_from(config["network"], "network")
    if config["weights"] is None:
        if network is not None:
            raise ValueError("network names the class of the network in a weights file. Add weights=FILE")
        return None
    try:
        return ConvexHullGDA.load(config["weights"], network=network)
    except NetworkNeededError as error:
        raise ValueError(f"{error.args[0]}. Add network._target_=my_module.MyNetwork") from None
