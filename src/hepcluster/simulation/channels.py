"""Maps from random numbers to four massless momenta, each after one family of diagrams.

A channel is three two-body decays. Two squared masses and three polar angles come from five numbers
in [0, 1], and the three azimuths are uniform. Densities refer to the invariant phase space

    dPhi_4 = dPhi_2 dPhi_2 dPhi_2 ds_1 ds_2 / (2 pi)^2,  dPhi_2 = (2 p / m) dOmega / (32 pi^2).

A channel's `sample` turns numbers (5, events) and azimuths (3, events) into momenta (4, 4, events)
of a negative lepton, its antineutrino, the quark and the antiquark. Its `invert` gives the five
numbers back, and the density if they are uniform.
"""

from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.simulation import kinematics as kin

DIMENSIONS = 5
# ds_1 ds_2 / dPhi_4, over all angles and with each 2 p / m at 1.
_MEASURE = (8 * np.pi) ** 3 * (2 * np.pi) ** 2
# A pole this far beyond cos theta = 1 leaves the angle all but uniform.
FAR_POLE = 100.0
_NEAREST_POLE = 1e-4
_TINY = 1e-100
# Rounding can give a system no mass at all, and so no rest frame to decay in.
_LEAST_MASS2 = 1e-20
# For each recoiling fermion: itself, its partner, and the other pair.
_CASCADE_ORDERS = ((0, 1, 2, 3), (1, 0, 2, 3), (2, 3, 0, 1), (3, 2, 0, 1))


@dataclass(frozen=True)
class Peak:
    """A squared mass with density 1 / (|s - centre| + width)^2.

    It has the tails of a Breit-Wigner, and needs no transcendental function.
    """

    centre: float
    width: float

    def _integral(self, s: Floats | float) -> Floats:
        return np.asarray((s - self.centre) / (np.abs(s - self.centre) + self.width))

    def sample(self, unit: Floats, low: Floats | float, high: Floats) -> Floats:
        start = self._integral(low)
        integral = start + unit * (self._integral(high) - start)
        s: Floats = self.centre + self.width * integral / (1 - np.abs(integral))
        return s.clip(low, high).clip(_LEAST_MASS2)

    def invert(self, s: Floats, low: Floats | float, high: Floats) -> tuple[Floats, Floats]:
        """The random number that gives `s`, and the density there."""
        start = self._integral(low)
        span = np.maximum(self._integral(high) - start, _TINY)
        distance = np.abs(s - self.centre) + self.width
        return ((s - self.centre) / distance - start) / span, self.width / (distance**2 * span)


def _forward_cos(unit: Floats, gap: Floats | float) -> Floats:
    """A cosine with density 1 / (1 + gap - cos)."""
    return np.asarray(1 - gap * np.expm1(unit * np.log1p(2 / gap)))


def _invert_forward(cos: Floats, gap: Floats | float) -> tuple[Floats, Floats]:
    """The random number that gives `cos`, and the density over that of a uniform cosine."""
    span = np.log1p(2 / gap)
    return np.log1p((1 - cos) / gap) / span, 2 / (span * (1 + gap - cos))


class Point:
    """Events in their rest frame, with the sums of momenta that the channels share."""

    def __init__(self, momenta: Floats, s: Floats) -> None:
        self.momenta, self.s = momenta, s
        self._systems: dict[frozenset[int], tuple[Floats, Floats, Floats]] = {}

    def system(self, *members: int) -> tuple[Floats, Floats, Floats]:
        """The four-momentum of these fermions together, its size and its squared mass."""
        key = frozenset(members)
        if key not in self._systems:
            p = sum((self.momenta[i] for i in members[1:]), self.momenta[members[0]])
            size = np.maximum(kin.size(p), _TINY)
            self._systems[key] = p, size, np.maximum(p[3] ** 2 - size**2, _TINY)
        return self._systems[key]

    def helicity_unit(self, fermion: int, *others: int) -> Floats:
        """(1 + cos) / 2 of a fermion in its parent's frame, against the parent's flight."""
        parent, size, s = self.system(fermion, *others)
        share = 1 - self.system(*others)[2] / s if len(others) > 1 else 1.0
        energy = self.momenta[fermion, 3] / np.maximum(share, _TINY)
        return np.asarray(0.5 + (energy - 0.5 * parent[3]) / size)


