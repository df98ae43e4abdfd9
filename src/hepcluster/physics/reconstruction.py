"""From a measured event to its coefficients and angles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster.physics.kinematic_fit import Fit, fit_kinematics
from hepcluster.physics.matrix_element import Squared
from hepcluster.physics.parameters import Parameters
from hepcluster.physics.resolutions import Resolutions
from hepcluster.physics.rest_frame import massless_at_rest

# In GeV^-4. It is far below any real event's, and still a normal number in single precision.
_NO_INFORMATION = 1e-20
# At this chi^2 an event is background beyond doubt.
_HOPELESS = 60.0
# What a photon adds to the chi^2, since most events lose none that the fit could see.
PHOTON_PENALTY = 8.0
# A fit that is worse than the event's best by this chi^2 is not worth a matrix element.
_NEGLIGIBLE = 30.0


class Reconstructed(NamedTuple):
    """What is known of events without telling quark from antiquark. Events run along the end."""

    coefficients: Floats
    ok: Bools
    cos_theta_w: Floats
    cos_theta_l: Floats


def from_truth(fermions: Floats, pdgid: Ints, squared: Squared) -> Reconstructed:
    """Reconstruct events from their true fermions, with shape (4, 4, events)."""
    fermions = massless_at_rest(fermions)
    with np.errstate(all="ignore"):
        return _finish(_folded(fermions, squared), fermions, pdgid, True)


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
        taus = np.flatnonzero(np.abs(pdgid) == 15)
        flat = _flat_term(fit.momenta.take(taus, -1), fit.chi2[taus], parameters)
        coefficients[0, taus] += resolutions.tau_background * flat
        return _finish(coefficients, fit.momenta, pdgid, fit.ok)


def _over_axes(
    momenta: Floats, measured: Floats, squared: Squared, resolutions: Resolutions
) -> Floats:
    """The mean coefficients over four directions of the quarks."""
    masses = np.sqrt(sum(np.maximum(_mass2(jet), 0.0) for jet in measured[1:]))
    coefficients = _folded(massless_at_rest(momenta, resolutions.jet_axis * masses), squared)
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
    weights = np.exp(-excess / 4) * [_off_shell(f.momenta, parameters).prod(axis=0) for f in fits]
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


def _off_shell(momenta: Floats, p: Parameters) -> Floats:
    """The denominators of both squared W propagators."""
    pairs = momenta[0] + momenta[1], momenta[2] + momenta[3]
    return np.array([(_mass2(pair) - p.m_w**2) ** 2 + (p.m_w * p.gamma_w) ** 2 for pair in pairs])


def _folded(fermions: Floats, squared: Squared) -> Floats:
    """The sum over the pairs of quarks and both their assignments; NaN where there is none."""
    total = squared.folded(fermions)
    total[0, ~np.isfinite(fermions[::2, 3].sum(axis=0))] = np.nan
    return total


def _flat_term(momenta: Floats, chi2: Floats, p: Parameters) -> Floats:
    """g^8 m_W^4 times both W propagators, which is a typical event's sum, times exp(chi^2 / 4).

    The slope is half that of a Gaussian likelihood, because the signal's own chi^2 has tails.
    """
    term = (p.e2 / p.sin2_theta * p.m_w) ** 4 * np.exp(np.minimum(chi2, _HOPELESS) / 4)
    for denominator in _off_shell(momenta, p):
        term /= denominator
    return np.asarray(term)


def _finish(coefficients: Floats, momenta: Floats, pdgid: Ints, ok: Bools | bool) -> Reconstructed:
    """Add the angles, and give events without a matrix element a constant that tells nothing."""
    sound = np.isfinite(coefficients).all(axis=0) & (coefficients[0] > 0)
    if not sound.all():
        coefficients[:, ~sound] = 0.0
        coefficients[0, ~sound] = _NO_INFORMATION
    # CP takes a positive lepton to a negative one, and reverses every direction.
    sign = np.sign(pdgid)
    angles = -sign * _cos_theta(momenta[2] + momenta[3]), sign * _cos_theta(momenta[0])
    return Reconstructed(coefficients, sound & ok, *angles)


def _mass2(p: Floats) -> Floats:
    return np.asarray(p[3] ** 2 - p[0] ** 2 - p[1] ** 2 - p[2] ** 2)


def _cos_theta(p: Floats) -> Floats:
    """The cosine of the angle to the electron beam, and 0 where there is no direction."""
    cosine = p[2] / np.sqrt(p[0] ** 2 + p[1] ** 2 + p[2] ** 2)
    return np.where(np.isfinite(cosine), cosine, 0.0)
