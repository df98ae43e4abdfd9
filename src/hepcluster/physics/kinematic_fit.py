"""The constrained fit of a lepton, two jets and an unseen neutrino, compiled.

Each jet's four-momentum moves linearly with four pulls: its energy, two angles, and a loss along
the beam. Conservation then fixes the rest exactly: the leptonic pair is L = (0, 0, 0, sqrt s) minus
the jets, and a massless lepton along u = (direction, 1) leaves a massless neutrino only with the
energy L^2 / (2 L.u). What is left is least squares without constraints, solved by Gauss-Newton:

    chi^2 = sum pulls^2 + sum_pairs ((mass - m_W) / w_mass)^2 + ((energy - measured) / error)^2

A tau has no last term. For an electron or a muon with less than the fitted energy it is at most
`TAU_PENALTY`, since that one may come from a tau's decay.

A photon along one beam is a ninth pull, which takes (0, 0, +-k, k) from L, with k >= 0.

The eight pulls of the jets are never formed. The residuals depend only on the jets' sum, so every
step leads to pulls s.Y, where s is a pull's shift of its jet and Y is one four-vector. They shift
the sum by C Y, with the covariance C = sum of s s^T, and their squares add up to Y.C Y. Only the
start has other pulls, which shrink both jets by one factor.

`LANES` events are fitted side by side in one flat buffer, so that the loops over them vectorise.
Each round tries one point in every lane, and a lane that is done takes the next event. An event's
result does not depend on its neighbours.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints, aligned_zeros, read_only_floats
from hepcluster._support.kernels import kernel, square
from hepcluster.physics.lanes import (
    LANES,
    Momentum,
    Offset,
    dot,
    get,
    helper,
    length,
    momentum_of,
    plus,
    put,
    row,
    rows,
    scaled,
)
from hepcluster.physics.resolutions import Resolutions

TAU_PENALTY = 4.0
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
    # The event: its number, the jets before the fit, and the variances of each one's relative
    # energy and of its loss.
    _NUMBER, _JETS, _VARIANCES,
    # The jets' sum, its covariance by rows from the diagonal on, and chi^2 for a shrink of 1.
    _SUM, _COVARIANCE, _STIFFNESS,
    # The lepton's u and energy, and 1 / that energy's error, which is 0 in a fit as a tau.
    _DIRECTION, _MEASURED, _PRECISION, _SQRT_S,
    # The point that is tried, which is a share of the step away from the last good one.
    _POINT, _STEP, _SHARE, _MOVE, _LAST_CHI2, _PROMISED_GAIN, _STEPS_TAKEN,
    # What a round finds there: see `_try_points`.
    _CHI2, _RESIDUALS, _SLOPES, _SPREADS, _OF_PHOTON,
    # The best fit so far.
    _BEST_POINT, _BEST_CHI2,
    _BUFFER_SIZE,
) = rows(
    1, 2 * 4, 2 * 2,
    4, 10, 1,
    4, 1, 1, 1,
    10, 10, 1, 1, 1, 1, 1,
    1, 3, 3 * 4, 3 * 4, 2,
    10, 1,
)  # fmt: skip
# A point or a step is Y, the whole shift of the jets' sum, their shrink, and the photon's pull.
_Y, _SHIFT, _SHRINK, _PHOTON, _POINT_SIZE = rows(4, 4, 1, 1)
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
    seen, codes, energies = map(read_only_floats, (measured, pdgid, sqrt_s))
    _fit_events(seen, codes, energies, settings, fit, aligned_zeros(int(_BUFFER_SIZE)))
    return fit


@helper
def _get_triple(buffer: Any, at: Offset) -> Triple:
    return buffer[at], buffer[at + LANES], buffer[row(at, 2)]


@helper
def _put_triple(buffer: Floats, at: Offset, values: Triple) -> None:
    buffer[at], buffer[at + LANES], buffer[row(at, 2)] = values


@helper
def _photon(buffer: Floats, lane: Offset, settings: _Settings) -> Momentum:
    """The photon's momentum for a pull of 1."""
    along = settings.photon_energy * buffer[_SQRT_S + lane]
    return 0.0, 0.0, along, abs(along)


@helper
def _recoil(buffer: Floats, lane: Offset, jets: Momentum) -> tuple[Momentum, float]:
    """The leptonic pair L, and the lepton's energy L^2 / (2 L.u)."""
    pair = (-jets[0], -jets[1], -jets[2], buffer[_SQRT_S + lane] - jets[3])
    return pair, 0.5 * dot(pair, pair) / dot(pair, get(buffer, _DIRECTION + lane))


