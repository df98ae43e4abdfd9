"""The constrained fit of a lepton, two jets and an unseen neutrino, compiled.

Each jet's four-momentum moves linearly with four pulls: its energy, two angles, and a loss along
the beam. Conservation then fixes the rest exactly: the leptonic pair is L = (0, 0, 0, sqrt s) minus
the jets, and a massless lepton along u = (direction, 1) leaves a massless neutrino only with the
energy L^2 / (2 L.u). What is left is least squares without constraints, solved by Gauss-Newton:

    chi^2 = sum pulls^2 + sum_pairs ((mass - m_W) / w_mass)^2 + ((energy - measured) / error)^2

A tau has no last term. For an electron or a muon with less than the fitted energy it is at most
`TAU_PENALTY`, since that one may come from a tau's decay.

A photon along one beam is a ninth pull, which takes (0, 0, +-k, k) from L, with k >= 0.

`LANES` events are fitted side by side in one flat buffer, so that the loops over them vectorise.
Each round tries one point in every lane, and a lane that is done takes the next event. An event's
result does not depend on its neighbours.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints, aligned_zeros, read_only_floats
from hepcluster._support.kernels import kernel
from hepcluster.physics.lanes import (
    LANES,
    VECTOR,
    Momentum,
    Offset,
    dot,
    get,
    helper,
    length,
    normals,
    plus,
    put,
    row,
    rows,
    scaled,
)
from hepcluster.physics.resolutions import Resolutions

TAU_PENALTY = 4.0
# Each jet has four pulls, in this order.
_ENERGY, _POLAR, _AZIMUTH, _BEAM_LOSS = range(4)
# The photon's follows those of both jets.
_PER_JET, _PHOTON, _PULLS = 4, 8, 9
# The loss along the beam grows as this power of cos theta, so only forward jets have it.
_FORWARD_POWER = 12
# The jets start with at most this share of sqrt s in E + |p|, which leaves the leptons a mass.
_MOST_AT_START = 0.85
_ITERATIONS, _HALVINGS = 100, 30
# The squared length of a step in the pulls, below which the fit has converged.
_TOLERANCE = 1e-8
# The share of its promised gain that a step must deliver. It stops steps that swing to and fro.
_LEAST_GAIN = 0.5

(
    # The event: its number, the jets before the fit, and their change for each pull.
    _NUMBER, _FIRST, _SECOND, _SHIFTS,
    # The lepton's u and energy, and 1 / that energy's error, which is 0 in a fit as a tau.
    _DIRECTION, _MEASURED, _PRECISION, _SQRT_S,
    # The point that is tried, which is a share of the step away from the last good one.
    _POINT, _STEP, _SHARE, _MOVE, _LAST_CHI2, _PROMISED_GAIN, _STEPS_TAKEN,
    # What a round finds there: see `_try_points`.
    _JETS, _CHI2, _SLOPES, _JACOBIAN, _RESIDUALS, _DIAGONAL, _OFF_DIAGONAL, _IS_GOOD,
    # The best fit so far.
    _BEST_POINT, _BEST_CHI2,
    _BUFFER_SIZE,
) = rows(
    1, 4, 4, 4 * _PULLS,
    4, 1, 1, 1,
    _PULLS, _PULLS, 1, 1, 1, 1, 1,
    4, 1, 3 * 4, 3 * _PULLS, 3, 3, 3, 1,
    _PULLS, 1,
)  # fmt: skip
_PHOTON_PULL, _BEST_PHOTON_PULL = (at + np.uint64(_PHOTON) * LANES for at in (_POINT, _BEST_POINT))
_PHOTON_SHIFT = _SHIFTS + np.uint64(_PHOTON) * VECTOR
_IDLE = -1.0

_stage = kernel(fastmath={"contract"})

Triple: TypeAlias = tuple[float, float, float]


class Fit(NamedTuple):
    """Lepton, neutrino and jets with shape (4, 4, events), which add up to sqrt s at rest.

    With a photon, they fall short of that by its momentum. The harder measured jet comes first.

    A fit that is not `ok` has a chi^2 of 0 and the measured momenta, with the missing momentum as
    the neutrino, all scaled to sqrt s. The jets keep their masses.
    """

    momenta: Floats
    chi2: Floats
    ok: Bools


class _Settings(NamedTuple):
    m_w: float
    w_mass: float
    jet_response: float
    jet_energy: float
    jet_energy_floor: float
    jet_angle: float
    beam_loss: float
    electron_energy: float
    muon_energy: float
    # Its sign is that of the photon's pz.
    photon_energy: float


def fit_kinematics(
    measured: Floats,
    pdgid: Ints,
    sqrt_s: Floats,
    m_w: float,
    resolutions: Resolutions,
    photon: int = 0,
) -> Fit:
    """Fit events whose lepton and two jets have the shape (3, 4, events).

    `photon` is the sign of a lost photon's pz, or 0 for none. A fit that would give it a negative
    energy is not `ok`.
    """
    size = len(pdgid)
    fit = Fit(np.empty((4, 4, size)), np.empty(size), np.empty(size, np.bool_))
    settings = _Settings(m_w, *(getattr(resolutions, name) for name in _Settings._fields[1:]))
    settings = settings._replace(photon_energy=photon * settings.photon_energy)
    seen = read_only_floats(measured)
    _fit_events(
        seen, np.abs(pdgid), np.array(sqrt_s), settings, fit, aligned_zeros(int(_BUFFER_SIZE))
    )
    return fit


@helper
def _get_triple(buffer: Any, at: Offset) -> Triple:
    return buffer[at], buffer[at + LANES], buffer[row(at, 2)]


@helper
def _put_triple(buffer: Floats, at: Offset, values: Triple) -> None:
    buffer[at], buffer[at + LANES], buffer[row(at, 2)] = values


@helper
def _recoil(buffer: Floats, lane: Offset, jets: Momentum) -> tuple[Momentum, float]:
    """The leptonic pair L, and the lepton's energy L^2 / (2 L.u)."""
    pair = (-jets[0], -jets[1], -jets[2], buffer[_SQRT_S + lane] - jets[3])
    return pair, 0.5 * dot(pair, pair) / dot(pair, get(buffer, _DIRECTION + lane))


