"""From a measured event to its coefficients and angles."""

from collections.abc import Callable

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.physics.finishing import Reconstructed, add_flat_term, finish, kicks, off_shell
from hepcluster.physics.kinematic_fit import Fit, fit_kinematics
from hepcluster.physics.matrix_element import Squared
from hepcluster.physics.parameters import Parameters
from hepcluster.physics.resolutions import Resolutions
from hepcluster.physics.rest_frame import massless_at_rest

# What a photon adds to the chi^2, since most events lose none that the fit could see.
PHOTON_PENALTY = 8.0
# A fit that is worse than the event's best by this chi^2 is not worth a matrix element.
_NEGLIGIBLE = 30.0


def from_truth(fermions: Floats, pdgid: Ints, squared: Squared) -> Reconstructed:
    """Reconstruct events from their true fermions, with shape (4, 4, events)."""
    fermions = massless_at_rest(fermions)
    with np.errstate(all="ignore"):
        return finish(_folded(fermions, squared), fermions, pdgid, np.ones(len(pdgid), np.bool_))


def from_measurement(
    measured: Floats,
    pdgid: Ints,
    sqrt_s: Floats,
    squared_of: Callable[[Ints | slice], Squared],
    parameters: Parameters,
    resolutions: Resolutions,
) -> Reconstructed:
    """Reconstruct events from their lepton and jets, with shape (3, 4, events).

    The matrix element is averaged over four directions of the quarks around those of the fitted
    jets. Tau candidates get a flat term for their background. `squared_of` gives the matrix
    element of some of the events.
    """
    fits = [
        fit_kinematics(measured, pdgid, sqrt_s, parameters.m_w, resolutions, photon)
        for photon in ((0, 1, -1) if resolutions.photon_energy else (0,))
    ]

    def averaged(fit: Fit, at: Ints | slice) -> Floats:
        return _over_axes(fit.momenta[..., at], measured[..., at], squared_of(at), resolutions)

    with np.errstate(all="ignore"):
        if resolutions.photon_energy:
            coefficients, fit = _over_photons(fits, averaged, parameters)
        else:
            coefficients, fit = averaged(fits[0], slice(None)), fits[0]
    share = resolutions.tau_background
    add_flat_term(coefficients[0], share, fit.momenta, fit.chi2, pdgid, parameters)
    return finish(coefficients, fit.momenta, pdgid, fit.ok)


def _over_axes(
    momenta: Floats, measured: Floats, squared: Squared, resolutions: Resolutions
) -> Floats:
    """The mean coefficients over four directions of the quarks."""
    fermions = massless_at_rest(momenta, kicks(measured, resolutions.jet_axis))
    coefficients = _folded(fermions, squared)
    coefficients /= 4
    return coefficients


def _over_photons(
    fits: list[Fit], averaged: Callable[[Fit, Ints | slice], Floats], parameters: Parameters
) -> tuple[Floats, Fit]:
    """The mean coefficients of the fits without a photon and with one along each beam.

    Each has the weight exp(-chi^2 / 4) over its two squared W propagators, because the chi^2
    already holds the masses. So the rest of the matrix element has its say on which fit is right.
    The likeliest fit comes second, in the rest frame of its four fermions.
    """
    chi2 = np.array([np.where(fit.ok, fit.chi2, np.inf) for fit in fits])
    chi2[1:] += PHOTON_PENALTY
    ok = np.isfinite(chi2).any(axis=0)
    chi2[0, ~ok] = 0.0  # The first fit's fallback stands in.
    excess = chi2 - chi2.min(axis=0)
    weights = np.exp(-excess / 4) * [off_shell(fit.momenta, parameters) for fit in fits]
    weights[~(excess < _NEGLIGIBLE)] = 0.0
    weights /= weights.sum(axis=0)

    total, shares = weights[0] * averaged(fits[0], slice(None)), np.zeros_like(weights)
    total[:, weights[0] == 0] = 0.0
    shares[0] = total[0]
    for photon in (1, 2):
        if len(at := np.flatnonzero(weights[photon] > 0)):
            part = weights[photon, at] * averaged(fits[photon], at)
            total[:, at] += part
            shares[photon, at] = part[0]
    best = shares.argmax(axis=0)
    momenta = massless_at_rest(np.choose(best, [fit.momenta for fit in fits]))
    return total, Fit(momenta, np.choose(best, chi2), ok)


def _folded(fermions: Floats, squared: Squared) -> Floats:
    """The sum over the pairs of quarks and both their assignments; NaN where there is none."""
    total = squared.folded(fermions)
    total[0, ~np.isfinite(fermions[::2, 3].sum(axis=0))] = np.nan
    return total
