"""The visible products of left-handed taus, in the limit of a fast tau."""

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.simulation import kinematics as kin

TAU_MASS = 1.777
# The visible flavour, mass in GeV and branching ratio of e, mu, pi or K, rho, and all the rest as
# an a1. The last column is how strongly a hadron's direction follows the tau's spin.
_FLAVOUR, _MASS, _BRANCHING, _ANALYSING_POWER = np.transpose(
    [
        (11, 0.0, 0.178, 0.0),
        (13, 0.0, 0.174, 0.0),
        (15, 0.140, 0.115, 1.0),
        (15, 0.775, 0.260, 0.45),
        (15, 1.230, 0.273, 0.0),
    ]
)
_X = np.linspace(0.0, 1.0, 1001)
_LEPTONS_BELOW_X = (4 * _X - _X**4) / 3


def decay_taus(taus: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats, Ints]:
    """The visible direction, energy, mass and flavour (11, 13, or 15 for hadrons).

    A lepton keeps the fraction x of the energy with density 4 (1 - x^3) / 3. A hadron comes from a
    two-body decay with density (1 - a cos theta) / 2 in the tau's frame, a its analysing power.
    """
    count = len(taus[3])
    mode = rng.choice(len(_BRANCHING), count, p=_BRANCHING)
    mass, power, leptonic = _MASS[mode], _ANALYSING_POWER[mode], _FLAVOUR[mode] != 15
    least_x = (mass / TAU_MASS) ** 2

    cos = rng.uniform(-1, 1, count)
    cos = np.where(rng.random(count) < power * cos, -cos, cos)
    of_lepton = np.interp(rng.random(count), _LEPTONS_BELOW_X, _X)
    x = np.where(leptonic, of_lepton, (1 + least_x + (1 - least_x) * cos) / 2)

    # Two neutrinos have a mass, here uniform in its square, which takes from the transverse kick.
    share = np.where(leptonic, rng.random(count), 1.0)
    kick = TAU_MASS * np.sqrt(np.maximum((1 - x) * (x - least_x) * share, 0.0))
    energy = x * taus[3]
    direction = kin.deflect(kin.direction(taus), np.arctan2(kick, energy), rng)
    return direction, energy, mass, _FLAVOUR[mode].astype(np.int64)