@helper
def _jets_at_point(buffer: Floats, lane: Offset, settings: _Settings) -> tuple[Momentum, Momentum]:
    """The jets' sum, without the photon and with it."""
    at = _POINT + lane
    jets = plus(get(buffer, _SUM + lane), 1.0, get(buffer, _SHIFT + at))
    return jets, plus(jets, buffer[_PHOTON + at], _photon(buffer, lane, settings))


@helper
def _squared_pulls(
    buffer: Floats, lane: Offset, y: Momentum, shift: Momentum, shrink: float, photon: float
) -> float:
    """The sum of the nine squares, for a point or a step."""
    of_shrink = shrink * buffer[_STIFFNESS + lane] + dot(get(buffer, _SUM + lane), y)
    return float(shrink * of_shrink + dot(shift, y) + photon * photon)


@helper
def _move(buffer: Floats, lane: Offset) -> None:
    at, step, move = _POINT + lane, _STEP + lane, buffer[_MOVE + lane]
    put(buffer, _Y + at, plus(get(buffer, _Y + at), move, get(buffer, _Y + step)))
    put(buffer, _SHIFT + at, plus(get(buffer, _SHIFT + at), move, get(buffer, _SHIFT + step)))
    buffer[_SHRINK + at] += move * buffer[_SHRINK + step]
    buffer[_PHOTON + at] += move * buffer[_PHOTON + step]


@helper
def _linearise(buffer: Floats, lane: Offset, settings: _Settings) -> None:
    """The residuals of the jets' mass (a), the leptons' (b) and the lepton's energy (c).

    They are NaN where the point is unphysical. A shift d of the jets P changes them by
    P.d / (w_mass m_P), -L.d / (w_mass m_L) and -neutrino.d / (error L.u).
    """
    jets, with_photon = _jets_at_point(buffer, lane, settings)
    pair, energy = _recoil(buffer, lane, with_photon)
    of_jets, of_pair = math.sqrt(dot(jets, jets)), math.sqrt(dot(pair, pair))
    precision, per_width = buffer[_PRECISION + lane], 1 / settings.w_mass
    a, b = (of_jets - settings.m_w) * per_width, (of_pair - settings.m_w) * per_width
    c = (energy - buffer[_MEASURED + lane]) * precision
    _put_triple(buffer, _RESIDUALS + lane, (a, b, c if (energy > 0) & (jets[3] > 0) else math.nan))
    direction, at = get(buffer, _DIRECTION + lane), _SLOPES + lane
    neutrino = plus(pair, -energy, direction)
    put(buffer, at, scaled(per_width / of_jets, jets))
    put(buffer, row(at, 4), scaled(-per_width / of_pair, pair))
    put(buffer, row(at, 8), scaled(-precision / dot(pair, direction), neutrino))


@helper
def _spread(buffer: Any, lane: Offset, y: Momentum) -> Momentum:
    """C Y."""
    at = _COVARIANCE + lane
    (xx, xy, xz, xe), (yy, yz, ye, zz) = get(buffer, at), get(buffer, row(at, 4))
    ze, ee = buffer[row(at, 8)], buffer[row(at, 9)]
    return (
        dot((xx, xy, xz, xe), y),
        dot((xy, yy, yz, ye), y),
        dot((xz, yz, zz, ze), y),
        dot((xe, ye, ze, ee), y),
    )


@helper
def _three(buffer: Floats, at: Offset) -> tuple[Momentum, Momentum, Momentum]:
    return get(buffer, at), get(buffer, row(at, 4)), get(buffer, row(at, 8))


