"""The constrained fit of a lepton, two jets and an unseen neutrino, compiled.

Each jet's four-momentum moves linearly with four pulls: its energy, two angles, and a loss along
the beam. Conservation then fixes the rest exactly: the leptonic pair is L = (0, 0, 0, sqrt s) minus
the jets, and a massless lepton along u = (direction, 1) leaves a massless neutrino only with the
energy L^2 / (2 L.u). What is left is least squares without constraints, solved by Gauss-Newton:

    chi^2 = sum pulls^2 + sum_pairs ((mass - m_W) / w_mass)^2 + ((energy - measured) / error)^2

A tau has no last term. For an electron or a muon with less than the fitted energy it is at most
`TAU_PENALTY`, since that one may come from a tau's decay.

A photon along one beam is a ninth pull, which takes (0, 0, +-k, k) from L, with k >= 0.
"""

import math
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints, aligned_zeros, read_only_floats
from hepcluster._support.kernels import kernel, square
from hepcluster.physics.kinematic_layout import (
    BEST_CHI2,
    BEST_POINT,
    CODE,
    COVARIANCE,
    DIRECTION,
    JETS,
    LEPTON,
    MEASURED,
    NEUTRINO,
    NOTHING,
    PHOTON,
    POINT,
    PRECISION,
    SHIFT,
    SHRINK,
    SQRT_S,
    STIFFNESS,
    SUM,
    TILE_SIZE,
    VARIANCES,
    Settings,
    Y,
    recoil,
    stage,
    unit_photon,
)
from hepcluster.physics.kinematic_steps import BUFFER_SIZE, minimise
from hepcluster.physics.lanes import (
    LANES,
    Momentum,
    Offset,
    dot,
    either,
    get,
    helper,
    length,
    plus,
    put,
    row,
    scaled,
)
from hepcluster.physics.resolutions import Resolutions

# The jets start with at most this share of sqrt s in E + |p|, which leaves the leptons a mass.
_MOST_AT_START = 0.85
# So many tiles stay in the processor's cache.
_TILES = 32


