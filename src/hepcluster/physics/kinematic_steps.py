"""The steps of the kinematic fit, by Gauss-Newton.

The eight pulls of the jets are never formed. The residuals depend only on the jets' sum, so every
step leads to pulls s.Y, where s is a pull's shift of its jet and Y is one four-vector. They shift
the sum by C Y, with the covariance C = sum of s s^T, and their squares add up to Y.C Y. Only the
start has other pulls, which shrink both jets by one factor.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.physics.kinematic_layout import (
    BEST_CHI2,
    BEST_POINT,
    COVARIANCE,
    DIRECTION,
    IN_BOTH,
    MEASURED,
    NOTHING,
    PHOTON,
    POINT,
    PRECISION,
    SHIFT,
    SHRINK,
    STIFFNESS,
    SUM,
    TILE_SIZE,
    Settings,
    Y,
    recoil,
    stage,
    unit_photon,
)
from hepcluster.physics.lanes import (
    LANES,
    VECTOR,
    Momentum,
    Offset,
    dot,
    either,
    get,
    helper,
    plus,
    put,
    row,
    rows,
    scaled,
)

TAU_PENALTY = 4.0
_ITERATIONS, _LEAST_SHARE = 100, 0.5**30
# The squared length of a step in the pulls, below which the fit has converged.
_TOLERANCE = 1e-8
# The share of its promised gain that a step must deliver. It stops steps that swing to and fro.
_LEAST_GAIN = 0.5
_IDLE = -1.0

(
    _,
    # The buffer has the event's place among the tiles. Its point is a share of the step away from
    # the last good one.
    _PLACE, _STEP, _SHARE, _MOVE, _LAST_CHI2, _PROMISED_GAIN, _STEPS_TAKEN,
    # What a round finds there: see `_try_points`.
    _CHI2, _ENERGY, _RESIDUALS, _SLOPES, _SPREADS, _OF_PHOTON,
    # A list of the lanes that are done.
    _DONE,
    BUFFER_SIZE,
) = rows(IN_BOTH // LANES, 1, 10, 1, 1, 1, 1, 1, 1, 1, 3, 3 * 4, 3 * 4, 2, 1)  # fmt: skip

Triple: TypeAlias = tuple[float, float, float]


@helper
def _get_triple(buffer: Any, at: Offset) -> Triple:
    return buffer[at], buffer[at + LANES], buffer[row(at, 2)]


@helper
def _put_triple(buffer: Floats, at: Offset, values: Triple) -> None:
    buffer[at], buffer[at + LANES], buffer[row(at, 2)] = values


@helper
def _jets_at_point(buffer: Floats, lane: Offset, settings: Settings) -> tuple[Momentum, Momentum]:
    """The jets' sum, without the photon and with it."""
    at = POINT + lane
    jets = plus(get(buffer, SUM + lane), 1.0, get(buffer, SHIFT + at))
    return jets, plus(jets, buffer[PHOTON + at], unit_photon(buffer, lane, settings))


@helper
def _squared_pulls(
    buffer: Floats, lane: Offset, y: Momentum, shift: Momentum, shrink: float, photon: float
) -> float:
    """The sum of the nine squares, for a point or a step."""
    of_shrink = shrink * buffer[STIFFNESS + lane] + dot(get(buffer, SUM + lane), y)
    return float(shrink * of_shrink + dot(shift, y) + photon * photon)


@helper
def _move(buffer: Floats, lane: Offset) -> None:
    at, step, move = POINT + lane, _STEP + lane, buffer[_MOVE + lane]
    put(buffer, Y + at, plus(get(buffer, Y + at), move, get(buffer, Y + step)))
    put(buffer, SHIFT + at, plus(get(buffer, SHIFT + at), move, get(buffer, SHIFT + step)))
    buffer[SHRINK + at] += move * buffer[SHRINK + step]
    buffer[PHOTON + at] += move * buffer[PHOTON + step]


