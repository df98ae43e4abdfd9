"""A simulation that is too small for the data."""

import math
from collections.abc import Iterator

from hepcluster.inference.analysis import Analysis
from hepcluster.inference.diagnostics.finding import Finding
from hepcluster.inference.methods.base import Outcome


def size_findings(analysis: Analysis, events: float, outcome: Outcome) -> Iterator[Finding]:
    """The signal is set against its own share of the data, and then all samples against all."""
    binned, couplings = outcome.binned, outcome.couplings
    yields = outcome.yields
    whole = sum(mean for mean, _ in yields.values())
    signal = sum(mean for key, (mean, _) in yields.items() if key.role == "signal")
    share = min(signal / whole, 1.0) if whole > 0 else 1.0
    factor = analysis.method._simulated_per_event
    cost = "allow for" if analysis.predictor.simulation_error else "ignore"
    for what, roles, counted in (
        ("signal is", ["signal"], share * events),
        ("signal and background are", ["signal", "background"], events),
    ):
        if (size := binned.effective_size(couplings, roles)) < factor * counted:
            more = math.ceil(factor * counted / max(size, 1.0))
            yield Finding(
                "enough_simulation",
                f"At the fitted couplings the simulated {what} worth {size:,.0f} events, less than "
                f"{factor} times the {counted:,.0f} in the data. The errors {cost} that. Simulate "
                f"{more:,} times as much, or nearer to the fitted couplings, and do not ask for "
                "many bins.",
            )
            return