class Fit(NamedTuple):
    """Lepton, neutrino and jets with shape (4, 4, events), which add up to sqrt s at rest.

    With a photon, they fall short of that by its momentum. The harder measured jet comes first.

    A fit that is not `ok` has a chi^2 of 0 and the measured momenta, with the missing momentum as
    the neutrino, all scaled to sqrt s. The jets keep their masses.
    """

    momenta: Floats
    chi2: Floats
    ok: Bools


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
    settings = Settings(m_w, *(getattr(resolutions, name) for name in Settings._fields[1:]))
    settings = settings._replace(photon_energy=photon * settings.photon_energy)
    seen, codes, energies = map(read_only_floats, (measured, pdgid, sqrt_s))
    tiles = aligned_zeros(int(TILE_SIZE) * min(_TILES, -(-size // int(LANES))))
    given, out = seen.reshape(12, size), fit._replace(momenta=fit.momenta.reshape(16, size))
    _fit_events(given, codes, energies, settings, out, tiles, aligned_zeros(int(BUFFER_SIZE)))
    return fit


@helper
def _order_jets(tile: Floats, lane: Offset) -> None:
    """The harder jet comes first, so that not even rounding depends on the jets' order."""
    p, q = get(tile, JETS + lane), get(tile, row(JETS, 4) + lane)
    swapped = (p[1] < q[1]) | ((p[0] < q[0]) & (p[1] == q[1]))
    swapped = (p[2] < q[2]) | (swapped & (p[2] == q[2]))
    swapped = (p[3] < q[3]) | (swapped & (p[3] == q[3]))
    put(tile, JETS + lane, either(swapped, q, p))
    put(tile, row(JETS, 4) + lane, either(swapped, p, q))


@helper
def _add_jet(tile: Floats, lane: Offset, which: int, settings: Settings) -> None:
    """Correct a jet for the response, and add it to the sum and the covariance.

    Its two angles together have the covariance jet_angle^2 (|p|^2 - p p^T), across the jet.
    """
    p = get(tile, row(JETS, 4 * which) + lane)
    x, y, z, e = jet = scaled(1 / settings.jet_response, (p[0], p[1], p[2], max(p[3], length(p))))
    size2, angle = x * x + y * y + z * z, square(settings.jet_angle)
    energy = max(square(settings.jet_energy) / e, square(settings.jet_energy_floor))
    # The loss along the beam grows as cos^12 theta, so only forward jets have it.
    cos4 = square(z * z / size2)
    loss = square(settings.beam_loss * cos4 * square(cos4))
    put(tile, row(JETS, 4 * which) + lane, jet)
    at = row(VARIANCES, 2 * which) + lane
    tile[at], tile[at + LANES] = energy, loss
    tile[STIFFNESS + lane] += 1 / energy
    put(tile, SUM + lane, plus(get(tile, SUM + lane), 1.0, jet))

    along, across, at = energy - angle, angle * size2, COVARIANCE + lane
    of_x = along * x * x + across, along * x * y, along * x * z, energy * x * e
    of_y = along * y * y + across, along * y * z, energy * y * e, along * z * z + across + loss
    put(tile, at, plus(get(tile, at), 1.0, of_x))
    put(tile, row(at, 4), plus(get(tile, row(at, 4)), 1.0, of_y))
    tile[row(at, 8)] += energy * z * e + math.copysign(loss, z)
    tile[row(at, 9)] += energy * e * e + loss


@helper
def _add_lepton(tile: Floats, lane: Offset, settings: Settings) -> None:
    lepton, flavour = get(tile, LEPTON + lane), abs(tile[CODE + lane])
    size, nominal = length(lepton), tile[SQRT_S + lane] / 4
    x, y, z, _ = scaled(1 / size, lepton)
    error = settings.electron_energy if flavour == 11 else settings.muon_energy
    put(tile, DIRECTION + lane, (x, y, z, 1.0))
    # A tau's energy serves only if the fit fails.
    tile[MEASURED + lane] = nominal if flavour == 15 else size
    tile[PRECISION + lane] = 0.0 if flavour == 15 else 1 / (error * size)


@helper
def _choose_start(tile: Floats, lane: Offset, settings: Settings) -> None:
    """Set the first point, which is good if it is physical."""
    jets, per_photon = get(tile, SUM + lane), unit_photon(tile, lane, settings)
    shrink = min(1.0, _MOST_AT_START * tile[SQRT_S + lane] / (jets[3] + length(jets))) - 1
    # A photon starts where it leaves the leptons m_W. From 0, a hard one may miss the minimum.
    pair = recoil(tile, lane, jets)[0]
    excess, slope = dot(pair, pair) - square(settings.m_w), 2 * dot(pair, per_photon)
    has_photon = (excess > 0) & (slope > 0)
    tile[POINT + PHOTON + lane] = excess / slope if has_photon else 0.0
    tile[POINT + SHRINK + lane] = shrink = 0.0 if has_photon else shrink
    put(tile, POINT + Y + lane, NOTHING)
    put(tile, POINT + SHIFT + lane, scaled(shrink, jets))
    tile[BEST_CHI2 + lane] = math.inf


@stage
def _set_up(tile: Floats, settings: Settings) -> None:
    for at in range(SUM, DIRECTION):
        tile[at] = 0.0
    for lane in range(LANES):
        _order_jets(tile, lane)
    for lane in range(LANES):
        _add_jet(tile, lane, 0, settings)
        _add_jet(tile, lane, 1, settings)
    for lane in range(LANES):
        _add_lepton(tile, lane, settings)
        _choose_start(tile, lane, settings)


@helper
def _fitted_jet(tile: Floats, lane: Offset, which: int, settings: Settings) -> Momentum:
    """The shrunk jet, plus its own covariance times Y."""
    jet, y = get(tile, row(JETS, 4 * which) + lane), get(tile, BEST_POINT + Y + lane)
    at, angle = row(VARIANCES, 2 * which) + lane, square(settings.jet_angle)
    beam, p = (0.0, 0.0, math.copysign(1.0, jet[2]), 1.0), (jet[0], jet[1], jet[2], 0.0)
    factor = 1 + tile[BEST_POINT + SHRINK + lane] + tile[at] * dot(jet, y)
    moved = plus(scaled(factor, jet), tile[at + LANES] * dot(beam, y), beam)
    return plus(plus(moved, angle * dot(p, p), (y[0], y[1], y[2], 0.0)), -angle * dot(p, y), p)


@stage
def _finish(tile: Floats, settings: Settings) -> None:
    """Set the fitted particles. Where there is no fit, chi^2 is infinite."""
    for lane in range(LANES):
        first, second = _fitted_jet(tile, lane, 0, settings), _fitted_jet(tile, lane, 1, settings)
        chi2, pull = tile[BEST_CHI2 + lane], tile[BEST_POINT + PHOTON + lane]
        ok = (chi2 < math.inf) & (first[3] > 0) & (second[3] > 0)
        tile[BEST_CHI2 + lane] = chi2 if ok else math.inf
        first = either(ok, first, get(tile, JETS + lane))
        second = either(ok, second, get(tile, row(JETS, 4) + lane))
        jets = plus(
            plus(first, 1.0, second), pull if ok else 0.0, unit_photon(tile, lane, settings)
        )
        fitted, measured = recoil(tile, lane, jets)[1], tile[MEASURED + lane]
        lepton = scaled(fitted if ok else measured, get(tile, DIRECTION + lane))
        visible = plus(jets, 1.0, lepton)
        missing = (-visible[0], -visible[1], -visible[2], length(visible))
        scale = tile[SQRT_S + lane] / (visible[3] + missing[3])
        put(tile, LEPTON + lane, scaled(scale, lepton))
        put(tile, NEUTRINO + lane, scaled(scale, missing))
        put(tile, JETS + lane, scaled(scale, first))
        put(tile, row(JETS, 4) + lane, scaled(scale, second))


@kernel(calls=(get, recoil, minimise))
def _fit_events(
    seen: Floats,
    codes: Floats,
    sqrt_s: Floats,
    settings: Settings,
    fit: Fit,
    tiles: Floats,
    buffer: Floats,
) -> None:
    size, at_once = np.uint64(len(codes)), np.uint64(_TILES) * LANES
    for first in range(np.uint64(0), size, at_once):
        last = min(first + at_once, size)
        for start in range(first, last, LANES):
            tile, count = tiles[(start - first) // LANES * TILE_SIZE :], min(LANES, last - start)
            _load(tile, CODE, codes, start, count)
            _load(tile, SQRT_S, sqrt_s, start, count)
            for number in range(12):
                at = row(LEPTON, number) if number < 4 else row(JETS, number - 4)
                _load(tile, at, seen[number], start, count)
            _set_up(tile, settings)
        minimise(tiles, last - first, buffer, settings)
        for start in range(first, last, LANES):
            tile, count = tiles[(start - first) // LANES * TILE_SIZE :], min(LANES, last - start)
            _finish(tile, settings)
            for number in range(16):
                target = fit.momenta[number]
                for lane in range(count):
                    target[start + lane] = tile[row(LEPTON + lane, number)]
            for lane in range(count):
                fit.ok[start + lane] = ok = tile[BEST_CHI2 + lane] < math.inf
                fit.chi2[start + lane] = tile[BEST_CHI2 + lane] if ok else 0.0


@stage
def _load(tile: Floats, at: Offset, source: Floats, start: Offset, count: Offset) -> None:
    for lane in range(count):
        tile[at + lane] = source[start + lane]
