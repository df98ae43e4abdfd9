"""Whether coefficients still belong to their events."""

from collections import Counter
from typing import NamedTuple

import awkward as ak
import numpy as np

from hepcluster._support import attachment
from hepcluster._support.arrays import Floats
from hepcluster._support.event_arrays import columns_of, plain_numbers
from hepcluster._support.field_names import SEAL
from hepcluster.errors import InputError
from hepcluster.inference.inputs.columns import numbers
from hepcluster.polynomial.records import CONSTANT, couplings_of

# Events with records of their own are probed this many at a time.
_PROBES = 2000
# So many events share each value of a ratio, on average, if it comes from a table of factors.
_EVENTS_PER_FACTOR, _MOST_FACTORS = 20, 50
# Relative. Terms that are solved from weights in a text file are this exact.
_ROUNDING = 3e-5


class Freshness(NamedTuple):
    """`factors` make `weight_coefficients` follow a changed `weight`."""

    factors: Floats | None
    notes: Counter[str]
    seal: attachment.Seal | None


def freshness(events: ak.Array, what: str, *, measured: bool, weighted: bool) -> Freshness:
    """Refuse stale coefficients, of the kinds that are used: `measured` ones, and weights."""
    weighted = weighted and "weight_coefficients" in events.fields
    if not (measured or weighted):
        return Freshness(None, Counter(), None)
    seal = attachment.stored_seal(events) or attachment.assumed_seal(events)
    if seal is None:
        return Freshness(None, _unused_factors(events, what) if weighted else Counter(), None)
    changes = attachment.changed_measurement(events, seal) if measured else {}
    if weighted or (seal["measured"] == 0).any():  # With `perfect`, the truth is the measurement.
        changes |= attachment.changed_truth(events, seal)
    for name, count in changes.items():
        raise _stale(f"{what}: {name} changed in {count:,} events")
    if not weighted or (change := attachment.weight_change(events, seal)) is None:
        return Freshness(None, Counter(), seal)
    numbers(events, "weight", what)
    if count := int(change.lost.sum()):
        raise _stale(
            f"{what}: in {count:,} events, weight changed from 0, or both it and "
            "weight_coefficients changed in different ways,"
        )
    notes = Counter[str]()
    if count := int(np.count_nonzero((change.factors != 1) & (seal["assumed"] != 0))):
        notes[
            f"{what}: in {{count}} events, the stored weight_coefficients were made for another "
            "weight, and now follow the field `weight`. To fit them as they are, remove that field."
        ] = count
    return Freshness(change.factors, notes, seal)


def _stale(change: str) -> InputError:
    return InputError(
        f"{change} after the coefficients were attached. Pass the events through "
        "hc.attach_coefficients again. If the coefficients are meant to stay, remove the fields "
        f"{SEAL} and reco_settings."
    )


def _unused_factors(events: ak.Array, what: str) -> Counter[str]:
    """A warning if `weight` is the constant term of a record of the user's own times a factor.

    At a point of generation other than 0 the two differ too, but then in each event differently.
    """
    weight = plain_numbers(events, "weight")
    record = columns_of(events, "weight_coefficients")
    if weight is None or not (constant := record.get(CONSTANT)):
        return Counter()
    sm = constant.values
    probes = np.flatnonzero(sm != 0)
    probes = probes[:: len(probes) // _PROBES + 1]
    ratios = weight[probes].astype(np.float64) / sm[probes]
    # Stored generator weights often have only three digits.
    if not attachment.differ(ratios, np.ones(len(ratios)), 2e-3).any():
        return Counter()
    slopes = [c.values[probes] / sm[probes] for n in couplings_of(record) if (c := record.get(n))]
    slopes = list(filter(np.any, slopes))
    # Couplings whose effects take few values give such a table by themselves.
    if slopes and (all(map(_takes_few_values, slopes)) or not _takes_few_values(ratios)):
        return Counter()
    return Counter(
        {
            f"{what}: `weight` differs from weight_coefficients.{CONSTANT} by a scale factor that "
            "the fit does not use. Multiply every term of weight_coefficients by it, or remove the "
            "field `weight`.": len(events)
        }
    )


def _takes_few_values(values: Floats) -> bool:
    levels = np.unique(np.rint(np.log(np.abs(values[values != 0])) / _ROUNDING))
    return len(levels) <= min(len(values) / _EVENTS_PER_FACTOR, _MOST_FACTORS)
