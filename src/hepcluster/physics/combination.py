"""Combining samples, as arrays or chunk by chunk: W pairs, or any process with its own records."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeAlias

import awkward as ak

from hepcluster._support.event_arrays import parts_of
from hepcluster.errors import InputError
from hepcluster.physics import mixture, record_mixture
from hepcluster.physics.event_fields import EventFields
from hepcluster.physics.joining import join
from hepcluster.physics.parameters import Parameters, check_parameters

Summary: TypeAlias = mixture.Summary | record_mixture.Summary
# Folds its share of the mixture into the weights of a sample, or of a chunk of one.
Share: TypeAlias = Callable[[ak.Array], ak.Array]


def summarise(events: ak.Array) -> Summary:
    kind = record_mixture if record_mixture.has_own_record(events) else mixture
    summary: Summary = kind.summarise(events)
    return summary


def shares(samples: Sequence[Sequence[Summary]], parameters: Sequence[Parameters]) -> list[Share]:
    """For each sample its share, given the summaries of its chunks and its parameters."""
    kinds = {type(summary) for chunks in samples for summary in chunks} or {mixture.Summary}
    if len(kinds) > 1:
        raise InputError(
            "Some of the samples to combine have true fermions, and others only their "
            "weight_coefficients. Processes that add up go to the fit as a list or a mapping."
        )
    (kind,) = kinds
    totals = [reduce(operator.add, chunks, kind()) for chunks in samples]
    if of_records := [total for total in totals if isinstance(total, record_mixture.Summary)]:
        factors = record_mixture.densities(of_records)
        return [partial(record_mixture.share, index=n, factors=factors) for n in range(len(totals))]
    summaries = [total for total in totals if isinstance(total, mixture.Summary)]
    mixture.warn_of_shared_background(summaries)
    return [
        partial(mixture.share, index=number, summaries=summaries, parameters=own)
        for number, own in enumerate(parameters)
    ]


def combine(samples: Sequence[ak.Array], parameters: Parameters) -> ak.Array:
    """The samples as one, with their shares in `weight` and `weight_coefficients`."""
    if not samples:
        raise InputError("combine needs at least one sample: combine(first, second).")
    check_parameters(parameters)
    chunks = [parts_of(EventFields(sample).events) for sample in samples]
    summaries = [[summarise(chunk) for chunk in own] for own in chunks]
    found = shares(summaries, [parameters] * len(samples))
    shared = [share(chunk) for share, own in zip(found, chunks, strict=True) for chunk in own]
    if record_mixture.has_own_record(shared[0]):
        return join([record_mixture.spelt_as(events, shared[0]) for events in shared])
    mixture.warn_of_repeats(shared)
    return join(shared)
