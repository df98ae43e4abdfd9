"""What a parton shower does to two quarks: the jets gain masses, and their axis moves."""

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.simulation import kinematics as kin

# The standard deviations of the logarithms of a jet's mass and of the axis's angle.
_MASS_SPREAD, _ANGLE_SPREAD = 0.6, 1.75
# A jet's mass over that of both saturates here, so that the two always fit.
_HEAVIEST = 0.495
_LEAST_MASS2 = 1e-6


def shower(
    quark: Floats, antiquark: Floats, mass: float, angle: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Two jets with the quarks' total momentum, at the median `angle` to them in their frame."""
    pair = quark + antiquark
    pair_mass = np.sqrt(np.maximum(kin.mass2(pair), _LEAST_MASS2))
    at_rest = kin.boost(quark, np.vstack([-pair[:3], pair[3]]), pair_mass)
    angles = angle * rng.lognormal(0, _ANGLE_SPREAD, len(pair[3]))
    return massive_jets(pair, kin.deflect(kin.direction(at_rest), angles, rng), mass, rng)


def massive_jets(
    pair: Floats, axis: Floats, mass: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Two jets along `axis` in the frame of `pair`. Their m / E is log-normal about `mass`."""
    s = np.maximum(kin.mass2(pair), _LEAST_MASS2)
    fractions = 0.5 * mass * rng.lognormal(0, _MASS_SPREAD, (2, len(s)))
    first, second = s * (_HEAVIEST * np.tanh(fractions / _HEAVIEST)) ** 2
    return kin.decay(pair, s, first, second, axis)


def by_energy(first: Floats, second: Floats) -> Floats:
    """Both jets, the more energetic first."""
    return np.where(first[3] >= second[3], [first, second], [second, first])