@helper
def _linearise(buffer: Floats, lane: Offset, m_w: float, w_mass: float) -> None:
    """The residuals of the jets' mass (a), the leptons' (b) and the lepton's energy (c).

    They are NaN where the point is unphysical. A shift d of the jets P changes them by
    P.d / (w_mass m_P), -L.d / (w_mass m_L) and -neutrino.d / (error L.u).
    """
    with_photon, direction = get(buffer, _JETS + lane), get(buffer, _DIRECTION + lane)
    pair, energy = _recoil(buffer, lane, with_photon)
    jets = plus(with_photon, -buffer[_PHOTON_PULL + lane], get(buffer, _PHOTON_SHIFT + lane))
    of_jets, of_pair = math.sqrt(dot(jets, jets)), math.sqrt(dot(pair, pair))
    precision = buffer[_PRECISION + lane]
    a, b = (of_jets - m_w) * (1 / w_mass), (of_pair - m_w) * (1 / w_mass)
    c = (energy - buffer[_MEASURED + lane]) * precision
    c = c if (energy > 0) & (jets[3] > 0) else math.nan
    _put_triple(buffer, _RESIDUALS + lane, (a, b, c))
    buffer[_CHI2 + lane] = a * a + b * b + c * c

    neutrino, at = plus(pair, -energy, direction), _SLOPES + lane
    put(buffer, at, scaled(1 / (w_mass * of_jets), jets))
    put(buffer, at + VECTOR, scaled(-1 / (w_mass * of_pair), pair))
    put(buffer, at + VECTOR + VECTOR, scaled(-precision / dot(pair, direction), neutrino))
    _put_triple(buffer, _DIAGONAL + lane, (1.0, 1.0, 1.0))
    _put_triple(buffer, _OFF_DIAGONAL + lane, (0.0, 0.0, 0.0))


@helper
def _move(buffer: Floats, first: int, count: int) -> None:
    """Take some pulls along the step, and add their shifts to the jets."""
    for lane in range(LANES):
        jets, move = get(buffer, _JETS + lane), buffer[_MOVE + lane]
        for number in range(first, first + count):
            at = row(lane, number)
            buffer[_POINT + at] = pull = buffer[_POINT + at] + move * buffer[_STEP + at]
            jets = plus(jets, pull, get(buffer, row(_SHIFTS, 4 * number) + lane))
        put(buffer, _JETS + lane, jets)


