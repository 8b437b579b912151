"""
A street in Sionna RT
=====================

A building hides two users from the base station, and a one-bit surface across the street sees all three. Two traces
between single antennas give the channels. The answer is then scored on a trace to every element's own position.

It needs the package sionna-rt, so the gallery shows the figure of an earlier run.

.. image:: ../figures/sionna_street.png
   :alt: The worst user's rate across the band
"""

# sphinx_gallery_thumbnail_path = "figures/sionna_street.png"
import numpy as np
import torch
from figures import save_curves

import irs_torch as irs

CARRIER, NOISE_POWER, POWER = 3.5e9, 1e-14, 0.01  # Hz, and watts for each subcarrier
BASE_STATION, SURFACE, USERS = [-30, 0, 8], [5, 24, 6], [[26, -2, 1.5], [16, -5, 1.5]]  # metres


def street():
    """Concrete ground, with one building between the base station and the users and one behind them."""
    from sionna import rt

    def box(name, centre, size):
        scale, place = (" ".join(map(str, values)) for values in (np.divide(size, 2), centre))
        return f"""<shape type="cube" id="{name}"><ref id="concrete" name="bsdf"/>
            <transform name="to_world"><scale value="{scale}"/><translate value="{place}"/></transform></shape>"""

    scene = rt.load_scene_from_string(f"""<scene version="2.1.0">
        <bsdf type="itu-radio-material" id="concrete"><string name="type" value="concrete"/></bsdf>
        {box("ground", [0, 0, -0.5], [400, 400, 1])}
        {box("block", [0, -2, 7.5], [12, 16, 15])}
        {box("far", [10, 125, 15], [90, 10, 30])}
    </scene>""")
    scene.frequency = CARRIER
    return scene


def trace(scene, source, targets, transmitter=None, receiver=None, **options):
    """The paths from one position to others: between single antennas, or else between these arrays' elements."""
    import mitsuba
    from sionna import rt

    def antennas(array):
        single = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        return (
            single
            if array is None
            else rt.AntennaArray(single.antenna_pattern, mitsuba.Point3f(array.offsets.numpy().T))
        )

    scene.tx_array, scene.rx_array = antennas(transmitter), antennas(receiver)
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("source", source))
    for number, target in enumerate(targets):
        scene.add(rt.Receiver(f"target-{number}", target))
    # Sionna reserves room for a million paths from each source, which for a surface's elements is too much.
    limits = {"max_depth": 2, "refraction": False, "samples_per_src": 20_000, "max_num_paths_per_src": 10_000}
    return rt.PathSolver()(scene, **limits | options)


def arrays(side, antennas):
    """The surface faces the street, and counts from its top left as a board does. Each is centred on its position."""
    surface = irs.AntennaArray.planar(side, side, first="top-left").turned(yaw=-np.pi / 2)
    return [array.moved(-array.offsets.mean(0)) for array in (irs.AntennaArray.linear(antennas), surface)]


def main(side=16, antennas=4, subcarriers=16):
    scene, (base_station, surface) = street(), arrays(side, antennas)
    band = np.linspace(-10e6, 10e6, subcarriers)
    options = {"surface": surface, "element": "aperture", "frequencies": band, "noise_power": NOISE_POWER}

    outward, onward = trace(scene, BASE_STATION, [SURFACE, *USERS]), trace(scene, SURFACE, USERS)
    channels = irs.channels_from_sionna(outward, outward, onward, base_station=base_station, **options)
    best = irs.solve(channels, levels=2, power=POWER, shared_axis=0)
    print(best.indices[0].reshape(side, side).numpy())  # as seen from the front

    exact = irs.channels_from_sionna(
        trace(scene, BASE_STATION, USERS, base_station, synthetic_array=False),
        trace(scene, BASE_STATION, [SURFACE], base_station, surface, synthetic_array=False),
        trace(scene, SURFACE, USERS, surface, synthetic_array=False),
        **options,
    )
    reached = {
        "random": irs.solve(channels, levels=2, power=POWER, shared_axis=0, method="random").sinr,
        "reported": best.sinr,
        "on every element's own trace": best.sinr_on(exact),
    }
    reached = {name: torch.log2(1 + sinr.amin(-1)) for name, sinr in reached.items()}
    for name, rate in reached.items():
        print(f"{name:30}{rate.mean():6.2f} bit/s/Hz for the worst user")
    save_curves("sionna_street", "Offset from the carrier (MHz)", band / 1e6, "Worst user's rate (bit/s/Hz)", reached)
    return {name: rate.mean().item() for name, rate in reached.items()}


if __name__ == "__main__":
    main()
