"""The numbers that DEMO-HEP 98/03 prints."""

from enum import Enum

from hepcluster.inference.results.estimates import Estimate

LAMBDA, G1, KAPPA = "lambda_gamma", "delta_g1z", "delta_kappa_gamma"
LAMBDA_G1, KAPPA_G1 = (LAMBDA, G1), (KAPPA, G1)
PAIRS = (LAMBDA_G1, KAPPA_G1)
# The couplings that each table fits together.
TABLES: dict[int, list[tuple[str, ...]]] = {
    1: [LAMBDA_G1],
    2: [KAPPA_G1],
    3: [(G1,), (LAMBDA,), (KAPPA,)],
}

LUMINOSITY = 50.23
LEPTONS = {"e": 11, "mu": 13, "tau": 15}
YIELDS = {
    "signal": {"e": 82.0, "mu": 101.0, "tau": 39.0},
    "background": {"e": 8.0, "mu": 1.4, "tau": 8.3},
}
INDEPENDENT_SETS = 60
# The muon events that show the iteration, by their lambda_gamma.
MUON_EVENTS = {0.0: 6000, -1.0: 1000, 1.0: 1000}
MEGA_BINS = 64


class Technique(Enum):
    """A row of the tables."""

    PERFECT_LIKELIHOOD = "unbinned, perfect"
    PERFECT_CLUSTERING = "clusters, perfect"
    PERFECT_ITERATIVE = "iterative, perfect"
    CLUSTERING = "clusters"
    ITERATIVE = "iterative"
    CLUSTERING_IN_ANGLES = "clusters, angles"


_T = Technique
# Two widths and their correlation, each with its error.
_OF_PAIRS = {
    LAMBDA_G1: {
        _T.PERFECT_LIKELIHOOD: ((0.21, 0.01), (0.20, 0.01), (-0.73, 0.06)),
        _T.PERFECT_CLUSTERING: ((0.21, 0.01), (0.20, 0.01), (-0.74, 0.06)),
        _T.PERFECT_ITERATIVE: ((0.22, 0.01), (0.21, 0.01), (-0.74, 0.06)),
        _T.CLUSTERING: ((0.23, 0.01), (0.22, 0.01), (-0.74, 0.06)),
        _T.ITERATIVE: ((0.24, 0.01), (0.23, 0.01), (-0.72, 0.06)),
    },
    KAPPA_G1: {
        _T.PERFECT_LIKELIHOOD: ((0.35, 0.03), (0.14, 0.01), (-0.22, 0.08)),
        _T.PERFECT_CLUSTERING: ((0.35, 0.03), (0.15, 0.01), (-0.21, 0.09)),
        _T.PERFECT_ITERATIVE: ((0.36, 0.03), (0.15, 0.01), (-0.24, 0.09)),
        _T.CLUSTERING: ((0.41, 0.03), (0.15, 0.01), (-0.23, 0.10)),
        _T.ITERATIVE: ((0.43, 0.03), (0.16, 0.01), (-0.27, 0.10)),
    },
}
# The mean, the accuracy and, where it is given, the pulls' width.
_OF_ONE = {
    G1: {
        _T.PERFECT_LIKELIHOOD: ((0.006, 0.020), (0.14, 0.01)),
        _T.CLUSTERING: ((0.00, 0.03), (0.16, 0.02), (1.07, 0.14)),
        _T.CLUSTERING_IN_ANGLES: ((-0.01, 0.03), (0.18, 0.02), (1.05, 0.11)),
    },
    LAMBDA: {
        _T.PERFECT_LIKELIHOOD: ((-0.006, 0.02), (0.16, 0.02)),
        _T.CLUSTERING: ((-0.01, 0.02), (0.16, 0.02), (0.95, 0.11)),
        _T.CLUSTERING_IN_ANGLES: ((-0.01, 0.02), (0.19, 0.02), (1.1, 0.11)),
    },
    KAPPA: {
        _T.PERFECT_LIKELIHOOD: ((0.004, 0.06), (0.49, 0.05)),
        _T.CLUSTERING: ((-0.02, 0.09), (0.47, 0.07), (1.13, 0.15)),
        _T.CLUSTERING_IN_ANGLES: ((-0.01, 0.08), (0.56, 0.05), (1.13, 0.11)),
    },
}


def printed(couplings: tuple[str, ...]) -> dict[Technique, dict[str, Estimate]]:
    """The paper's rows for these couplings, with the names that `summaries.summary` uses."""
    rows: dict[Technique, tuple[tuple[float, float], ...]] = {}
    if len(couplings) == 1:
        names = [f"{name}/{couplings[0]}" for name in ("mean", "spread", "pull_width")]
        rows |= _OF_ONE[couplings[0]]
    else:
        first, second = couplings
        names = [f"spread/{first}", f"spread/{second}", "correlation"]
        rows |= _OF_PAIRS[first, second]
    return {
        technique: {name: Estimate(*pair) for name, pair in zip(names, row, strict=False)}
        for technique, row in rows.items()
    }