@helper
def _solve(buffer: Floats, lane: Offset, settings: _Settings) -> None:
    """Find chi^2, and replace r by M^-1 (r - J pulls). A positive matrix needs no pivots."""
    of_a, of_b, of_c = _three(buffer, _SLOPES + lane)
    by_a, by_b, by_c = _three(buffer, _SPREADS + lane)
    at, photon = _POINT + lane, _photon(buffer, lane, settings)
    y, shift, pull = get(buffer, _Y + at), get(buffer, _SHIFT + at), buffer[_PHOTON + at]
    a, b, c = _get_triple(buffer, _RESIDUALS + lane)
    pulls = _squared_pulls(buffer, lane, y, shift, buffer[_SHRINK + at], pull)
    buffer[_CHI2 + lane] = a * a + b * b + c * c + pulls

    # The photon leaves the jets' mass alone.
    k_b = buffer[_OF_PHOTON + lane] = dot(of_b, photon)
    k_c = buffer[_OF_PHOTON + LANES + lane] = dot(of_c, photon)
    a -= dot(of_a, shift)
    b -= dot(of_b, shift) + k_b * pull
    c -= dot(of_c, shift) + k_c * pull
    m_ab, m_ac, m_bc = dot(of_a, by_b), dot(of_a, by_c), dot(of_b, by_c) + k_b * k_c
    m_bb, m_cc = 1 + dot(of_b, by_b) + k_b * k_b, 1 + dot(of_c, by_c) + k_c * k_c

    per_aa = 1 / (1 + dot(of_a, by_a))
    ab, ac = m_ab * per_aa, m_ac * per_aa
    per_bb, m_bc, b = 1 / (m_bb - ab * m_ab), m_bc - ab * m_ac, b - ab * a
    bc = m_bc * per_bb
    z_c = (c - ac * a - bc * b) / (m_cc - ac * m_ac - bc * m_bc)
    z_b = b * per_bb - bc * z_c
    _put_triple(buffer, _RESIDUALS + lane, (a * per_aa - ab * z_b - ac * z_c, z_b, z_c))


@helper
def _towards(buffer: Floats, three: Offset, z: Triple, start: Offset) -> Momentum:
    """From a four-vector to minus the sum of z times three others."""
    a, b, c = _three(buffer, three)
    return plus(plus(plus(scaled(-1.0, get(buffer, start)), -z[0], a), -z[1], b), -z[2], c)


@helper
def _put_if(wanted: bool, buffer: Floats, at: Offset, p: Momentum) -> None:
    """Without a branch."""
    x, y, z, e = get(buffer, at)
    new = p[0] if wanted else x, p[1] if wanted else y, p[2] if wanted else z, p[3] if wanted else e
    put(buffer, at, new)


@helper
def _aim(buffer: Floats, lane: Offset) -> None:
    """From a good point, set the next step. From any other, go half of the way back."""
    share, gain = buffer[_SHARE + lane], buffer[_PROMISED_GAIN + lane]
    chi2, last = buffer[_CHI2 + lane], buffer[_LAST_CHI2 + lane]
    is_good = chi2 <= last - _LEAST_GAIN * share * gain

    z, at, step = _get_triple(buffer, _RESIDUALS + lane), _POINT + lane, _STEP + lane
    y = _towards(buffer, _SLOPES + lane, z, _Y + at)
    shift = _towards(buffer, _SPREADS + lane, z, _SHIFT + at)
    photon = z[1] * buffer[_OF_PHOTON + lane] + z[2] * buffer[_OF_PHOTON + LANES + lane]
    shrink, photon = -buffer[_SHRINK + at], -buffer[_PHOTON + at] - photon
    promised = _squared_pulls(buffer, lane, y, shift, shrink, photon)
    old_shrink, old_photon = buffer[_SHRINK + step], buffer[_PHOTON + step]
    _put_if(is_good, buffer, _Y + step, y)
    _put_if(is_good, buffer, _SHIFT + step, shift)
    buffer[_SHRINK + step] = shrink if is_good else old_shrink
    buffer[_PHOTON + step] = photon if is_good else old_photon
    buffer[_PROMISED_GAIN + lane] = promised if is_good else gain
    buffer[_STEPS_TAKEN + lane] += 1.0 if is_good else 0.0
    buffer[_LAST_CHI2 + lane] = chi2 if is_good else last
    buffer[_SHARE + lane] = 1.0 if is_good else 0.5 * share
    buffer[_MOVE + lane] = 1.0 if is_good else -0.5 * share


@_stage
def _try_points(buffer: Floats, settings: _Settings) -> None:
    """Move each lane along its step. Where the new point is good, find the next step.

    With the Jacobian J of the residuals r, a Gauss-Newton step leads to the pulls -J^T z, where
    M z = r - J pulls and M = 1 + J J^T. It promises to gain its squared length. So Y is minus the
    sum of z times the residuals' slopes, and J J^T holds the slopes' products through C.
    """
    for lane in range(LANES):
        _move(buffer, lane)
    for lane in range(LANES):
        _linearise(buffer, lane, settings)
    for lane in range(LANES):
        of_a, of_b, of_c = _three(buffer, _SLOPES + lane)
        put(buffer, _SPREADS + lane, _spread(buffer, lane, of_a))
        put(buffer, row(_SPREADS, 4) + lane, _spread(buffer, lane, of_b))
        put(buffer, row(_SPREADS, 8) + lane, _spread(buffer, lane, of_c))
    for lane in range(LANES):
        _solve(buffer, lane, settings)
    for lane in range(LANES):
        _aim(buffer, lane)


