"""The pseudo-experiments behind the tables, and behind the figures of probabilities and errors."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from hepcluster.errors import HepclusterWarning
from hepcluster.inference.methods.base import Method
from hepcluster.inference.methods.registry import METHODS
from hepcluster.paper import published
from hepcluster.paper.published import Technique
from hepcluster.paper.samples import Samples, Sizes
from hepcluster.toys.study import study
from hepcluster.toys.summary import Study

_BOTH_CLUSTERS = ("cluster", "cluster-paper")
_METHODS = {
    Technique.PERFECT_LIKELIHOOD: ("unbinned",),
    Technique.PERFECT_CLUSTERING: _BOTH_CLUSTERS,
    Technique.PERFECT_ITERATIVE: ("iterative",),
    Technique.CLUSTERING: _BOTH_CLUSTERS,
    Technique.ITERATIVE: ("iterative",),
    Technique.CLUSTERING_IN_ANGLES: _BOTH_CLUSTERS,
}
_PERFECT = (Technique.PERFECT_LIKELIHOOD, Technique.PERFECT_CLUSTERING, Technique.PERFECT_ITERATIVE)
_ANGLES = ("cos_theta_w", "cos_theta_l")


class Case(NamedTuple):
    """One ensemble of pseudo-experiments at the Standard Model."""

    couplings: tuple[str, ...]
    technique: Technique
    method: str
    sampling: str = "disjoint"


def cases_of(couplings: tuple[str, ...], technique: Technique) -> list[Case]:
    """Our counterparts of one of the paper's rows."""
    return [Case(couplings, technique, method) for method in _METHODS[technique]]


def all_cases() -> list[Case]:
    tabulated = [
        case
        for table in published.TABLES.values()
        for couplings in table
        for technique in published.printed(couplings)
        for case in cases_of(couplings, technique)
    ]
    return tabulated + [
        Case(pair, technique, _METHODS[technique][0], "bootstrap")
        for pair in published.PAIRS
        for technique in (Technique.ITERATIVE, Technique.CLUSTERING)
    ]


def run_case(case: Case, samples: Samples, sizes: Sizes, seed: int, workers: int | None) -> Study:
    """With one seed, every case of disjoint sets sees the same signal events in each set.

    A perfect detector sees no background.
    """
    perfect = case.technique in _PERFECT
    signal, true_signal = (
        sample.perfect if perfect else sample.measured
        for sample in (samples.signal, samples.true_signal)
    )
    disjoint = case.sampling == "disjoint"
    with warnings_as_notes():
        return study(
            signal,
            background=None if perfect else samples.background,
            true_signal=true_signal,
            true_background=None if perfect else samples.true_background,
            luminosity=published.LUMINOSITY,
            couplings=case.couplings,
            method=_method(case),
            sampling=case.sampling,
            experiments=sizes.independent_sets if disjoint else sizes.bootstrap_sets,
            seed=seed,
            workers=workers,
        )


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Fits and studies keep their warnings in `notes`, which go into the report once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HepclusterWarning)
        yield


def _method(case: Case) -> Method:
    in_angles = case.technique is Technique.CLUSTERING_IN_ANGLES
    options: dict[str, Any] = {"variables": _ANGLES} if in_angles else {}
    return METHODS[case.method](**options)
