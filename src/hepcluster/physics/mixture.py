"""One signal sample from several, each normalised to the whole cross section that it covers.

An event of sample s keeps the share h_s = D_s / sum_t D_t of its weight. D_t = L_t M_t is the
density of effective events that sample t has at the event's true kinematics: M_t is the squared
matrix element that it was generated with, and L_t = sum w / sum w^2 its effective luminosity for
that lepton flavour and energy. The shares add up to one everywhere, so no choice of the L_t can
bias a cross section; this one keeps the weights even.

A sample with several generation points, such as an earlier combination, has
D_t = sum_i w_i M(point of i) / sum_i w_i^2, which for a single point is L_t M_t.

An event that is to stand for other beams also gets the factor M(those beams) / M(its own). If all
samples are of pure helicities, their L_t are scaled to add up to each helicity's fraction f of the
luminosity. The two factors then make f, whatever the matrix element.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, TypeAlias

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.checks import warn
from hepcluster._support.field_names import POLARISATION
from hepcluster._support.polarisation import Beams
from hepcluster.errors import InputError
from hepcluster.physics.beams import (
    Run,
    arrived,
    fraction,
    helicity_factors,
    is_pure,
    require_covered,
    runs_of,
)
from hepcluster.physics.event_fields import EventFields, Momenta, Truth, reweighted
from hepcluster.physics.matrix_element import Theory
from hepcluster.physics.parameters import Parameters
from hepcluster.physics.reweighting import as_generated, evaluate, true_matrix
from hepcluster.physics.vertex import Vertex
from hepcluster.polynomial.algebra import monomials

_BACKGROUND, _ELECTRON = 0, 11
_STANDARD_MODEL = Vertex(False, ())

# Factors of the coefficients, by whether these are of CC03 and by their vertex.
Moments: TypeAlias = Mapping[tuple[bool, Vertex], Floats]


class Process(NamedTuple):
    """A run, and the true lepton's code with its sign, or 0 for background."""

    run: Run
    lepton: int


@dataclass(frozen=True, eq=False)
class Sums:
    """The weights times their generation point's monomials, and the squared weights."""

    moments: Moments
    squares: float

    def __add__(self, other: "Sums") -> "Sums":
        total = {**other.moments, **self.moments}
        for key in self.moments.keys() & other.moments.keys():
            total[key] = self.moments[key] + other.moments[key]
        return Sums(total, self.squares + other.squares)

    @property
    def luminosity(self) -> float:
        return max(sum(float(terms[0]) for terms in self.moments.values()) / self.squares, 0.0)


@dataclass(frozen=True, eq=False)
class Summary:
    """What `Mixture` needs to know of a whole sample. Those of its chunks add up with `+`."""

    sums: Mapping[Process, Sums] = field(default_factory=dict)

    def __add__(self, other: "Summary") -> "Summary":
        total = dict(self.sums)
        for process, sums in other.sums.items():
            total[process] = total[process] + sums if process in total else sums
        return Summary(total)

    def both_charges(self, process: Process) -> Sums:
        both = (process._replace(lepton=code) for code in sorted({process.lepton, -process.lepton}))
        first, *rest = (self.sums[each] for each in both if each in self.sums)
        return sum(rest, first)


def summarise(events: ak.Array) -> Summary:
    """The summary of a sample, or of a chunk of one."""
    fields, truth = _signal(events)
    weight, among_signal = fields.scalar("weight"), np.cumsum(truth.signal) - 1
    sums = {}
    for process, rows in _processes(fields, truth):
        own, moments = weight[rows], {}
        if process.lepton == _BACKGROUND:
            moments[False, _STANDARD_MODEL] = own.sum(keepdims=True)
        else:
            at = among_signal[rows]
            for cc03 in np.unique(truth.cc03[at]).tolist():
                chosen = truth.cc03[at] == cc03
                terms = monomials(truth.couplings[:, at[chosen]].T)
                moments[cc03, truth.vertex] = own[chosen] @ terms
        if squares := float(own @ own):
            sums[process] = Sums(moments, squares)
    return Summary(sums)


class _Part(NamedTuple):
    """The events of one sample that were generated with these beams. D is `scale` times theirs."""

    sample: int
    generated: Beams
    sums: Sums
    scale: float = 1.0