@helper
def _add_jet(buffer: Floats, lane: Offset, which: int, p: Momentum, settings: _Settings) -> None:
    """Correct a jet for the response, and add it to the sum and the covariance.

    Its two angles together have the covariance jet_angle^2 (|p|^2 - p p^T), across the jet.
    """
    x, y, z, e = jet = scaled(1 / settings.jet_response, (p[0], p[1], p[2], max(p[3], length(p))))
    size2, angle = x * x + y * y + z * z, square(settings.jet_angle)
    energy = max(square(settings.jet_energy) / e, square(settings.jet_energy_floor))
    loss = square(settings.beam_loss) * (z * z / size2) ** _FORWARD_POWER
    put(buffer, row(_JETS, 4 * which) + lane, jet)
    at = row(_VARIANCES, 2 * which) + lane
    buffer[at], buffer[at + LANES] = energy, loss
    buffer[_STIFFNESS + lane] += 1 / energy
    put(buffer, _SUM + lane, plus(get(buffer, _SUM + lane), 1.0, jet))

    along, across, at = energy - angle, angle * size2, _COVARIANCE + lane
    of_x = along * x * x + across, along * x * y, along * x * z, energy * x * e
    of_y = along * y * y + across, along * y * z, energy * y * e, along * z * z + across + loss
    put(buffer, at, plus(get(buffer, at), 1.0, of_x))
    put(buffer, row(at, 4), plus(get(buffer, row(at, 4)), 1.0, of_y))
    buffer[row(at, 8)] += energy * z * e + math.copysign(loss, z)
    buffer[row(at, 9)] += energy * e * e + loss


@_stage
def _begin(buffer: Floats, lane: Offset, seen: Floats, flavour: float, settings: _Settings) -> None:
    """Put an event into a lane."""
    event, swapped = np.uint64(buffer[_NUMBER + lane]), False
    # The harder jet comes first, so that not even rounding depends on the jets' order.
    for part in range(4):
        one, other = seen[1, part, event], seen[2, part, event]
        swapped = (one < other) | (swapped & (one == other))
    for at in range(_SUM, _DIRECTION, LANES):
        buffer[at + lane] = 0.0
    for which in range(2):
        _add_jet(buffer, lane, which, momentum_of(seen, 1 + (which ^ swapped), event), settings)

    lepton = momentum_of(seen, 0, event)
    size = length(lepton)
    x, y, z, _ = scaled(1 / size, lepton)
    error = settings.electron_energy if flavour == 11 else settings.muon_energy
    put(buffer, _DIRECTION + lane, (x, y, z, 1.0))
    # A tau's energy serves only if the fit fails.
    buffer[_MEASURED + lane] = buffer[_SQRT_S + lane] / 4 if flavour == 15 else size
    buffer[_PRECISION + lane] = 0.0 if flavour == 15 else 1 / (error * size)
    buffer[_BEST_CHI2 + lane] = math.inf


@_stage
def _start(buffer: Floats, lane: Offset, settings: _Settings) -> None:
    """Set a lane to its first point, which is good if it is physical."""
    jets, per_photon = get(buffer, _SUM + lane), _photon(buffer, lane, settings)
    shrink = min(1.0, _MOST_AT_START * buffer[_SQRT_S + lane] / (jets[3] + length(jets))) - 1
    for at in range(_POINT, _SHARE, LANES):
        buffer[at + lane] = 0.0
    if per_photon[3] > 0:
        # A photon starts where it leaves the leptons m_W. From 0, a hard one may miss the minimum.
        pair = _recoil(buffer, lane, jets)[0]
        excess, slope = dot(pair, pair) - square(settings.m_w), 2 * dot(pair, per_photon)
        if excess > 0 and slope > 0:
            buffer[_POINT + _PHOTON + lane], shrink = excess / slope, 0.0
    buffer[_POINT + _SHRINK + lane] = shrink
    put(buffer, _POINT + _SHIFT + lane, scaled(shrink, jets))
    buffer[_LAST_CHI2 + lane], buffer[_PROMISED_GAIN + lane] = math.inf, 1.0
    buffer[_SHARE + lane] = buffer[_MOVE + lane] = buffer[_STEPS_TAKEN + lane] = 0.0