@helper
def _add_pulls(buffer: Floats, first: int, count: int) -> None:
    """Add some pulls' parts to chi^2, to M = 1 + J J^T and to r - J pulls."""
    for lane in range(LANES):
        of_a, of_b = get(buffer, _SLOPES + lane), get(buffer, _SLOPES + VECTOR + lane)
        of_c, chi2 = get(buffer, _SLOPES + VECTOR + VECTOR + lane), buffer[_CHI2 + lane]
        r_a, r_b, r_c = _get_triple(buffer, _RESIDUALS + lane)
        m_aa, m_bb, m_cc = _get_triple(buffer, _DIAGONAL + lane)
        m_ab, m_ac, m_bc = _get_triple(buffer, _OFF_DIAGONAL + lane)
        for number in range(first, first + count):
            pull = buffer[row(_POINT, number) + lane]
            shift = get(buffer, row(_SHIFTS, 4 * number) + lane)
            a = 0.0 if first == _PHOTON else dot(of_a, shift)
            b, c = dot(of_b, shift), dot(of_c, shift)
            _put_triple(buffer, row(_JACOBIAN, 3 * number) + lane, (a, b, c))
            chi2 += pull * pull
            r_a, r_b, r_c = r_a - a * pull, r_b - b * pull, r_c - c * pull
            m_aa, m_bb, m_cc = m_aa + a * a, m_bb + b * b, m_cc + c * c
            m_ab, m_ac, m_bc = m_ab + a * b, m_ac + a * c, m_bc + b * c
        buffer[_CHI2 + lane] = chi2
        _put_triple(buffer, _RESIDUALS + lane, (r_a, r_b, r_c))
        _put_triple(buffer, _DIAGONAL + lane, (m_aa, m_bb, m_cc))
        _put_triple(buffer, _OFF_DIAGONAL + lane, (m_ab, m_ac, m_bc))


@helper
def _solve(buffer: Floats, lane: Offset) -> None:
    """Replace r by M^-1 r. Gaussian elimination needs no pivots for a positive matrix."""
    r_a, r_b, r_c = _get_triple(buffer, _RESIDUALS + lane)
    m_aa, m_bb, m_cc = _get_triple(buffer, _DIAGONAL + lane)
    m_ab, m_ac, m_bc = _get_triple(buffer, _OFF_DIAGONAL + lane)
    per_aa = 1 / m_aa
    ab, ac = m_ab * per_aa, m_ac * per_aa
    per_bb, m_bc, r_b = 1 / (m_bb - ab * m_ab), m_bc - ab * m_ac, r_b - ab * r_a
    bc = m_bc * per_bb
    y_c = (r_c - ac * r_a - bc * r_b) / (m_cc - ac * m_ac - bc * m_bc)
    y_b = r_b * per_bb - bc * y_c
    _put_triple(buffer, _RESIDUALS + lane, (r_a * per_aa - ab * y_b - ac * y_c, y_b, y_c))


@helper
def _aim(buffer: Floats, first: int, count: int) -> None:
    """Where the point is good, set some pulls' next step and add to what it promises."""
    for lane in range(LANES):
        y_a, y_b, y_c = _get_triple(buffer, _RESIDUALS + lane)
        is_good, gain = buffer[_IS_GOOD + lane] != 0, 0.0
        for number in range(first, first + count):
            at = row(lane, number)
            a, b, c = _get_triple(buffer, row(_JACOBIAN, 3 * number) + lane)
            new, old = -buffer[_POINT + at] - y_a * a - y_b * b - y_c * c, buffer[_STEP + at]
            buffer[_STEP + at], gain = new if is_good else old, gain + new * new
        buffer[_PROMISED_GAIN + lane] += gain if is_good else 0.0


@_stage
def _try_points(buffer: Floats, m_w: float, w_mass: float, has_photon: bool) -> None:
    """Move each lane along its step. Where the new point is good, find the next step.

    With the Jacobian J of the residuals r, a Gauss-Newton step leads to the pulls -J^T y, where
    M y = r - J pulls and M = 1 + J J^T. It promises to gain its squared length.

    The pulls go a jet at a time: a loop over so few is unrolled, and its sums stay in registers.
    """
    for at in range(VECTOR):
        buffer[_JETS + at] = buffer[_FIRST + at] + buffer[_SECOND + at]
    _move(buffer, 0, _PER_JET)
    _move(buffer, _PER_JET, _PER_JET)
    if has_photon:
        _move(buffer, _PHOTON, 1)
    for lane in range(LANES):
        _linearise(buffer, lane, m_w, w_mass)
    _add_pulls(buffer, 0, _PER_JET)
    _add_pulls(buffer, _PER_JET, _PER_JET)
    if has_photon:
        _add_pulls(buffer, _PHOTON, 1)
    for lane in range(LANES):
        _solve(buffer, lane)
        share, gain = buffer[_SHARE + lane], buffer[_PROMISED_GAIN + lane]
        chi2, last = buffer[_CHI2 + lane], buffer[_LAST_CHI2 + lane]
        is_good = chi2 <= last - _LEAST_GAIN * share * gain
        buffer[_IS_GOOD + lane] = 1.0 if is_good else 0.0
        buffer[_STEPS_TAKEN + lane] += 1.0 if is_good else 0.0
        buffer[_LAST_CHI2 + lane] = chi2 if is_good else last
        buffer[_PROMISED_GAIN + lane] = 0.0 if is_good else gain
        buffer[_SHARE + lane] = 1.0 if is_good else 0.5 * share
        buffer[_MOVE + lane] = 1.0 if is_good else -0.5 * share
    _aim(buffer, 0, _PER_JET)
    _aim(buffer, _PER_JET, _PER_JET)
    if has_photon:
        _aim(buffer, _PHOTON, 1)


