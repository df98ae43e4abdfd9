"""The small steps around the kinematic fit and the matrix element, compiled.

In NumPy each would be dozens of short calls, at every one of which threads hand over the GIL.
Momenta have the shape (particles, 4, events), and coefficients (terms, events).
"""

import math
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints, read_only_floats
from hepcluster._support.kernels import kernel, square
from hepcluster.physics.lanes import Momentum, Offset, dot, helper, length, plus
from hepcluster.physics.parameters import Parameters

# In GeV^-4. It is far below any real event's, and still a normal number in single precision.
_NO_INFORMATION = 1e-20
# At this chi^2 an event is background beyond doubt.
_HOPELESS = 60.0

# These take less time than it does to hand over the GIL.
_short = kernel(calls=(dot,), nogil=False)


class Reconstructed(NamedTuple):
    """What is known of events without telling quark from antiquark. Events run along the end."""

    coefficients: Floats
    ok: Bools
    cos_theta_w: Floats
    cos_theta_l: Floats


def kicks(measured: Floats, jet_axis: float) -> Floats:
    """`jet_axis` times the square root of both jets' squared masses."""
    out = np.empty(measured.shape[-1])
    _fill_kicks(read_only_floats(measured), float(jet_axis), out)
    return out


def off_shell(momenta: Floats, p: Parameters) -> Floats:
    """The product of the denominators of both squared W propagators."""
    out = np.empty(momenta.shape[-1])
    _fill_off_shell(read_only_floats(momenta), float(p.m_w), float(p.gamma_w), out)
    return out


def add_flat_term(
    constant: Floats, share: float, momenta: Floats, chi2: Floats, pdgid: Ints, p: Parameters
) -> None:
    """To tau candidates, add g^8 m_W^4 times both W propagators, times `share` exp(chi^2 / 4).

    The first part is a typical event's sum. The slope is half that of a Gaussian likelihood,
    because the signal's own chi^2 has tails.
    """
    scale = share * (p.e2 / p.sin2_theta * p.m_w) ** 4
    _add_to_taus(constant, scale, off_shell(momenta, p), chi2, read_only_floats(pdgid))


def finish(coefficients: Floats, momenta: Floats, pdgid: Ints, ok: Bools) -> Reconstructed:
    """Add the angles, and give events without a matrix element a constant that tells nothing.

    `coefficients` and `ok` are changed in place.
    """
    out = Reconstructed(coefficients, ok, *np.empty((2, len(ok))))
    _finish(read_only_floats(momenta), read_only_floats(pdgid), np.empty(len(ok), np.bool_), *out)
    return out


@helper
def _momentum(momenta: Floats, particle: int, event: Offset) -> Momentum:
    p = momenta[particle]
    return p[0, event], p[1, event], p[2, event], p[3, event]


@helper
def _pair(momenta: Floats, first: int, event: Offset) -> Momentum:
    return plus(_momentum(momenta, first, event), 1.0, _momentum(momenta, first + 1, event))


@helper
def _cos_theta(p: Momentum) -> float:
    """The cosine of the angle to the electron beam, and 0 where there is no direction."""
    cosine = p[2] / length(p)
    return cosine if abs(cosine) < math.inf else 0.0


@_short
def _fill_kicks(measured: Floats, jet_axis: float, out: Floats) -> None:
    for event in range(np.uint64(len(out))):
        first, second = _momentum(measured, 1, event), _momentum(measured, 2, event)
        masses = max(dot(first, first), 0.0) + max(dot(second, second), 0.0)
        out[event] = jet_axis * math.sqrt(masses)


@_short
def _fill_off_shell(momenta: Floats, m_w: float, gamma_w: float, out: Floats) -> None:
    pole, width = m_w * m_w, square(m_w * gamma_w)
    for event in range(np.uint64(len(out))):
        leptons, quarks = _pair(momenta, 0, event), _pair(momenta, 2, event)
        of_leptons = square(dot(leptons, leptons) - pole) + width
        out[event] = of_leptons * (square(dot(quarks, quarks) - pole) + width)


@_short
def _add_to_taus(constant: Floats, scale: float, over: Floats, chi2: Floats, codes: Floats) -> None:
    for event in range(np.uint64(len(codes))):
        if abs(codes[event]) == 15:
            constant[event] += scale * math.exp(min(chi2[event], _HOPELESS) / 4) / over[event]


@_short
def _finish(
    momenta: Floats,
    codes: Floats,
    sound: Bools,
    coefficients: Floats,
    ok: Bools,
    cos_theta_w: Floats,
    cos_theta_l: Floats,
) -> None:
    size = np.uint64(len(codes))
    for event in range(size):
        sound[event] = coefficients[0, event] > 0
        # CP takes a positive lepton to a negative one, and reverses every direction.
        sign = math.copysign(1.0, codes[event])
        cos_theta_w[event] = -sign * _cos_theta(_pair(momenta, 2, event))
        cos_theta_l[event] = sign * _cos_theta(_momentum(momenta, 0, event))
    for term in range(len(coefficients)):
        for event in range(size):
            sound[event] &= abs(coefficients[term, event]) < math.inf
    for event in range(size):
        if not sound[event]:
            ok[event] = False
            for term in range(len(coefficients)):
                coefficients[term, event] = 0.0 if term else _NO_INFORMATION