def _split(
    parent: Floats, s: Floats, rest: Floats | float, unit: Floats, phi: Floats
) -> tuple[Floats, Floats]:
    """A decay into a massless fermion and a system with the squared mass `rest`."""
    return kin.decay(parent, s, 0.0, rest, kin.tilt(kin.direction(parent), 2 * unit - 1, phi))


def _produce(
    s: Floats, first: Floats | float, second: Floats, cos: Floats, phi: Floats
) -> tuple[Floats, Floats]:
    at_rest = np.vstack([np.zeros((3, len(s))), np.sqrt(s)])
    return kin.decay(at_rest, s, first, second, kin.tilt(kin.direction(at_rest), cos, phi))


@dataclass(frozen=True)
class Pair:
    """e+ e- -> (l nu)(q q'), peaked forward as the exchange of a neutrino is.

    Near threshold the mass that is drawn first leaves the other little room, so both orders exist.
    """

    peak: Peak
    leptons_first: bool

    @staticmethod
    def _gap(s: Floats, first: Floats, second: Floats) -> Floats:
        """How far beyond cos theta = 1 the neutrino is on its mass shell."""
        factor = np.maximum(kin.velocity_factor(s, first, second), _TINY)
        return np.clip((1 - (first + second) / s) / factor - 1, _NEAREST_POLE, FAR_POLE)

    def sample(self, s: Floats, unit: Floats, phi: Floats) -> Floats:
        first = self.peak.sample(unit[0], 0.0, s)
        second = self.peak.sample(unit[1], 0.0, (np.sqrt(s) - np.sqrt(first)) ** 2)
        leptons, quarks = (first, second) if self.leptons_first else (second, first)
        cos = _forward_cos(unit[2], self._gap(s, first, second))
        minus, plus = _produce(s, leptons, quarks, cos, phi[0])
        lepton, neutrino = _split(minus, leptons, 0.0, unit[3], phi[1])
        return np.array([lepton, neutrino, *_split(plus, quarks, 0.0, unit[4], phi[2])])

    def invert(self, point: Point) -> tuple[list[Floats], Floats]:
        s = point.s
        (minus, size, leptons), quarks = point.system(0, 1), point.system(2, 3)[2]
        first, second = (leptons, quarks) if self.leptons_first else (quarks, leptons)
        u0, first_density = self.peak.invert(first, 0.0, s)
        u1, second_density = self.peak.invert(second, 0.0, (np.sqrt(s) - np.sqrt(first)) ** 2)
        u2, cos_density = _invert_forward(minus[2] / size, self._gap(s, first, second))
        units = [u0, u1, u2, point.helicity_unit(0, 1), point.helicity_unit(2, 3)]
        return units, _MEASURE * first_density * second_density * cos_density * np.sqrt(s) / (
            2 * size
        )


@dataclass(frozen=True)
class Cascade:
    """e+ e- -> f X, X -> f' W: one W, radiated by the partner of the fermion `recoil`.

    A small `gap` sends that fermion forward, as a photon exchanged with the beam does an electron.
    """

    peak: Peak
    parent: Peak
    recoil: int
    gap: float = FAR_POLE

    def sample(self, s: Floats, unit: Floats, phi: Floats) -> Floats:
        recoil, partner, third, fourth = _CASCADE_ORDERS[self.recoil]
        pair = self.peak.sample(unit[0], 0.0, s)
        three = self.parent.sample(unit[1], pair, s)
        p = np.empty((4, 4, len(s)))
        p[recoil], rest = _produce(s, 0.0, three, _forward_cos(unit[2], self.gap), phi[0])
        p[partner], boson = _split(rest, three, pair, unit[3], phi[1])
        p[third], p[fourth] = _split(boson, pair, 0.0, unit[4], phi[2])
        return p

    def invert(self, point: Point) -> tuple[list[Floats], Floats]:
        _, partner, third, fourth = _CASCADE_ORDERS[self.recoil]
        s, pair = point.s, point.system(third, fourth)[2]
        rest, size, three = point.system(partner, third, fourth)
        u0, pair_density = self.peak.invert(pair, 0.0, s)
        u1, three_density = self.parent.invert(three, pair, s)
        u2, cos_density = _invert_forward(-rest[2] / size, self.gap)
        u3, u4 = point.helicity_unit(partner, third, fourth), point.helicity_unit(third, fourth)
        velocities = np.maximum((1 - three / s) * (1 - pair / three), _TINY)
        return [
            u0,
            u1,
            u2,
            u3,
            u4,
        ], _MEASURE * pair_density * three_density * cos_density / velocities


Channel = Pair | Cascade
