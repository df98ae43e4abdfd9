"""The paper's samples, made with the package's generator, detector and background."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hepcluster.inference.results.estimates import Estimate
from hepcluster.paper import published
from hepcluster.paper.published import G1, KAPPA, LAMBDA, LEPTONS
from hepcluster.physics.attach import attach_coefficients
from hepcluster.simulation.background import simulate_background
from hepcluster.simulation.simulate import simulate
from hepcluster.source import combine

# The paper does not list its anomalous points. These lie several errors from the Standard Model.
_ANOMALOUS = [{n: side * x} for n, x in ((LAMBDA, 1), (G1, 1), (KAPPA, 2)) for side in (-1, 1)]
_MIXTURE: list[tuple[float, dict[str, Any]]] = [
    (0.4, {"diagrams": "cc03"}),
    (0.4, {}),
    *((0.2 / len(_ANOMALOUS), {"at": at}) for at in _ANOMALOUS),
]
_GENERATED_PER_SELECTED = 1.6
_SIGNAL_PER_BACKGROUND = 10


class Sizes(NamedTuple):
    """Selected events of the simulation, sets of each kind, and expansion points along an axis."""

    simulated: int
    independent_sets: int
    bootstrap_sets: int
    expansion_points: int


FULL = Sizes(simulated=60_000, independent_sets=400, bootstrap_sets=300, expansion_points=7)
QUICK = Sizes(simulated=12_000, independent_sets=12, bootstrap_sets=6, expansion_points=3)


class Signal(NamedTuple):
    """The same selected events, as the detector measures them and as a perfect one would."""

    measured: ak.Array
    perfect: ak.Array

    @classmethod
    def of(cls, events: ak.Array) -> "Signal":
        return cls(attach_coefficients(events), attach_coefficients(events, perfect=True))

    def muons(self) -> "Signal":
        """True muons that are also identified as such."""
        events = self.measured
        rows = is_lepton(events, "mu") & (abs(events["true_lepton_pdgid"]) == LEPTONS["mu"])
        return Signal(self.measured[rows], self.perfect[rows])


@dataclass(frozen=True)
class Samples:
    """Fits use `signal` and `background`. All data come from the other, independent samples."""

    signal: Signal
    background: ak.Array
    true_signal: Signal
    true_background: ak.Array
    muons: dict[float, Signal]


def make_samples(sizes: Sizes, seed: int) -> Samples:
    seeds = _seeds(seed)
    parts = [
        _first(_selected(count := round(share * sizes.simulated), next(seeds), **options), count)
        for share, options in _MIXTURE
    ]
    signal_pool, background_pool = (
        _enough_for(sizes.independent_sets, published.YIELDS[kind])
        for kind in ("signal", "background")
    )
    backgrounds = [
        attach_coefficients(simulate_background(count, seed=next(seeds)))
        for count in (sizes.simulated // _SIGNAL_PER_BACKGROUND, background_pool)
    ]
    true_signal = Signal.of(_selected(signal_pool, next(seeds)))
    muons = {}
    for value, count in published.MUON_EVENTS.items():
        events = _selected(count, next(seeds), at={LAMBDA: value}, channels="mu")
        muons[value] = Signal.of(_first(events[is_lepton(events, "mu")], count))
    return Samples(Signal.of(combine(*parts)), backgrounds[0], true_signal, backgrounds[1], muons)


def is_lepton(events: ak.Array, lepton: str) -> Any:
    return abs(events["lepton_pdgid"]) == LEPTONS[lepton]


def luminosity_of(events: ak.Array) -> float:
    """In 1/pb, of unweighted events."""
    return len(events) / float(ak.sum(events["weight"]))


def standard_model_yield(events: ak.Array) -> Estimate:
    """The events expected in the paper's luminosity. The error is that of a Poisson sample."""
    weights = published.LUMINOSITY * ak.to_numpy(events["weight_coefficients", "sm"])
    return Estimate(float(weights.sum()), float(np.linalg.norm(weights)))


def _seeds(seed: int) -> Iterator[int]:
    rng = np.random.default_rng(seed)
    while True:
        yield int(rng.integers(2**53))


def _selected(count: int, seed: int, **options: Any) -> ak.Array:
    """At least `count` events that pass the selection."""
    generated = round(_GENERATED_PER_SELECTED * count)
    while len(events := simulate(generated, seed=seed, **options)) < count:
        generated *= 2
    return events


def _first(events: ak.Array, count: int) -> ak.Array:
    """The first events, which then carry the cross section of all."""
    kept = events[:count]
    return ak.with_field(kept, kept["weight"] * (len(events) / len(kept)), "weight")


def _enough_for(sets: int, yields: dict[str, float]) -> int:
    """Events for disjoint sets, with room for a lower yield and for the rarest lepton's scatter."""
    rarest = sets * min(yields.values())
    return round(sets * sum(yields.values()) * (1.1 + 8 / math.sqrt(rarest)))