@_stage
def _keep_if_better(buffer: Floats, lane: Offset, is_tau: bool, settings: _Settings) -> None:
    """Weigh a lane's minimum against the best so far."""
    chi2, is_possible = buffer[_LAST_CHI2 + lane], buffer[_POINT + _PHOTON + lane] >= 0
    if buffer[_PRECISION + lane] == 0 and not is_tau:
        chi2 += TAU_PENALTY
        energy = _recoil(buffer, lane, _jets_at_point(buffer, lane, settings)[1])[1]
        is_possible &= energy > buffer[_MEASURED + lane]
    if is_possible and chi2 < buffer[_BEST_CHI2 + lane]:
        buffer[_BEST_CHI2 + lane] = chi2
        for at in range(np.uint64(0), _POINT_SIZE, LANES):
            buffer[_BEST_POINT + at + lane] = buffer[_POINT + at + lane]


@helper
def _fitted_jet(buffer: Floats, lane: Offset, which: int, settings: _Settings) -> Momentum:
    """The shrunk jet, plus its own covariance times Y."""
    jet, y = get(buffer, row(_JETS, 4 * which) + lane), get(buffer, _BEST_POINT + _Y + lane)
    at, angle = row(_VARIANCES, 2 * which) + lane, square(settings.jet_angle)
    beam, p = (0.0, 0.0, math.copysign(1.0, jet[2]), 1.0), (jet[0], jet[1], jet[2], 0.0)
    factor = 1 + buffer[_BEST_POINT + _SHRINK + lane] + buffer[at] * dot(jet, y)
    moved = plus(scaled(factor, jet), buffer[at + LANES] * dot(beam, y), beam)
    return plus(plus(moved, angle * dot(p, p), (y[0], y[1], y[2], 0.0)), -angle * dot(p, y), p)


@_stage
def _end(buffer: Floats, lane: Offset, settings: _Settings, fit: Fit) -> None:
    """Write out a lane's event."""
    event, chi2 = np.uint64(buffer[_NUMBER + lane]), buffer[_BEST_CHI2 + lane]
    first, second = _fitted_jet(buffer, lane, 0, settings), _fitted_jet(buffer, lane, 1, settings)
    fit.ok[event] = ok = chi2 < math.inf and min(first[3], second[3]) > 0
    fit.chi2[event] = chi2 if ok else 0.0
    if not ok:
        first, second = get(buffer, _JETS + lane), get(buffer, row(_JETS, 4) + lane)
    jets, direction = plus(first, 1.0, second), get(buffer, _DIRECTION + lane)
    pull = buffer[_BEST_POINT + _PHOTON + lane] if ok else 0.0
    jets = plus(jets, pull, _photon(buffer, lane, settings))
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
    seen: Floats, codes: Floats, sqrt_s: Floats, settings: _Settings, fit: Fit, buffer: Floats
) -> None:
    for lane in range(LANES):
        buffer[_NUMBER + lane] = _IDLE
    begun = ended = 0
    while ended < len(codes):
        for lane in range(LANES):
            event = int(buffer[_NUMBER + lane])
            is_tau_next = False
            if event != _IDLE:
                has_converged = buffer[_PROMISED_GAIN + lane] < _TOLERANCE
                is_stuck = buffer[_SHARE + lane] <= 0.5**_HALVINGS
                if not (has_converged | is_stuck | (buffer[_STEPS_TAKEN + lane] >= _ITERATIONS)):
                    continue
                if has_converged:
                    _keep_if_better(buffer, lane, abs(codes[event]) == 15, settings)
                is_prompt = buffer[_PRECISION + lane] != 0
                is_tau_next = is_prompt and buffer[_BEST_CHI2 + lane] > TAU_PENALTY
                if not is_tau_next:
                    _end(buffer, lane, settings, fit)
                    buffer[_NUMBER + lane], ended = _IDLE, ended + 1
            if is_tau_next:
                buffer[_PRECISION + lane] = 0.0
            elif begun < len(codes):
                buffer[_NUMBER + lane], buffer[_SQRT_S + lane] = begun, sqrt_s[begun]
                _begin(buffer, lane, seen, abs(codes[begun]), settings)
                begun += 1
            else:
                continue
            _start(buffer, lane, settings)
        _try_points(buffer, settings)