@helper
def _seen(seen: Floats, particle: int, event: Offset) -> Momentum:
    p = seen[particle]
    return p[0, event], p[1, event], p[2, event], p[3, event]


@_stage
def _begin(buffer: Floats, lane: Offset, seen: Floats, flavour: int, settings: _Settings) -> None:
    """Put an event into a lane: its jets corrected for the response, and their changes by pull."""
    event, swapped = np.uint64(buffer[_NUMBER + lane]), False
    # The harder jet comes first, so that not even rounding depends on the jets' order.
    for part in range(4):
        one, other = seen[1, part, event], seen[2, part, event]
        swapped = (one < other) | (swapped & (one == other))
    for which in range(2):
        p = _seen(seen, 1 + (which ^ swapped), event)
        size = length(p)
        jet = scaled(1 / settings.jet_response, (p[0], p[1], p[2], max(p[3], size)))
        loss = settings.beam_loss * (p[2] / size) ** _FORWARD_POWER
        relative = max(settings.jet_energy / math.sqrt(jet[3]), settings.jet_energy_floor)
        across = settings.jet_angle * size / settings.jet_response
        polar, azimuthal = normals(p)
        at = row(_SHIFTS, 4 * _PER_JET * which) + lane
        put(buffer, row(_FIRST, 4 * which) + lane, jet)
        put(buffer, row(at, 4 * _ENERGY), scaled(relative, jet))
        put(buffer, row(at, 4 * _POLAR), scaled(across, polar))
        put(buffer, row(at, 4 * _AZIMUTH), scaled(across, azimuthal))
        put(buffer, row(at, 4 * _BEAM_LOSS), (0.0, 0.0, math.copysign(loss, p[2]), loss))

    photon = settings.photon_energy * buffer[_SQRT_S + lane]
    put(buffer, _PHOTON_SHIFT + lane, (0.0, 0.0, photon, abs(photon)))
    lepton = _seen(seen, 0, event)
    size = length(lepton)
    error = settings.electron_energy if flavour == 11 else settings.muon_energy
    put(buffer, _DIRECTION + lane, (lepton[0] / size, lepton[1] / size, lepton[2] / size, 1.0))
    # A tau's energy serves only if the fit fails.
    buffer[_MEASURED + lane] = buffer[_SQRT_S + lane] / 4 if flavour == 15 else size
    buffer[_PRECISION + lane] = 0.0 if flavour == 15 else 1 / (error * size)
    buffer[_BEST_CHI2 + lane] = math.inf


@_stage
def _start(buffer: Floats, lane: Offset, m_w: float) -> None:
    """Set a lane to its first point, which is good if it is physical."""
    jets = plus(get(buffer, _FIRST + lane), 1.0, get(buffer, _SECOND + lane))
    shrink = min(1.0, _MOST_AT_START * buffer[_SQRT_S + lane] / (jets[3] + length(jets))) - 1
    for number in range(_PULLS):
        buffer[row(_POINT, number) + lane] = buffer[row(_STEP, number) + lane] = 0.0
    per_photon = get(buffer, _PHOTON_SHIFT + lane)
    if per_photon[3] > 0:
        # A photon starts where it leaves the leptons m_W. From 0, a hard one may miss the minimum.
        pair = _recoil(buffer, lane, jets)[0]
        excess, slope = dot(pair, pair) - m_w * m_w, 2 * dot(pair, per_photon)
        if excess > 0 and slope > 0:
            buffer[_PHOTON_PULL + lane], shrink = excess / slope, 0.0
    for which in range(2):
        number, energy = which * _PER_JET + _ENERGY, buffer[row(_FIRST, 4 * which + 3) + lane]
        per_pull = buffer[row(_SHIFTS, 4 * number + 3) + lane]
        buffer[row(_POINT, number) + lane] = shrink * energy / per_pull
    buffer[_LAST_CHI2 + lane], buffer[_PROMISED_GAIN + lane] = math.inf, 1.0
    buffer[_SHARE + lane] = buffer[_MOVE + lane] = buffer[_STEPS_TAKEN + lane] = 0.0