class Mixture:
    """The parts that share each process. It refuses beams that they cannot stand for."""

    def __init__(self, summaries: Sequence[Summary]) -> None:
        found = [(n, process) for n, summary in enumerate(summaries) for process in summary.sums]
        background = {process.run for _, process in found if process.lepton == _BACKGROUND}
        self._helicity_factors = helicity_factors(background)
        self._parts: dict[Process, list[_Part]] = {}
        for run, lepton in sorted({process for _, process in found}):
            parts = [
                _Part(n, other.run.generated, summaries[n].both_charges(other))
                for n, other in found
                if other.lepton == lepton
                and (other.run == run if lepton == _BACKGROUND else other.run.serves(run))
            ]
            generated = {part.generated for part in parts}
            if lepton != _BACKGROUND and generated != {run.beams}:
                require_covered(run.beams, generated, abs(lepton) == _ELECTRON)
                if all(map(is_pure, generated)):
                    parts = [_by_helicity(part, parts, run.beams) for part in parts]
            self._parts[Process(run, lepton)] = parts

    def share(self, events: ak.Array, index: int, parameters: Parameters) -> ak.Array:
        """A chunk of sample number `index`, with its share folded into its weights."""
        fields, truth = _signal(events)
        factors, among_signal = np.ones(len(events)), np.cumsum(truth.signal) - 1

        @cache
        def matrix(cc03: bool, vertex: Vertex, beams: Beams) -> Floats:
            return true_matrix(fields, truth, Theory(cc03, parameters, vertex), beams)

        def density(part: _Part, lepton: int, rows: Ints) -> Floats:
            if lepton == _BACKGROUND:
                return np.full(len(rows), part.sums.luminosity)
            total, at = np.zeros(len(rows)), among_signal[rows]
            for key, terms in sorted(part.sums.moments.items()):
                total += evaluate(matrix(*key, part.generated)[:, at], terms / part.sums.squares)
            # Negative weights can outweigh the others in a thin sample.
            return part.scale * np.maximum(total, 0.0)

        for (run, lepton), rows in _processes(fields, truth):
            parts = self._parts.get(Process(run, lepton), [])
            places = [(part.sample, part.generated) for part in parts]
            if (index, run.generated) in places and len(parts) > 1:
                densities = np.array([density(part, lepton, rows) for part in parts])
                densities[:, ~densities.any(axis=0)] = 1.0
                factors[rows] = densities[places.index((index, run.generated))] / sum(densities)
            if lepton == _BACKGROUND:
                factors[rows] *= self._helicity_factors.get(run, 1.0)

        beams, generated = fields.beams(), fields.generated_beams()
        if np.array_equal(beams, generated):
            return reweighted(events, factors)
        new, old = (
            as_generated(fields, truth, parameters, pairs[:, truth.signal])
            for pairs in (beams, generated)
        )
        factors[truth.signal] *= new / old
        return arrived(reweighted(events, factors), beams, attached="reco_settings" in fields)


def _by_helicity(part: _Part, parts: Sequence[_Part], beams: Beams) -> _Part:
    alike = sum(other.sums.luminosity for other in parts if other.generated == part.generated)
    return part._replace(scale=fraction(part.generated, beams) / (alike or np.inf))


def warn_of_shared_background(summaries: Sequence[Summary]) -> None:
    """Warn if several samples bring background at one energy: nothing tells its process."""
    found = [p for summary in summaries for p in summary.sums if p.lepton == _BACKGROUND]
    if len(set(found)) < len(found):
        warn(
            "Several signal samples hold events whose is_signal is false, or that have no truth. "
            "These are taken for the same background, and averaged. If they are different "
            "processes, cut them out of the samples and give them as background."
        )


def warn_of_repeats(samples: Sequence[ak.Array]) -> None:
    leptons = []
    for sample in samples:
        px, py = _signal(sample)[1].momenta.particles[0][:2]
        leptons.append(np.unique(px + 1j * py))
    every = np.concatenate(leptons)
    if repeats := len(every) - len(np.unique(every)):
        warn(
            f"{repeats:,} events are in more than one of the samples. The cross section stays "
            "right, but the simulation's statistical error comes out too small. Give each sample "
            "once, and generate each with a seed of its own."
        )


def _signal(events: ak.Array) -> tuple[EventFields, Truth]:
    """Samples without true fermions are background, and combine only by their helicities."""
    fields = EventFields(events)
    fields.require(["weight"], "To be combined, each sample needs its weights in pb.")
    if truth := fields.truth():
        return fields, truth
    if not fields.has_any(POLARISATION):
        raise InputError(
            fields.label(
                "the events have no true fermions, and only signal can be combined. "
                "Samples of another process need weight_coefficients that depend on couplings. "
                "Processes that add up go to the fit as a list or a mapping."
            )
        )
    nobody, none = np.zeros(len(events), np.bool_), np.zeros(0, np.int64)
    momenta = Momenta([[np.zeros(0)] * 4] * 4)
    return fields, Truth(nobody, momenta, none, _STANDARD_MODEL, np.zeros((0, 0)), none != 0)


def _processes(fields: EventFields, truth: Truth) -> Iterator[tuple[Process, Ints]]:
    """Each process among the events, and their positions."""
    if truth.signal.any():
        fields.sqrt_s()
    leptons = np.full(len(truth.signal), _BACKGROUND)
    leptons[truth.signal] = truth.pdgid
    for run, rows in runs_of(fields):
        for lepton in np.unique(leptons[rows]):
            yield Process(run, int(lepton)), rows[leptons[rows] == lepton]
