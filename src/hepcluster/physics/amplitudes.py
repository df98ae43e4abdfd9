"""The squared matrix element of many events, from one amplitude for each coupling and helicity.

Events are evaluated `LANES` at a time in one flat buffer whose rows have a fixed length. Each step
is a loop without branches or remainder, which the compiler vectorises, and an event's result does
not depend on its neighbours.

For LEP's vertex, a loop holds all lines of `diagrams`, which share much and know the beams'
spinors. The general vertex has one loop for all lines, compiled only when it is used.
"""

import math
from typing import Any

import numpy as np

from hepcluster._support.arrays import Floats, Ints, aligned_zeros
from hepcluster._support.kernels import kernel
from hepcluster.physics.diagrams import (
    FOLDING,
    Leg,
    Legs,
    Model,
    odd_structures,
    ten_diagrams,
    times,
)

# Offsets are NumPy's unsigned integers, which need no test for a negative index.
Offset = Any
LANES = np.uint64(64)
_ZERO, _COMPLEX, _SPINOR = (np.uint64(rows) * LANES for rows in (0, 2, 4))


def _rows(first: int, count: int, step: int = 1) -> list[Offset]:
    return [np.uint64(first + step * number) * LANES for number in range(count)]


# The buffer. Its first 16 rows are px, py, pz, e of lepton, neutrino, quark and antiquark,
# until `_to_spinors` puts each one's two complex components there.
_NEUTRINO, _QUARK, _ANTIQUARK = _rows(4, 3, 4)
_ENERGY = _COMPLEX + LANES
_PDGID, _ELECTRON_BEAM, _POSITRON_BEAM = _rows(16, 3)
_BEAM, _DEFECT, _TERM, _WEIGHT_LR, _WEIGHT_RL, _WEIGHT_ALIKE, _LEP_TERMS = _rows(19, 7)
# The general vertex has the Standard Model's amplitude, then each coupling's: for the helicities
# LR, RL and alike, and for one line.
_AMPLITUDES = 15
_LR, _RL, _ALIKE, _LINE, _BUFFER_SIZE = _rows(35, 5, 2 * _AMPLITUDES)

_step = kernel(fastmath={"contract"})
_folding_step = kernel(fastmath=FOLDING)
_inline = kernel(fastmath=FOLDING, forceinline=True)


def new_buffer(general: bool) -> Floats:
    return aligned_zeros(int(_BUFFER_SIZE if general else _LR))


@_inline
def _get(buffer: Floats, at: Offset) -> complex:
    return complex(buffer[at], buffer[at + LANES])


@_inline
def _put(buffer: Floats, at: Offset, z: complex) -> None:
    buffer[at], buffer[at + LANES] = z.real, z.imag


@_inline
def _spinor(buffer: Floats, at: Offset, parity: float) -> Leg:
    """|p> of a momentum, in the form that is regular in its hemisphere."""
    x, y, z = buffer[at], buffer[at + LANES], buffer[at + _COMPLEX]
    root = math.sqrt(buffer[at + _ENERGY] + abs(z))
    inverse = parity / root
    x, y, forward = x * inverse, y * inverse, parity * z > 0
    upper = complex(root if forward else x, 0.0 if forward else -y)
    return upper, complex(x if forward else root, y if forward else 0.0), 1.0


@_inline
def _leg(buffer: Floats, at: Offset) -> Leg:
    return _get(buffer, at), _get(buffer, at + _COMPLEX), 1.0


@_inline
def _put_leg(buffer: Floats, at: Offset, leg: Leg) -> None:
    _put(buffer, at, leg[0])
    _put(buffer, at + _COMPLEX, leg[1])


@_inline
def _to_spinors(buffer: Floats, pair: Offset) -> None:
    """Replace a pair's momenta by their spinors. CP exchanges the two quarks."""
    for lane in range(LANES):
        at, parity = pair + lane, _parity(buffer, lane)
        one, other = _spinor(buffer, at, parity), _spinor(buffer, at + _SPINOR, parity)
        stays = (parity > 0) | (pair != _QUARK)
        _put_leg(buffer, at, _either(stays, one, other))
        _put_leg(buffer, at + _SPINOR, _either(stays, other, one))


@_inline
def _either(first: bool, x: Leg, y: Leg) -> Leg:
    return x[0] if first else y[0], x[1] if first else y[1], x[2] if first else y[2]


