"""Every measurement of the paper, made in turn."""

from dataclasses import dataclass

from hepcluster._support.progress import progress
from hepcluster.inference.results.result import FitResult
from hepcluster.paper.ensembles import Case, all_cases, run_case
from hepcluster.paper.large_samples import Deviations, deviations, mega_bin_fits
from hepcluster.paper.optimal_variables import Response, responses
from hepcluster.paper.published import MUON_EVENTS
from hepcluster.paper.samples import Samples, Sizes, make_samples
from hepcluster.toys.summary import Study


@dataclass(frozen=True)
class Measurements:
    """`deviations` are by the true lambda_gamma, and `responses` by detector and by ij."""

    sizes: Sizes
    seed: int
    samples: Samples
    studies: dict[Case, Study]
    deviations: dict[float, Deviations]
    mega_bins: list[FitResult]
    responses: dict[str, dict[str, Response]]


def measure(sizes: Sizes, seed: int, workers: int | None) -> Measurements:
    cases, studies, maps = all_cases(), {}, {}
    with progress("The paper's programme", 1 + len(cases) + len(MUON_EVENTS)) as advance:
        samples = make_samples(sizes, seed)
        advance(1)
        for case in cases:
            studies[case] = run_case(case, samples, sizes, seed, workers)
            advance(1)
        for value in MUON_EVENTS:
            maps[value] = deviations(samples, value, sizes.expansion_points)
            advance(1)
    by_detector = {
        "delphi": responses(samples.true_signal.measured),
        "perfect": responses(samples.true_signal.perfect),
    }
    return Measurements(sizes, seed, samples, studies, maps, mega_bin_fits(samples), by_detector)
