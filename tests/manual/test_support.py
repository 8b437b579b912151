"""The manual's tables of what goes with what, against the declarations that the library checks."""

import re

from configs import ROOT

from irs_torch._methods.methods.catalogue import METHODS
from irs_torch._model import APART, Feature
from irs_torch._unrolling import UPDATES

NAMES = {
    "Sum rate": Feature.ANY_OBJECTIVE,
    "`MinPower`": Feature.MIN_POWER,
    "`user_antennas`": Feature.ANTENNAS,
    "`states`": Feature.STATES,
    "`shared_axis`": Feature.SHARED,
    "`levels=None`": Feature.CONTINUOUS,
    "`start`": Feature.START,
    "`history`": Feature.HISTORY,
    "`amplifier`": Feature.AMPLIFIER,
    "`PerStation`": Feature.LIMITS,
    "`Uplink`": Feature.UPLINK,
    "`MeanPower`": Feature.MEAN_POWER,
    "`error_variance`": Feature.ERRORS,
    "`effort`": Feature.EFFORT,
}


def table():
    section = (ROOT / "docs/methods.md").read_text().partition("## What each supports")[2].partition("\n## ")[0]
    header, _, *rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")]
    return {NAMES[row[0]]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_each_method_supports_what_the_table_says():
    declared = {name: method.supports for name, method in METHODS.items()} | {
        "ConvexHullGDA": UPDATES["joint"].supports
    }
    written = {}
    for feature, cells in table().items():
        for heading, cell in cells.items():
            for name in re.findall(r"`(\w+)`", heading):
                written.setdefault(name, set()).update([feature] if cell == "yes" else [])
    assert written == declared


def test_the_options_that_exclude_each_other():
    rows = {feature: cells["Not together with"].split(", ") for feature, cells in table().items()}
    written = {(feature, NAMES[name]) for feature, names in rows.items() for name in names if name in NAMES}
    pairs = {(first, second) for first, others in APART.items() for second in others}
    assert written == pairs | {pair[::-1] for pair in pairs}