@_inline
def _parity(buffer: Floats, lane: Offset) -> float:
    return 1.0 if buffer[_PDGID + lane] > 0 else -1.0


@_inline
def _legs(buffer: Floats, lane: Offset) -> Legs:
    """The e+ and e- beams, l-, anti-nu, u and anti-d."""
    beam = complex(buffer[_BEAM + lane], 0.0)
    e, n = _leg(buffer, lane), _leg(buffer, _NEUTRINO + lane)
    u, d = _leg(buffer, _QUARK + lane), _leg(buffer, _ANTIQUARK + lane)
    return (0j, beam, -1.0), (beam, 0j, -1.0), e, n, u, d


@_inline
def _total(buffer: Floats, at: Offset) -> float:
    """One component of the four fermions' sum."""
    return float(
        buffer[at] + buffer[_NEUTRINO + at] + buffer[_QUARK + at] + buffer[_ANTIQUARK + at]
    )


@_inline
def _mass2(buffer: Floats, at: Offset) -> float:
    x, y, z, e = buffer[at], buffer[at + LANES], buffer[at + _COMPLEX], buffer[at + _ENERGY]
    return float(abs(e * e - x * x - y * y - z * z))


@_step
def _prepare(buffer: Floats, once: float) -> None:
    """The beams' spinor and weights, and how far each event is from massless and at rest."""
    for lane in range(LANES):
        masses = _mass2(buffer, lane) + _mass2(buffer, _NEUTRINO + lane)
        masses += _mass2(buffer, _QUARK + lane) + _mass2(buffer, _ANTIQUARK + lane)
        motion = abs(_total(buffer, lane)) + abs(_total(buffer, LANES + lane))
        motion += abs(_total(buffer, _COMPLEX + lane))
        sqrt_s, parity = _total(buffer, _ENERGY + lane), _parity(buffer, lane)
        buffer[_BEAM + lane] = math.sqrt(sqrt_s)
        buffer[_DEFECT + lane] = (masses + motion * sqrt_s) / (sqrt_s * sqrt_s)
        electron, positron = buffer[_ELECTRON_BEAM + lane], buffer[_POSITRON_BEAM + lane]
        buffer[_WEIGHT_LR + lane] = once * (1.0 - electron) * (1.0 + positron)
        buffer[_WEIGHT_RL + lane] = once * (1.0 + electron) * (1.0 - positron)
        buffer[_WEIGHT_ALIKE + lane] = once * (1.0 + parity * electron) * (1.0 + parity * positron)


@_inline
def _of_lep(legs: Legs, left: bool, cc03: bool, model: Model) -> tuple[complex, ...]:
    """One line's amplitudes with the constraints of `vertex.lep_constraints`."""
    standard, photon, z, g1, kappa, lambda_ = ten_diagrams(legs, left, cc03, model)
    tan2 = model.sin2 / (1.0 - model.sin2)
    return standard, z * (g1 + kappa), (photon - times(tan2, z)) * kappa, (photon + z) * lambda_


@_inline
def _dot(x: complex, y: complex) -> float:
    return x.real * y.real + x.imag * y.imag


@_inline
def _add_term(buffer: Floats, at: Offset, weight: float, x: complex, y: complex) -> Offset:
    buffer[at] += weight * _dot(x, y)
    return at + LANES


@_inline
def _add_square(buffer: Floats, lane: Offset, amplitudes: tuple[complex, ...], row: Offset) -> None:
    """Add the ten terms of the helicity whose weight is in this `row`."""
    (a, b, c, d), weight = amplitudes, buffer[row + lane]
    at = _add_term(buffer, _LEP_TERMS + lane, weight, a, a)
    at = _add_term(buffer, at, 2.0 * weight, a, b)
    at = _add_term(buffer, at, 2.0 * weight, a, c)
    at = _add_term(buffer, at, 2.0 * weight, a, d)
    at = _add_term(buffer, at, weight, b, b)
    at = _add_term(buffer, at, 2.0 * weight, b, c)
    at = _add_term(buffer, at, 2.0 * weight, b, d)
    at = _add_term(buffer, at, weight, c, c)
    at = _add_term(buffer, at, 2.0 * weight, c, d)
    _add_term(buffer, at, weight, d, d)


