"""Helicity amplitudes of e+ e- -> l nu q q' from spinor products, for one event.

All six fermions count as outgoing, and form three lines with currents <a|gamma^mu|b]: a neutral
electron line <a|b], the leptons <e|n] and the quarks <u|d]. Fierz's identity reduces each diagram
to a few products <xy> and [xy], which are `xy` and `xy_` below; `s_xy` is (x + y)^2. Positive
leptons follow from CP. Amplitudes are given over 2 e^4 / sin^2 theta.
"""

from typing import NamedTuple, TypeAlias

from hepcluster._support.kernels import kernel

# "nnan" lets the zeros in the beams' spinors fold away. No such function may test for NaN.
FOLDING = {"contract", "nsz", "nnan"}
_inline = kernel(fastmath=FOLDING, forceinline=True)

# The two components of |p>, and the sign of the energy.
Leg: TypeAlias = tuple[complex, complex, float]
# a, b, e, n, u and d. A right-handed neutral line has its antifermion as `a`.
Legs: TypeAlias = tuple[Leg, Leg, Leg, Leg, Leg, Leg]


class Model(NamedTuple):
    """The electroweak inputs, as the kernels use them."""

    m_w2: float
    m_gamma_w: float
    m_z2: float
    m_gamma_z: float
    sin2: float
    e2: float


@_inline
def times(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)


@_inline
def _products(x: Leg, y: Leg) -> tuple[complex, complex, float]:
    """<xy>, [xy] and s_xy = <xy>[yx]."""
    angle, sign = x[0] * y[1] - x[1] * y[0], x[2] * y[2]
    re, im = angle.real, angle.imag
    return angle, complex(-sign * re, sign * im), sign * (re * re + im * im)


@_inline
def _propagator(k2: float, m2: float, m_gamma: float) -> complex:
    """1 / (k^2 - m^2 + i m Gamma)."""
    off_shell = k2 - m2
    size = 1.0 / (off_shell * off_shell + m_gamma * m_gamma)
    return complex(size * off_shell, -size * m_gamma)


@_inline
def ten_diagrams(
    legs: Legs, left: bool, cc03: bool, model: Model
) -> tuple[complex, complex, complex, complex, complex, complex]:
    """The Standard Model's amplitude, and the parts of the vertex's that conserve C and P.

    Those are the factors of a photon and of a Z at the vertex, and the structures of g1, kappa and
    lambda. A coupling's amplitude is its boson's factor times its structure.
    """
    a, b, e, n, u, d = legs
    ab, ab_, s_ab = _products(a, b)
    ae, _, s_ae = _products(a, e)
    an, _, _ = _products(a, n)
    au, _, s_au = _products(a, u)
    _, ad_, s_ad = _products(a, d)
    _, be_, s_be = _products(b, e)
    _, bn_, _ = _products(b, n)
    bu, bu_, s_bu = _products(b, u)
    _, bd_, _ = _products(b, d)
    en, en_, s_en = _products(e, n)
    eu, _, s_eu = _products(e, u)
    ed, ed_, s_ed = _products(e, d)
    _, nu_, s_nu = _products(n, u)
    _, nd_, _ = _products(n, d)
    ud, ud_, s_ud = _products(u, d)

    w_en = _propagator(s_en, model.m_w2, model.m_gamma_w)
    w_ud = _propagator(s_ud, model.m_w2, model.m_gamma_w)
    both_w = w_en * w_ud
    # Each neutral propagator, with its coupling to the neutral line.
    to_z = 1.0 - 0.5 / model.sin2 if left else 1.0
    photon, z = -1.0 / s_ab, times(to_z, _propagator(s_ab, model.m_z2, model.m_gamma_z))
    by_photon, by_z = times(-photon, both_w), -z * both_w

    # t_i is current i times the next boson's momentum, times half the other two's product.
    t1 = (ae * be_ + an * bn_) * (eu * nd_)
    t2 = (eu * nu_ + ed * nd_) * (au * bd_)
    t3 = (au * ad_ + bu * bd_) * (ae * bn_)
    kappa = times(0.5, t2 + t3)
    # The trace of three field strengths, in its anti-self-dual and self-dual parts.
    trace = (ab * (en * ud)) * (bn_ * nd_ * bd_) - (ab_ * (en_ * ud_)) * (ae * eu * au)
    standard = (by_photon + by_z) * (t1 + kappa + kappa)

    # A line <p|q] that emits first <r|s] and then <t|v] gives <pr> [s|p + r|t> [vq] / (p+r+s)^2.
    if left:  # Neutrino exchange.
        exchange = both_w * (au * bn_) * (ad_ * ae - ud_ * eu)
        standard += times(0.5 / (model.sin2 * (s_au + s_ad + s_ud)), exchange)
    if not cc03:  # A photon or Z on a final fermion, by its charge and isospin.
        tan2 = model.sin2 / (1.0 - model.sin2)
        charge, isospin = complex(photon, 0.0) - times(tan2, z), times(0.5 * (1.0 + tan2), z)
        on_e = times(1.0 / (s_ab + s_ae + s_be), (ae * nd_) * (be_ * eu - ab_ * au))
        on_n = times(1.0 / (s_eu + s_ed + s_ud), (eu * bn_) * (ed_ * ae + ud_ * au))
        on_u = times(1.0 / (s_ab + s_au + s_bu), (au * nd_) * (bu_ * eu + ab_ * ae))
        on_d = times(1.0 / (s_eu + s_nu + s_en), (eu * bd_) * (nu_ * au - en_ * ae))
        standard += w_ud * (isospin * (on_n - on_e) - charge * on_e)
        standard += w_en * (isospin * (on_u - on_d) + charge * times(1 / 3, on_u + on_u - on_d))
    return standard, by_photon, by_z, t1 + kappa, kappa, times(0.5 / model.m_w2, trace)


@_inline
def odd_structures(
    legs: Legs, parity: float, model: Model
) -> tuple[complex, complex, complex, complex]:
    """Those of g4, g5, kappa tilde and lambda tilde. CP changes the sign of all but g5's.

    With the three currents, eps(e1, e2, e3, k) is in proportion to
    [bn] <eu> [d|k|a> - <ae> [nd] <u|k|b].
    """
    a, b, e, n, u, d = legs
    ab, ab_, _ = _products(a, b)
    en, en_, _ = _products(e, n)
    ed, ed_, _ = _products(e, d)
    nu, nu_, _ = _products(n, u)
    ud, ud_, _ = _products(u, d)
    ae, an, au = _products(a, e)[0], _products(a, n)[0], _products(a, u)[0]
    bu, eu = _products(b, u)[0], _products(e, u)[0]
    ad_, be_, bn_ = _products(a, d)[1], _products(b, e)[1], _products(b, n)[1]
    bd_, nd_ = _products(b, d)[1], _products(n, d)[1]

    t2 = (eu * nu_ + ed * nd_) * (au * bd_)
    t3 = (au * ad_ + bu * bd_) * (ae * bn_)
    trace = (ab * (en * ud)) * (bn_ * nd_ * bd_) + (ab_ * (en_ * ud_)) * (ae * eu * au)
    first, second = bn_ * eu, ae * nd_
    with_k1 = first * (bd_ * ab) + second * (au * ab_)
    with_k2 = first * (ed_ * ae + nd_ * an) - second * (eu * be_ + nu * bn_)
    half_i = complex(0.0, -0.5 * parity)
    g5 = with_k2 + times(0.5, with_k1)
    return half_i * (t3 - t2), g5, half_i * with_k1, times(1.0 / model.m_w2, half_i * trace)