@helper
def _linearise(buffer: Floats, lane: Offset, settings: Settings) -> None:
    """The residuals of the jets' mass (a), the leptons' (b) and the lepton's energy (c).

    They are NaN where the point is unphysical. A shift d of the jets P changes them by
    P.d / (w_mass m_P), -L.d / (w_mass m_L) and -neutrino.d / (error L.u).
    """
    jets, with_photon = _jets_at_point(buffer, lane, settings)
    pair, energy = recoil(buffer, lane, with_photon)
    of_jets, of_pair = math.sqrt(dot(jets, jets)), math.sqrt(dot(pair, pair))
    precision, per_width = buffer[PRECISION + lane], 1 / settings.w_mass
    a, b = (of_jets - settings.m_w) * per_width, (of_pair - settings.m_w) * per_width
    c, buffer[_ENERGY + lane] = (energy - buffer[MEASURED + lane]) * precision, energy
    _put_triple(buffer, _RESIDUALS + lane, (a, b, c if (energy > 0) & (jets[3] > 0) else math.nan))
    direction, at = get(buffer, DIRECTION + lane), _SLOPES + lane
    neutrino = plus(pair, -energy, direction)
    put(buffer, at, scaled(per_width / of_jets, jets))
    put(buffer, row(at, 4), scaled(-per_width / of_pair, pair))
    put(buffer, row(at, 8), scaled(-precision / dot(pair, direction), neutrino))


@helper
def _spread(buffer: Any, lane: Offset, y: Momentum) -> Momentum:
    """C Y."""
    at = COVARIANCE + lane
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
def _solve(buffer: Floats, lane: Offset, settings: Settings) -> None:
    """Find chi^2, and replace r by M^-1 (r - J pulls). A positive matrix needs no pivots."""
    of_a, of_b, of_c = _three(buffer, _SLOPES + lane)
    by_a, by_b, by_c = _three(buffer, _SPREADS + lane)
    at, photon = POINT + lane, unit_photon(buffer, lane, settings)
    y, shift, pull = get(buffer, Y + at), get(buffer, SHIFT + at), buffer[PHOTON + at]
    a, b, c = _get_triple(buffer, _RESIDUALS + lane)
    pulls = _squared_pulls(buffer, lane, y, shift, buffer[SHRINK + at], pull)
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
def _aim(buffer: Floats, lane: Offset) -> None:
    """From a good point, set the next step. From any other, go half of the way back."""
    share, gain = buffer[_SHARE + lane], buffer[_PROMISED_GAIN + lane]
    chi2, last = buffer[_CHI2 + lane], buffer[_LAST_CHI2 + lane]
    is_good = chi2 <= last - _LEAST_GAIN * share * gain

    z, at, step = _get_triple(buffer, _RESIDUALS + lane), POINT + lane, _STEP + lane
    y = _towards(buffer, _SLOPES + lane, z, Y + at)
    shift = _towards(buffer, _SPREADS + lane, z, SHIFT + at)
    photon = z[1] * buffer[_OF_PHOTON + lane] + z[2] * buffer[_OF_PHOTON + LANES + lane]
    shrink, photon = -buffer[SHRINK + at], -buffer[PHOTON + at] - photon
    promised = _squared_pulls(buffer, lane, y, shift, shrink, photon)
    old_shrink, old_photon = buffer[SHRINK + step], buffer[PHOTON + step]
    put(buffer, Y + step, either(is_good, y, get(buffer, Y + step)))
    put(buffer, SHIFT + step, either(is_good, shift, get(buffer, SHIFT + step)))
    buffer[SHRINK + step] = shrink if is_good else old_shrink
    buffer[PHOTON + step] = photon if is_good else old_photon
    buffer[_PROMISED_GAIN + lane] = promised if is_good else gain
    buffer[_STEPS_TAKEN + lane] += 1.0 if is_good else 0.0
    buffer[_LAST_CHI2 + lane] = chi2 if is_good else last
    buffer[_SHARE + lane] = 1.0 if is_good else 0.5 * share
    buffer[_MOVE + lane] = 1.0 if is_good else -0.5 * share