@_inline
def _annihilation(buffer: Floats, cc03: bool, model: Model) -> None:
    for lane in range(LANES):
        positron, electron, e, n, u, d = _legs(buffer, lane)
        left = _of_lep((positron, electron, e, n, u, d), True, cc03, model)
        right = _of_lep((electron, positron, e, n, u, d), False, cc03, model)
        _add_square(buffer, lane, left, _WEIGHT_LR)
        _add_square(buffer, lane, right, _WEIGHT_RL)


@_folding_step
def _lep_terms(buffer: Floats, cc03: bool, electrons: bool, model: Model) -> None:
    """The lines that exchange two electrons get a minus sign, which matters only in a sum."""
    if cc03:
        _annihilation(buffer, True, model)
    elif not electrons:
        _annihilation(buffer, False, model)
    else:
        for lane in range(LANES):
            positron, electron, e, n, u, d = _legs(buffer, lane)
            s = _of_lep((positron, electron, e, n, u, d), True, False, model)
            t = _of_lep((e, electron, positron, n, u, d), True, False, model)
            _add_square(
                buffer, lane, (s[0] - t[0], s[1] - t[1], s[2] - t[2], s[3] - t[3]), _WEIGHT_LR
            )
            s = _of_lep((electron, positron, e, n, u, d), False, False, model)
            _add_square(buffer, lane, s, _WEIGHT_RL)
            t = _of_lep((electron, e, positron, n, u, d), False, False, model)
            _add_square(buffer, lane, t, _WEIGHT_ALIKE)


@_inline
def _put_pair(
    buffer: Floats, at: Offset, photon: complex, z: complex, structure: complex
) -> Offset:
    _put(buffer, at, photon * structure)
    _put(buffer, at + _COMPLEX, z * structure)
    return at + _SPINOR


@_folding_step
def _general_amplitudes(buffer: Floats, cc03: bool, electrons: bool, model: Model) -> None:
    """The same lines, with the couplings in the order of `GENERAL_COUPLINGS`."""
    for line in range(4 if electrons else 2):
        left, scatters = line % 2 == 0, line >= 2
        for lane in range(LANES):
            positron, electron, lepton, n, u, d = _legs(buffer, lane)
            other, e = _either(scatters, lepton, positron), _either(scatters, positron, lepton)
            legs = _either(left, other, electron), _either(left, electron, other), e, n, u, d
            standard, photon, z, g1, kappa, lambda_ = ten_diagrams(legs, left, cc03, model)
            g4, g5, kappa_tilde, lambda_tilde = odd_structures(legs, _parity(buffer, lane), model)
            _put(buffer, _LINE + lane, standard)
            at = _put_pair(buffer, _LINE + _COMPLEX + lane, photon, z, g1)
            at = _put_pair(buffer, at, photon, z, kappa)
            at = _put_pair(buffer, at, photon, z, lambda_)
            at = _put_pair(buffer, at, photon, z, g4)
            at = _put_pair(buffer, at, photon, z, g5)
            at = _put_pair(buffer, at, photon, z, kappa_tilde)
            _put_pair(buffer, at, photon, z, lambda_tilde)
        to = (_LR, _RL, _LR, _ALIKE)[line]
        for at in range(_RL - _LR):
            own = buffer[_LINE + at]
            buffer[to + at] = buffer[to + at] - own if line == 2 else own


@_inline
def _product(buffer: Floats, first: Offset, second: Offset) -> float:
    return _dot(_get(buffer, first), _get(buffer, second))


@_step
def _term(buffer: Floats, first: int, second: int, electrons: bool) -> None:
    """The product of two amplitudes, summed over the helicities with their weights."""
    count = 1.0 if first == second else 2.0
    for lane in range(LANES):
        x, y = np.uint64(first) * _COMPLEX + lane, np.uint64(second) * _COMPLEX + lane
        total = buffer[_WEIGHT_LR + lane] * _product(buffer, _LR + x, _LR + y)
        total += buffer[_WEIGHT_RL + lane] * _product(buffer, _RL + x, _RL + y)
        if electrons:
            total += buffer[_WEIGHT_ALIKE + lane] * _product(buffer, _ALIKE + x, _ALIKE + y)
        buffer[_TERM + lane] = count * total


