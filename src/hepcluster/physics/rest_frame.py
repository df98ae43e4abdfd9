"""Four fermions with masses, radiation and rounding, made massless and brought to rest."""

import math

import numpy as np

from hepcluster._support.arrays import Floats, aligned_zeros, read_only_floats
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
    plus,
    put,
    row,
    rows,
    scaled,
)

(
    _LEPTON, _NEUTRINO, _QUARK, _ANTIQUARK, _KICK,
    # For the leptons and for the quarks: their sum, its mass, and the first one in its frame.
    _PAIRS, _MASSES, _DECAYS,
    # The two kicks in the quarks' frame, and the pair that goes out.
    _KICKS, _OUT, _BUFFER_SIZE,
) = rows(4, 4, 4, 4, 1, 8, 2, 8, 8, 8)  # fmt: skip
_DIRECTIONS = 4


def massless_at_rest(momenta: Floats, kick: Floats | None = None) -> Floats:
    """Map lepton, neutrino, quark and antiquark, with shape (4, 4, events), onto phase space.

    The masses of both pairs, their direction and the decay angles in each pair's frame are kept.
    The frame is that of Collins and Soper, whose z axis bisects the beams. Events that have no
    such frame come out as NaN.

    With a `kick` in GeV there are four pairs of quarks, and the shape is (10, 4, events). Before
    the map, that momentum goes from the antiquark to the quark, at right angles to the difference
    of theirs: towards growing theta, growing phi, and the opposites of both.
    """
    size = momenta.shape[-1]
    out = np.empty((4 if kick is None else 2 + 2 * _DIRECTIONS, 4, size))
    given = read_only_floats(momenta).reshape(16, size)
    kicks = read_only_floats(np.zeros(size) if kick is None else kick)
    _fill(given, kicks, out.reshape(4 * len(out), size), aligned_zeros(int(_BUFFER_SIZE)))
    return out


@helper
def _boost(p: Momentum, frame: Momentum, mass: float, sign: float) -> Momentum:
    """Out of the rest frame of `frame` for a sign of +1, and into it for -1."""
    # Boosts to one frame share this division.
    inverse = 1.0 / (mass * (frame[3] + mass))
    energy = p[3] * frame[3] + sign * (p[0] * frame[0] + p[1] * frame[1] + p[2] * frame[2])
    energy *= inverse * (frame[3] + mass)
    push = sign * (p[3] + energy) * (inverse * mass)
    return p[0] + push * frame[0], p[1] + push * frame[1], p[2] + push * frame[2], energy


@helper
def _to_rest(p: Momentum, total: Momentum) -> Momentum:
    """Boost along the beam first, and across it second."""
    along = (0.0, 0.0, total[2], total[3])
    across = (total[0], total[1], 0.0, math.sqrt(total[3] * total[3] - total[2] * total[2]))
    return _boost(_boost(p, along, across[3], -1.0), across, math.sqrt(dot(total, total)), -1.0)


@helper
def _normals(p: Momentum) -> tuple[Momentum, Momentum]:
    """The unit vectors of growing theta and phi."""
    across = math.sqrt(p[0] * p[0] + p[1] * p[1])
    per_across, per_length = 1 / across, 1 / length(p)
    cos, sin = p[0] * per_across if across > 0 else 1.0, p[1] * per_across if across > 0 else 0.0
    along = p[2] * per_length
    return (along * cos, along * sin, -across * per_length, 0.0), (-sin, cos, 0.0, 0.0)


@helper
def _find_frames(buffer: Floats, lane: Offset) -> None:
    lepton, quark = get(buffer, _LEPTON + lane), get(buffer, _QUARK + lane)
    leptons = plus(lepton, 1.0, get(buffer, _NEUTRINO + lane))
    antiquark = get(buffer, _ANTIQUARK + lane)
    quarks = plus(quark, 1.0, antiquark)
    total = plus(leptons, 1.0, quarks)
    leptons, quarks = _to_rest(leptons, total), _to_rest(quarks, total)
    of_leptons, of_quarks = math.sqrt(dot(leptons, leptons)), math.sqrt(dot(quarks, quarks))
    buffer[_MASSES + lane], buffer[_MASSES + LANES + lane] = of_leptons, of_quarks
    put(buffer, _PAIRS + lane, leptons)
    put(buffer, _PAIRS + VECTOR + lane, quarks)
    put(buffer, _DECAYS + lane, _boost(_to_rest(lepton, total), leptons, of_leptons, -1.0))
    put(buffer, _DECAYS + VECTOR + lane, _boost(_to_rest(quark, total), quarks, of_quarks, -1.0))
    kick = buffer[_KICK + lane]
    # Quarks that are not kicked need no axis.
    axis = plus(quark, -1.0, antiquark)
    polar, azimuthal = _normals((axis[0], axis[1], axis[2] if kick != 0 else 1.0, 0.0))
    polar, azimuthal = (
        _to_rest(scaled(kick, polar), total),
        _to_rest(scaled(kick, azimuthal), total),
    )
    put(buffer, _KICKS + lane, _boost(polar, quarks, of_quarks, -1.0))
    put(buffer, _KICKS + VECTOR + lane, _boost(azimuthal, quarks, of_quarks, -1.0))


@helper
def _decay(buffer: Floats, pair: int, kick: int, sign: float) -> None:
    """Split a pair into two massless fermions, along its decay's axis plus or minus a kick."""
    frame_at, mass_at = row(_PAIRS, 4 * pair), row(_MASSES, pair)
    axis_at, kick_at = row(_DECAYS, 4 * pair), row(_KICKS, 4 * kick)
    for lane in range(LANES):
        frame, mass = get(buffer, frame_at + lane), buffer[mass_at + lane]
        axis = plus(get(buffer, axis_at + lane), sign, get(buffer, kick_at + lane))
        x, y, z, _ = scaled(0.5 * mass / length(axis), axis)
        put(buffer, _OUT + lane, _boost((x, y, z, 0.5 * mass), frame, mass, 1.0))
        put(buffer, _OUT + VECTOR + lane, _boost((-x, -y, -z, 0.5 * mass), frame, mass, 1.0))


@kernel(calls=(get,))
def _fill(momenta: Floats, kicks: Floats, out: Floats, buffer: Floats) -> None:
    size = np.uint64(len(kicks))
    for start in range(np.uint64(0), size, LANES):
        count = min(LANES, size - start)
        for number in range(len(momenta) + 1):
            source = momenta[number] if number < len(momenta) else kicks
            for lane in range(count):
                buffer[row(lane, number)] = source[start + lane]
        for lane in range(LANES):
            _find_frames(buffer, lane)
        for pair in range(len(out) // 8):
            sign = 0.0 if pair == 0 else 1.0 if pair < 3 else -1.0
            _decay(buffer, min(pair, 1), 1 - pair % 2, sign)
            for number in range(8):
                target = out[8 * pair + number]
                for lane in range(count):
                    target[start + lane] = buffer[row(_OUT + lane, number)]
