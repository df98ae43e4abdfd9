"""What samples show of mistakes in their making, in totals that add across chunks."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import awkward as ak
import numpy as np

from hepcluster._support.event_arrays import plain_numbers
from hepcluster.inference.inputs.repeats import Window, repeated_share

# Fewer repeats change a simulation's error by less than that is known.
_NOTABLE_REPEATS = 0.01
# Weights of data that differ by less than this share are equal.
_EQUAL_WEIGHTS = 0.01
# So many leptons have one charge by chance once in 500,000 times, if both are as likely.
_FEWEST_LEPTONS = 20
_BOTH_CHARGES = 0.25
# W pairs have a mean `cos_theta_l` of 0.2 or more, and of 0 with random charges.
_LEAST_ASYMMETRY, _FEWEST_ANGLES = 0.08, 500


@dataclass(frozen=True)
class Symptoms:
    """`sums` count leptons by charge, and `notes` the events to which each warning applies."""

    windows: dict[str, Window] = field(default_factory=dict)
    weights: tuple[float, float] = (np.inf, -np.inf)
    sums: Mapping[str, float] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(
        cls, events: ak.Array, windows: dict[str, Window], notes: Counter[str], is_data: bool
    ) -> Self:
        weight, code, true_code, cosine = (
            plain_numbers(events, name)
            for name in ("weight", "lepton_pdgid", "true_lepton_pdgid", "cos_theta_l")
        )
        sums: dict[str, float] = {}
        for prefix, codes in (("", code), ("true ", true_code)):
            if codes is not None:
                sums[f"{prefix}negative"] = int(np.count_nonzero(codes > 0))
                sums[f"{prefix}positive"] = int(np.count_nonzero(codes < 0))
        if cosine is not None:
            sums |= {"angles": len(cosine), "cosines": float(cosine.sum())}
        span = (np.inf, -np.inf)
        if is_data and weight is not None:
            span = float(weight.min()), float(weight.max())
        return cls(windows, span, sums, notes)

    def __add__(self, other: Self) -> Self:
        shared = self.windows.keys() & other.windows.keys()
        windows = {name: self.windows[name] + other.windows[name] for name in shared}
        return type(self)(
            self.windows | other.windows | windows,
            (min(self.weights[0], other.weights[0]), max(self.weights[1], other.weights[1])),
            {n: self.sums.get(n, 0) + other.sums.get(n, 0) for n in {*self.sums, *other.sums}},
            self.notes + other.notes,
        )

    def charges(self, prefix: str = "") -> tuple[float, float]:
        """The number of leptons of the rarer charge, and of both."""
        counts = [self.sums.get(f"{prefix}{charge}", 0) for charge in ("negative", "positive")]
        return min(counts), sum(counts)


def data_doubts(data: Symptoms, what: str) -> list[str]:
    found = []
    if share := repeated_share(data.windows):
        found.append(
            f"{what}: {_about(share)} of the events repeat another one, and each counts. Unless "
            "this is a bootstrap sample, look for a file that is read twice or for overlapping "
            "streams."
        )
    low, high = data.weights
    if low != np.inf and not high - low <= _EQUAL_WEIGHTS * abs(high):
        found.append(
            f"{what} has weights from {low:.3g} to {high:.3g}, but a Poisson likelihood counts "
            "each event once. Put prescales on the simulation, fit backgrounds instead of "
            "subtracting them, use hc.expected for Asimov data, or remove the field `weight`."
        )
    return found


def repeat_doubts(simulation: Symptoms, what: str) -> list[str]:
    if (share := repeated_share(simulation.windows)) < _NOTABLE_REPEATS:
        return []
    return [
        f"{what}: {_about(share)} of the events repeat another one. The simulation's statistical "
        "error comes out too small, and the rate is wrong unless the weights allow for the copies. "
        "Give each file once, and generate each with a seed of its own."
    ]


def charge_doubts(by_role: Mapping[str, Symptoms]) -> list[str]:
    """A warning if leptons have one charge, and that is not from a cut on all samples."""

    def has_both(symptoms: Symptoms, prefix: str = "") -> bool:
        rarer, total = symptoms.charges(prefix)
        return total >= _FEWEST_LEPTONS and rarer >= _BOTH_CHARGES * total

    def is_symmetric(symptoms: Symptoms) -> bool:
        count = symptoms.sums.get("angles", 0)
        return count >= _FEWEST_ANGLES and abs(symptoms.sums["cosines"]) < _LEAST_ASYMMETRY * count

    one_sided = [
        role
        for role, symptoms in by_role.items()
        if symptoms.charges()[0] == 0 and symptoms.charges()[1] >= _FEWEST_LEPTONS
    ]
    signal = by_role["signal"]
    # Signal and background may differ in charge by nature, but the data hold both.
    two_sided = has_both(signal) or ("data" in by_role and has_both(by_role["data"]))
    if "angles" not in signal.sums:
        suspects = [role for role in one_sided if role == "data" and two_sided]
    elif two_sided or has_both(signal, "true ") or ("signal" in one_sided and is_symmetric(signal)):
        suspects = one_sided
    else:
        suspects = []
    if not suspects:
        return []
    return [
        f"All leptons of the {' and the '.join(suspects)} have one charge. lepton_pdgid needs its "
        "sign: 11, 13 or 15 for a negative lepton, and minus that for a positive one. A cut on the "
        "charge must be made in every sample."
    ]


def _about(share: float) -> str:
    return f"about {share:.0%}" if share >= 0.01 else "under 1%"