@_step
def _load(buffer: Floats, to: Offset, column: Floats, chosen: Any, adjacent: bool) -> None:
    if adjacent:
        first = chosen[0]
        for lane in range(np.uint64(len(chosen))):
            buffer[to + lane] = column[first + lane]
    else:
        for lane in range(np.uint64(len(chosen))):
            buffer[to + lane] = column[chosen[lane]]


@_step
def _store(
    buffer: Floats, source: Offset, target: Floats, chosen: Any, adjacent: bool, adds: bool
) -> None:
    if adjacent:
        first = chosen[0]
        for lane in range(np.uint64(len(chosen))):
            target[first + lane] = buffer[source + lane] + (target[first + lane] if adds else 0.0)
    else:
        for lane in range(np.uint64(len(chosen))):
            event = chosen[lane]
            target[event] = buffer[source + lane] + (target[event] if adds else 0.0)


@kernel(calls=(ten_diagrams,))
def fill_coefficients(
    columns: tuple[Floats, ...],
    quarks: Floats,
    plain: Any,
    scattering: Any,
    wanted: Ints,
    general: Ints | None,
    cc03: bool,
    model: Model,
    tolerance: float,
    buffer: Floats,
    out: Floats,
    start: Offset,
) -> int:
    """Put the coefficients of some events into `out[:, start:]`.

    The `columns` are the buffer's first 19 rows. `plain` and `scattering` are the rising unsigned
    indices of the events with ten diagrams and with twenty. `wanted` are positions among the
    vertex's terms. `general` has the two amplitudes of each term, and is None for LEP's vertex, so
    that numba compiles only the one in use.

    `quarks` may hold pairs of quarks, eight rows each, of which the first is that of the `columns`.
    The result is then the sum over those pairs, each taken both ways round.

    Returns how many events have no finite result, or are further than `tolerance` from being
    massless and at rest.
    """
    # Three colours, and a quarter of the amplitudes' common factor squared.
    once = 3.0 * (model.e2 * model.e2 / model.sin2) * (model.e2 * model.e2 / model.sin2)
    suspect, plain_done, scattering_done, turns = 0, 0, 0, max(len(quarks) // 4, 1)
    while plain_done < len(plain) or scattering_done < len(scattering):
        # The two kinds take turns, and so find each other's lines in the cache.
        electrons = plain_done * len(scattering) > scattering_done * len(plain) or not len(plain)
        events, begin = (scattering, scattering_done) if electrons else (plain, plain_done)
        chosen = events[begin : begin + np.int64(LANES)]
        scattering_done += len(chosen) if electrons else 0
        plain_done += 0 if electrons else len(chosen)
        adjacent = chosen[-1] - chosen[0] < np.uint64(len(chosen))
        for row in range(len(columns)):
            _load(buffer, np.uint64(row) * LANES, columns[row], chosen, adjacent)
        _prepare(buffer, once)
        _to_spinors(buffer, _ZERO)
        for at in range(_LEP_TERMS, _LR):
            buffer[at] = 0.0
        for turn in range(turns):
            if turn % 2:
                for at in range(_QUARK, _ANTIQUARK):
                    buffer[at], buffer[at + _SPINOR] = buffer[at + _SPINOR], buffer[at]
            else:
                for row in range(8 if turn else 0):
                    to = _QUARK + np.uint64(row) * LANES
                    _load(buffer, to, quarks[4 * turn + row], chosen, adjacent)
                _to_spinors(buffer, _QUARK)
            if general is None:
                _lep_terms(buffer, cc03, electrons, model)
                if turn + 1 < turns:  # LEP's terms add up in the buffer.
                    continue
            if general is not None:
                _general_amplitudes(buffer, cc03, electrons, model)
            for term in range(len(wanted)):
                if general is None:
                    source, adds = _LEP_TERMS + np.uint64(wanted[term]) * LANES, False
                if general is not None:
                    source, adds = _TERM, turn > 0
                    _term(buffer, general[0, wanted[term]], general[1, wanted[term]], electrons)
                _store(buffer, source, out[term, start:], chosen, adjacent, adds)
                for lane in range(np.uint64(len(chosen) if term == 0 else 0)):
                    is_sound = buffer[_DEFECT + lane] <= tolerance
                    suspect += not (is_sound & (buffer[source + lane] < math.inf))
    return suspect
