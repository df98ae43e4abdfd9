"""One signal sample from several, each normalised to the whole cross section that it covers.

An event of sample s keeps the share h_s = D_s / sum_t D_t of its weight. D_t = L_t M_t is the
density of effective events that sample t has at the event's true kinematics: M_t is the squared
matrix element that it was generated with, and L_t = sum w / sum w^2 its effective luminosity for
that lepton flavour and energy. The shares add up to one everywhere, so no choice of the L_t can
bias a cross section; this one keeps the weights even.

A sample with several generation points, such as an earlier combination, has
D_t = sum_i w_i M(point of i) / sum_i w_i^2, which for a single point is L_t M_t.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster._support.checks import warn
from hepcluster.errors import InputError
from hepcluster.physics.amplitudes import TERMS
from hepcluster.physics.event_fields import EventFields, Truth, reweighted
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters
from hepcluster.physics.reweighting import evaluate, true_matrix
from hepcluster.polynomial.algebra import monomials

_BACKGROUND = 0


class Process(NamedTuple):
    """An energy in MeV, and the true lepton's code with its sign, or 0 for background."""

    energy: int
    lepton: int


@dataclass(frozen=True, eq=False)
class Sums:
    """The weights times their generation point's monomials, and the squared weights.

    `moments` has one row for events generated with all diagrams, and one for CC03.
    """

    moments: Floats
    squares: float

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.moments + other.moments, self.squares + other.squares)


@dataclass(frozen=True, eq=False)
class Summary:
    """What `share` needs to know of a whole sample. Those of its chunks add up with `+`."""

    sums: Mapping[Process, Sums] = field(default_factory=dict)

    def __add__(self, other: "Summary") -> "Summary":
        total = dict(self.sums)
        for process, sums in other.sums.items():
            total[process] = total[process] + sums if process in total else sums
        return Summary(total)

    def luminosities(self, process: Process) -> Floats:
        """The factors of the coefficients in D, with shape (2, 10). Both charges count."""
        codes = sorted({process.lepton, -process.lepton})
        both = [process._replace(lepton=code) for code in codes]
        first, *rest = (self.sums[each] for each in both if each in self.sums)
        total = sum(rest, first)
        return total.moments / total.squares


def summarise(events: ak.Array) -> Summary:
    """The summary of a signal sample, or of a chunk of one."""
    fields, truth = _signal(events)
    weight = fields.scalar("weight")
    terms, cc03 = np.zeros((len(weight), TERMS)), np.zeros(len(weight), np.bool_)
    terms[:, 0] = 1.0
    terms[truth.signal], cc03[truth.signal] = monomials(truth.couplings.T), truth.cc03
    sums = {}
    for process, rows in _processes(fields, truth):
        if squares := float(np.sum(weight[rows] ** 2)):
            parts = (rows[~cc03[rows]], rows[cc03[rows]])
            sums[process] = Sums(np.array([weight[at] @ terms[at] for at in parts]), squares)
    return Summary(sums)


def share(
    events: ak.Array,
    index: int,
    summaries: Sequence[Summary],
    parameters: Parameters = DEFAULT_PARAMETERS,
) -> ak.Array:
    """A chunk of sample number `index`, with its share of the mixture folded into its weights."""
    fields, truth = _signal(events)
    shares = np.ones(len(events))
    matrices: dict[bool, Floats] = {}
    among_signal = np.cumsum(truth.signal) - 1

    def density(summary: Summary, process: Process, rows: Ints) -> Floats:
        factors, total = summary.luminosities(process), np.zeros(len(rows))
        if process.lepton == _BACKGROUND:
            return np.full(len(rows), max(factors[0, 0], 0.0))
        for cc03, terms in zip((False, True), factors, strict=True):
            if terms.any():
                if cc03 not in matrices:
                    matrices[cc03] = true_matrix(fields, truth, cc03, parameters)
                total += evaluate(matrices[cc03][:, among_signal[rows]], terms)
        return np.maximum(total, 0.0)  # Negative weights can outweigh the others in a thin sample.

    for process, rows in _processes(fields, truth):
        covering = [at for at, summary in enumerate(summaries) if process in summary.sums]
        if index in covering and len(covering) > 1:
            densities = np.array([density(summaries[at], process, rows) for at in covering])
            densities[:, ~densities.any(axis=0)] = 1.0
            shares[rows] = densities[covering.index(index)] / sum(densities)

    return reweighted(events, shares)


def warn_of_shared_background(summaries: Sequence[Summary]) -> None:
    """Warn if several samples bring background at one energy: nothing tells its process."""
    found = [p for summary in summaries for p in summary.sums if p.lepton == _BACKGROUND]
    if len(set(found)) < len(found):
        warn(
            "Several signal samples hold events whose is_signal is false. These are taken for the "
            "same background, and averaged. If they are different processes, cut them out of the "
            "samples and give them as background."
        )


def warn_of_repeats(samples: Sequence[ak.Array]) -> None:
    leptons = []
    for sample in samples:
        px, py = _signal(sample)[1].momenta[0, :2]
        leptons.append(np.unique(px + 1j * py))
    every = np.concatenate(leptons)
    if repeats := len(every) - len(np.unique(every)):
        warn(
            f"{repeats:,} events are in more than one of the samples. The cross section stays "
            "right, but the simulation's statistical error comes out too small. Give each sample "
            "once, and generate each with a seed of its own."
        )


def _signal(events: ak.Array) -> tuple[EventFields, Truth]:
    fields = EventFields(events)
    fields.require(["weight"], "To be combined, each sample needs its weights in pb.")
    truth = fields.truth()
    if truth is None:
        raise InputError(
            fields.label(
                "the events have no true fermions, and only signal can be combined. "
                "Samples of another process need weight_coefficients that depend on couplings. "
                "Processes that add up go to the fit as a list or a mapping."
            )
        )
    return fields, truth


def _processes(fields: EventFields, truth: Truth) -> Iterator[tuple[Process, Ints]]:
    """Each process among the events, and their positions."""
    # Whole MeV, so that an energy is the same in single and in double precision.
    energies = np.rint(1000 * fields.sqrt_s())
    leptons = np.full(len(energies), _BACKGROUND)
    leptons[truth.signal] = truth.pdgid
    for energy in np.unique(energies):
        here: Bools = energies == energy
        for lepton in np.unique(leptons[here]):
            yield Process(int(energy), int(lepton)), np.flatnonzero(here & (leptons == lepton))
