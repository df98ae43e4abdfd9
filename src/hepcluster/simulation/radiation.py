"""Initial-state radiation, collinear with the beams, from the electron's structure function."""

import math

import numpy as np

from hepcluster._support.arrays import Floats

_ALPHA = 1 / 137.035999
_ELECTRON_MASS = 0.51099895e-3
# Limits on 1 - x that keep both logarithms finite.
_LEAST_LOST, _MOST_LOST = 1e-100, 1 - 1e-12


def sample_beam(sqrt_s: float, unit: Floats) -> tuple[Floats, Floats]:
    """The fractions x of its energy that a beam keeps, from numbers in [0, 1), and their weights.

    The weighted x follow the leading logarithms, with soft photons to all orders and hard photons
    to second order. With b = (alpha / pi) (ln(s / m_e^2) - 1),

        D(x) = b (1 - x)^(b - 1) exp(b (3/4 - gamma_E)) / Gamma(1 + b) - b (1 + x) / 2
               + b^2 / 8 [(1 + x) (3 ln x - 4 ln(1 - x)) - 4 ln x / (1 - x) - 5 - x].
    """
    b = _ALPHA / math.pi * (2 * math.log(sqrt_s / _ELECTRON_MASS) - 1)
    lost = np.clip(unit ** (1 / b), _LEAST_LOST, _MOST_LOST)
    x, log_x = 1 - lost, np.log1p(-lost)
    soft = math.exp(b * (0.75 - np.euler_gamma)) / math.gamma(1 + b)
    second_order = (1 + x) * (3 * log_x - 4 * np.log(lost)) - 4 * log_x / lost - 5 - x
    hard = -(1 + x) / 2 + b / 8 * second_order
    return x, soft + hard * lost ** (1 - b)


def to_laboratory(momenta: Floats, electron: Floats, positron: Floats) -> Floats:
    """Boost momenta (..., 4, events) from the rest frame of beams that kept these fractions."""
    norm = 2 * np.sqrt(electron * positron)
    cosh, sinh = (electron + positron) / norm, (electron - positron) / norm
    pz, energy = momenta[..., 2, :], momenta[..., 3, :]
    boosted = momenta.copy()
    boosted[..., 2, :], boosted[..., 3, :] = cosh * pz + sinh * energy, cosh * energy + sinh * pz
    return boosted
