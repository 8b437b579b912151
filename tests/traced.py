"""What the ray tracers make of the example's street: live, or as recorded.

To record it again, run `python -m tests.traced` in the environment of `make test-tracers`.
"""

import contextlib
import functools
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from examples.sionna_street import BASE_STATION, SURFACE, USERS, arrays, street, trace

RECORDING = Path(__file__).parent / "stored/street.npz"
FREQUENCIES = np.array([0, -20e6, 7e6])
STATION_ARRAY, SURFACE_ARRAY = arrays(side=4, antennas=3)
USER_ARRAY = STATION_ARRAY.turned(yaw=0.6, roll=0.4)
LINKS = "direct", "bs_irs", "irs_user"
PATH_FIELDS = "synthetic_array", "phi_t", "theta_t", "phi_r", "theta_r", "sources", "targets", "_frequency"
MATRICES = "power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el", "tx_pos", "rx_pos"


@functools.cache
def live():
    """Sionna's `Paths`, DeepMIMO's datasets, and the `truth`: Sionna's own response from element to element."""
    scene = street()
    paths = {
        "outward": trace(scene, BASE_STATION, [USERS[1], SURFACE, USERS[0]]),
        "onward": trace(scene, SURFACE, USERS),
    }
    datasets = converted(scene, [*paths.values()])
    ends = [(BASE_STATION, USERS, STATION_ARRAY), (BASE_STATION, [SURFACE], STATION_ARRAY, SURFACE_ARRAY)]
    for link, end in zip(LINKS, [*ends, (SURFACE, USERS, SURFACE_ARRAY)], strict=True):
        paths[f"synthetic {link}"] = trace(scene, *end)
        paths[f"exact {link}"] = trace(scene, *end, synthetic_array=False)
    paths["station to single"] = trace(scene, BASE_STATION, [SURFACE], STATION_ARRAY, synthetic_array=False)
    paths["none"] = trace(scene, BASE_STATION, USERS, max_depth=0)
    for link, source, array in [("direct", BASE_STATION, STATION_ARRAY), ("irs_user", SURFACE, SURFACE_ARRAY)]:
        paths[f"arrays {link}"] = trace(scene, source, USERS, array, USER_ARRAY, synthetic_array=False)
    truth = {link: response(paths[f"exact {link}"]) for link in LINKS}
    truth_of_arrays = {link: response(paths[f"arrays {link}"]) for link in ("direct", "irs_user")}
    return SimpleNamespace(paths=paths, datasets=datasets, truth=truth, truth_of_arrays=truth_of_arrays)


def response(paths):
    values = paths.cfr(FREQUENCIES, normalize_delays=False, out_type="numpy")
    return np.moveaxis(values.reshape(-1, values.shape[3], len(FREQUENCIES)), -1, 0)


def converted(scene, paths):
    """Through DeepMIMO's own exporter, converter and loader."""
    import deepmimo

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        whole = deepmimo.load(exported(scene, paths, "street"))
    return {"outward": starting_at(whole, BASE_STATION), "onward": starting_at(whole, SURFACE), "whole": whole}


def starting_at(scenario, position):
    return next(data for data in scenario.datasets if np.allclose(data.tx_pos, position))


def exported(scene, paths, name):
    """As a scenario of this name under the current folder."""
    import deepmimo
    from deepmimo.exporters.sionna_exporter import sionna_exporter

    sionna_exporter(scene, paths, {"synthetic_array": True, "max_depth": 2}, name)
    return deepmimo.convert(name, overwrite=True, vis_scene=False)


def record():
    found = live()
    content = {f"truth//{link}": values for link, values in found.truth.items()}
    content |= {f"truth/arrays/{link}": values for link, values in found.truth_of_arrays.items()}
    for name, paths in found.paths.items():
        fields = dict(zip(("gain", "delay"), paths.cir(normalize_delays=False, out_type="numpy"), strict=True))
        fields |= {field: getattr(paths, field) for field in PATH_FIELDS}
        content |= {f"paths/{name}/{field}": np.array(values) for field, values in fields.items()}
    for name in ("outward", "onward"):
        data = found.datasets[name]
        fields = {field: data[field] for field in MATRICES}
        fields |= {field: data.rt_params[field] for field in ("frequency", "raytracer_name")}
        content |= {f"datasets/{name}/{field}": np.array(values) for field, values in fields.items()}
    np.savez_compressed(RECORDING, **content)


class RecordedPaths(SimpleNamespace):
    def cir(self, *, normalize_delays, out_type):
        assert not normalize_delays and out_type == "numpy"
        return self.gain, self.delay


@functools.cache
def recorded():
    found = {"paths": {}, "datasets": {}, "truth": {}}
    for key, values in np.load(RECORDING).items():
        kind, name, field = key.split("/")
        found[kind].setdefault(name, {})[field] = values if values.ndim else values.item()
    return SimpleNamespace(
        paths={name: RecordedPaths(**fields) for name, fields in found["paths"].items()},
        datasets={name: SimpleNamespace(**fields, rt_params=fields) for name, fields in found["datasets"].items()},
        truth=found["truth"][""],
        truth_of_arrays=found["truth"]["arrays"],
    )


if __name__ == "__main__":
    record()
