"""Attaching coefficients only to events that lack them, or whose stored ones are out of date."""

from collections.abc import Callable, Iterable

import awkward as ak
import numpy as np

from hepcluster._support import attachment
from hepcluster._support.event_arrays import columns_of
from hepcluster._support.field_names import GENERAL_VERTEX, MEASURED, RECORDS, TRUTH
from hepcluster.physics.attach import OTHER_WEIGHT, attach
from hepcluster.physics.attach_options import Options
from hepcluster.physics.combination import awaits_reweighting
from hepcluster.physics.event_fields import EventFields, with_fields
from hepcluster.physics.vertex import Vertex
from hepcluster.polynomial.records import CONSTANT, couplings_of


def ensure_coefficients(
    events: ak.Array, options: Options, report: Callable[[str], None]
) -> ak.Array:
    """Like `attach`, but return the events themselves if they need nothing.

    They need nothing if their seal shows that their coefficients are up to date, or if they are of
    another process: one without a lepton and jets, or with other couplings. `report` warns.
    """
    perfect, wanted = options.perfect, options.theory.vertex
    fields = EventFields(events)
    records = [name for name in RECORDS if name in fields]
    has_momenta = all(name in fields for name in (TRUTH if perfect else MEASURED))
    if "reco_settings" in fields:
        complete = "reco_coefficients" in fields
        complete &= "weight_coefficients" in fields or "weight" not in fields
        complete = complete and set(wanted.couplings) <= _couplings(events, ["reco_coefficients"])
        if fields.scalar(GENERAL_VERTEX).any() and not wanted.general:
            report(
                fields.label(
                    "the stored coefficients are of the general vertex, and are replaced by those "
                    "of LEP's three couplings. To keep them, give vertex='general'."
                )
            )
        if complete and (fields.scalar("reco_settings") == options.checksum).all():
            if not (has_momenta and _can_reweight(events)) or _is_up_to_date(events):
                return events
            if (seal := attachment.stored_seal(events)) is None or seal["assumed"].any():
                return _renewed(events, options, report)
    elif records:
        ours = _couplings(events, records) <= set(Vertex.whole(wanted.general).couplings)
        if not (ours and all(name in fields for name in MEASURED)):
            return events
        report(
            fields.label(
                f"the events' own {' and '.join(records)} are replaced by those of hepcluster's "
                "matrix element. To keep them, leave out the lepton and the jets."
            )
        )
        events = with_fields(events, {}, without=records)
    elif not (has_momenta or perfect or any(name in fields for name in TRUTH)):
        return events
    return attach(events, options, report)


def _couplings(events: ak.Array, records: Iterable[str]) -> set[str]:
    return {coupling for name in records for coupling in couplings_of(events[name].fields)}


def _renewed(events: ak.Array, options: Options, report: Callable[[str], None]) -> ak.Array:
    """Events that were stored without a seal. Their `weight` decides, if it has changed."""
    new = attach(events, options, report)
    if "weight" in events.fields and "weight_coefficients" in events.fields:
        stored, fresh = (np.asarray(e["weight_coefficients", CONSTANT]) for e in (events, new))
        if attachment.differ(stored, fresh, OTHER_WEIGHT).mean() > OTHER_WEIGHT:
            report(
                EventFields(events).label(
                    "the stored weight_coefficients do not match the events' weights or true "
                    "fermions, and are computed again from those."
                )
            )
    return new


def _can_reweight(events: ak.Array) -> bool:
    """Whether attaching again would lose nothing: the truth may have been left out of a file."""
    fields = events.fields
    if not {"lepton_pdgid", "sqrt_s"} <= set(fields):
        return False
    if "weight_coefficients" not in fields:
        return True
    record = columns_of(events, "weight_coefficients")
    depends = any(c and c.values.any() for name, c in record.items() if name != CONSTANT)
    return "weight" in fields and (not depends or {*TRUTH, "true_lepton_pdgid"} <= set(fields))


def _is_up_to_date(events: ak.Array) -> bool:
    seal = attachment.stored_seal(events)
    if seal is None or seal["assumed"].any() or awaits_reweighting(events):
        return False
    change = attachment.weight_change(events, seal)
    # A fit would follow a changed weight by itself, but these events may be written out.
    if change and (change.lost.any() or ((change.factors != 1).any() and not change.edited.any())):
        return False
    return not (
        attachment.changed_measurement(events, seal) | attachment.changed_truth(events, seal)
    )