@stage
def _try_points(buffer: Floats, settings: Settings) -> None:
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
def _take_up(buffer: Floats, lane: Offset, tiles: Floats, place: Offset) -> None:
    for at in range(SUM, IN_BOTH, VECTOR):
        put(buffer, at + lane, get(tiles, at + place))
    put(buffer, _STEP + Y + lane, NOTHING)
    put(buffer, _STEP + SHIFT + lane, NOTHING)
    buffer[_STEP + SHRINK + lane] = buffer[_STEP + PHOTON + lane] = 0.0
    buffer[_PLACE + lane] = place
    buffer[_LAST_CHI2 + lane], buffer[_PROMISED_GAIN + lane] = math.inf, 1.0
    buffer[_SHARE + lane] = buffer[_MOVE + lane] = buffer[_STEPS_TAKEN + lane] = 0.0


@helper
def _keep_if_better(buffer: Floats, lane: Offset, tiles: Floats, place: Offset) -> None:
    """Weigh a lane's point against its event's best fit so far."""
    is_second = buffer[PRECISION + lane] != tiles[PRECISION + place]
    chi2 = buffer[_LAST_CHI2 + lane] + TAU_PENALTY * is_second
    counts = (buffer[_PROMISED_GAIN + lane] < _TOLERANCE) & (buffer[POINT + PHOTON + lane] >= 0)
    counts &= (not is_second) | (buffer[_ENERGY + lane] > buffer[MEASURED + lane])
    if counts & (chi2 < tiles[BEST_CHI2 + place]):
        tiles[BEST_CHI2 + place] = chi2
        best, at = BEST_POINT + place, POINT + lane
        put(tiles, Y + best, get(buffer, Y + at))
        tiles[SHRINK + best], tiles[PHOTON + best] = buffer[SHRINK + at], buffer[PHOTON + at]


@helper
def _list_done(buffer: Floats) -> Offset:
    """Without a branch. Returns their number."""
    count = np.uint64(0)
    for lane in range(LANES):
        has_converged = buffer[_PROMISED_GAIN + lane] < _TOLERANCE
        is_stuck = buffer[_SHARE + lane] <= _LEAST_SHARE
        is_done = has_converged | is_stuck | (buffer[_STEPS_TAKEN + lane] >= _ITERATIONS)
        buffer[_DONE + count] = lane
        count += np.uint64(is_done & (buffer[_PLACE + lane] != _IDLE))
    return count


@stage
def minimise(tiles: Floats, size: Offset, buffer: Floats, settings: Settings) -> None:
    """Find the best fit of the first `size` events of the tiles."""
    for at in range(LANES):
        buffer[_PLACE + at], buffer[_DONE + at] = _IDLE, at
    begun, ended, done = np.uint64(0), np.uint64(0), LANES
    while ended < size:
        for entry in range(done):
            lane = np.uint64(buffer[_DONE + entry])
            is_tau_next, place = False, np.uint64(0)
            if buffer[_PLACE + lane] != _IDLE:
                place = np.uint64(buffer[_PLACE + lane])
                _keep_if_better(buffer, lane, tiles, place)
                is_prompt = buffer[PRECISION + lane] != 0
                is_tau_next = is_prompt & (tiles[BEST_CHI2 + place] > TAU_PENALTY)
                ended += np.uint64(not is_tau_next)
            if not is_tau_next:
                if begun == size:
                    buffer[_PLACE + lane] = _IDLE
                    continue
                place = begun // LANES * TILE_SIZE + begun % LANES
                begun += np.uint64(1)
            _take_up(buffer, lane, tiles, place)
            if is_tau_next:
                buffer[PRECISION + lane] = 0.0
        _try_points(buffer, settings)
        done = _list_done(buffer)