@_stage
def _keep_if_better(buffer: Floats, lane: Offset, is_tau: bool) -> None:
    """Weigh a lane's minimum against the best so far."""
    chi2, is_possible = buffer[_LAST_CHI2 + lane], True
    if buffer[_PRECISION + lane] == 0 and not is_tau:
        chi2 += TAU_PENALTY
        is_possible = _recoil(buffer, lane, get(buffer, _JETS + lane))[1] > buffer[_MEASURED + lane]
    if is_possible & (buffer[_PHOTON_PULL + lane] >= 0) and chi2 < buffer[_BEST_CHI2 + lane]:
        buffer[_BEST_CHI2 + lane] = chi2
        for number in range(_PULLS):
            buffer[row(_BEST_POINT, number) + lane] = buffer[row(_POINT, number) + lane]


@helper
def _fitted_jet(buffer: Floats, lane: Offset, which: int) -> Momentum:
    jet = get(buffer, row(_FIRST, 4 * which) + lane)
    for number in range(which * _PER_JET, (which + 1) * _PER_JET):
        pull = buffer[row(_BEST_POINT, number) + lane]
        jet = plus(jet, pull, get(buffer, row(_SHIFTS, 4 * number) + lane))
    return jet


@_stage
def _end(buffer: Floats, lane: Offset, fit: Fit) -> None:
    """Write out a lane's event."""
    event, chi2 = np.uint64(buffer[_NUMBER + lane]), buffer[_BEST_CHI2 + lane]
    first, second = _fitted_jet(buffer, lane, 0), _fitted_jet(buffer, lane, 1)
    fit.ok[event] = ok = chi2 < math.inf and min(first[3], second[3]) > 0
    fit.chi2[event] = chi2 if ok else 0.0
    if not ok:
        first, second = get(buffer, _FIRST + lane), get(buffer, _SECOND + lane)
    jets, direction = plus(first, 1.0, second), get(buffer, _DIRECTION + lane)
    jets = plus(jets, buffer[_BEST_PHOTON_PULL + lane], get(buffer, _PHOTON_SHIFT + lane))
    energy = _recoil(buffer, lane, jets)[1] if ok else buffer[_MEASURED + lane]
    visible = plus(jets, energy, direction)
    missing = (-visible[0], -visible[1], -visible[2], length(visible))
    scale, out = buffer[_SQRT_S + lane] / (visible[3] + missing[3]), fit.momenta
    for part in range(4):
        out[0, part, event] = scale * energy * direction[part]
        out[1, part, event] = scale * missing[part]
        out[2, part, event], out[3, part, event] = scale * first[part], scale * second[part]


@kernel(calls=(get,), unrolls=True)
def _fit_events(
    seen: Floats, flavour: Ints, sqrt_s: Floats, settings: _Settings, fit: Fit, buffer: Floats
) -> None:
    for lane in range(LANES):
        buffer[_NUMBER + lane] = _IDLE
    begun = ended = 0
    while ended < len(flavour):
        for lane in range(LANES):
            event = int(buffer[_NUMBER + lane])
            is_tau_next = False
            if event != _IDLE:
                has_converged = buffer[_PROMISED_GAIN + lane] < _TOLERANCE
                is_stuck = buffer[_SHARE + lane] <= 0.5**_HALVINGS
                if not (has_converged | is_stuck | (buffer[_STEPS_TAKEN + lane] >= _ITERATIONS)):
                    continue
                if has_converged:
                    _keep_if_better(buffer, lane, flavour[event] == 15)
                is_prompt = buffer[_PRECISION + lane] != 0
                is_tau_next = is_prompt and buffer[_BEST_CHI2 + lane] > TAU_PENALTY
                if not is_tau_next:
                    _end(buffer, lane, fit)
                    buffer[_NUMBER + lane], ended = _IDLE, ended + 1
            if is_tau_next:
                buffer[_PRECISION + lane] = 0.0
            elif begun < len(flavour):
                buffer[_NUMBER + lane], buffer[_SQRT_S + lane] = begun, sqrt_s[begun]
                _begin(buffer, lane, seen, flavour[begun], settings)
                begun += 1
            else:
                continue
            _start(buffer, lane, settings.m_w)
        _try_points(buffer, settings.m_w, settings.w_mass, settings.photon_energy != 0)
