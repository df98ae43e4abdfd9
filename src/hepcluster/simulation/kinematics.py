"""Four-momenta as arrays of shape (4, events): px, py, pz and e."""

import numpy as np

from hepcluster._support.arrays import Floats

_TINY = 1e-300


def dot(a: Floats, b: Floats) -> Floats:
    """The product of the spatial parts."""
    return np.asarray(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def size(p: Floats) -> Floats:
    return np.sqrt(dot(p, p))


def direction(p: Floats) -> Floats:
    """Unit vectors with shape (3, events); +z for a momentum at rest."""
    length = size(p)
    unit: Floats = p[:3] / np.maximum(length, _TINY)
    unit[2, length == 0] = 1.0
    return unit


def mass2(p: Floats) -> Floats:
    return np.asarray(np.maximum(p[3] * p[3] - dot(p, p), 0.0))


def cos_theta(p: Floats) -> Floats:
    return np.asarray(direction(p)[2])


def along(unit: Floats, energy: Floats, mass: Floats | float = 0.0) -> Floats:
    """Four-momenta from their directions, energies and masses."""
    return np.vstack([unit * np.sqrt(np.maximum(energy**2 - mass**2, 0.0)), energy])


def tilt(axis: Floats, cos: Floats, phi: Floats) -> Floats:
    """Unit vectors at an angle to unit vectors `axis`. At phi = 0 they lean away from +z."""
    x, y, z = axis
    transverse = np.sqrt(x * x + y * y)
    on_beam = transverse == 0
    cos_axis, sin_axis = (x + on_beam) / (transverse + on_beam), y / (transverse + on_beam)
    sin = np.sqrt(np.maximum(1 - cos * cos, 0.0))
    polar, sideways = sin * np.cos(phi), sin * np.sin(phi)
    outwards = cos * transverse + polar * z
    return np.array(
        [
            outwards * cos_axis - sideways * sin_axis,
            outwards * sin_axis + sideways * cos_axis,
            cos * z - polar * transverse,
        ]
    )


def deflect(axis: Floats, angle: Floats, rng: np.random.Generator) -> Floats:
    """Unit vectors at `angle` to `axis`, at a random azimuth."""
    return tilt(axis, np.cos(angle), rng.uniform(-np.pi, np.pi, len(angle)))


def boost(p: Floats, parent: Floats, mass: Floats) -> Floats:
    """From the frame of `parent` P: E' = (E E_P + p.P) / M, p' = p + P (E + E') / (E_P + M)."""
    energy = (p[3] * parent[3] + dot(p, parent)) / mass
    return np.vstack([p[:3] + parent[:3] * ((p[3] + energy) / (parent[3] + mass)), energy])


def velocity_factor(s: Floats, first: Floats | float, second: Floats | float) -> Floats:
    """sqrt(lambda(s, first, second)) / s for squared masses: 2 p / sqrt(s) in the rest frame."""
    return np.asarray(np.sqrt(np.maximum((s - first - second) ** 2 - 4 * first * second, 0.0)) / s)


def decay(
    parent: Floats, s: Floats, first: Floats | float, second: Floats | float, unit: Floats
) -> tuple[Floats, Floats]:
    """Two products with these squared masses. The first runs along `unit` in the rest frame."""
    mass = np.sqrt(s)
    momentum = 0.5 * mass * velocity_factor(s, first, second)
    product = boost(np.vstack([unit * momentum, (s + first - second) / (2 * mass)]), parent, mass)
    return product, parent - product
