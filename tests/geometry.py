"""A small `Scenario` for tests to change."""

import math

import irs_torch as irs

CARRIER = 10e9
LIGHT = 299_792_458
WAVELENGTH = LIGHT / CARRIER
SIGHT = irs.Link((0, 0), math.inf)
RAYLEIGH = irs.Link((0, 0))
FRIIS = irs.Link((20 * math.log10(4 * math.pi / WAVELENGTH), 20), math.inf)


def isotropic(position, array=None):
    return irs.Site(position, array, element="isotropic")


def scenario(**changes):
    usual = {
        "carrier": CARRIER,
        "stations": [irs.Site((0, 0, 3), irs.AntennaArray.linear(2))],
        "surfaces": [isotropic((20, 4, 0), irs.AntennaArray.planar(2, 2))],
        "users": [(25, 0, 0), (30, 1, 0)],
        "direct": RAYLEIGH,
        "bs_irs": RAYLEIGH,
        "irs_user": RAYLEIGH,
        "power_dbm": 33,
        "noise_dbm": -90,
    }
    return irs.Scenario(**usual | changes)
