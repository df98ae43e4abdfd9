"""Concatenating samples whose fields differ, into plain records."""

from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support.attachment import generation_sum, sealed, stored_seal
from hepcluster._support.checks import warn
from hepcluster._support.field_names import (
    ATTACHED,
    COUPLINGS,
    FILES_ATTRIBUTE,
    GENERAL_COUPLINGS,
    GENERATED_BEYOND_LEP,
    GENERATED_POLARISATION,
    MEASURED,
    POLARISATION,
    SEAL,
    SLOPES,
    TRUTH,
)
from hepcluster._support.files import origin_files
from hepcluster._support.four_vectors import register_vectors
from hepcluster._support.polarisation import field_for
from hepcluster.errors import InputError
from hepcluster.physics.event_fields import EventFields, with_fields
from hepcluster.physics.momenta import components
from hepcluster.physics.parameters import Parameters
from hepcluster.physics.vertex import lep_constraints

# What a signal sample means by not having one of these fields.
_GENERAL_POINT = tuple(f"gen_{name}" for name in GENERAL_COUPLINGS)
_DEFAULTS = {
    "is_signal": True,
    "gen_cc03": False,
    **dict.fromkeys((*_GENERAL_POINT, *POLARISATION, *GENERATED_POLARISATION), 0.0),
}


def join(samples: Sequence[ak.Array], parameters: Parameters) -> ak.Array:
    """The samples one after another, with the fields that all have or that have a default."""
    attrs = _joint_attributes(samples)
    samples = [sealed(sample) for sample in samples if len(sample)] or samples[:1]
    if any(EventFields(sample).has_any(GENERATED_BEYOND_LEP) for sample in samples):
        samples = [_at_general_point(sample, parameters) for sample in samples]
    samples = [_with_slopes(sample, samples) for sample in samples]
    names = dict.fromkeys(name for sample in samples for name in sample.fields)
    columns = {name: _joint_field(samples, name) for name in names}
    if lost := [name for name, column in columns.items() if column is None]:
        cure = " Attach the coefficients to the combination." if set(lost) & set(ATTACHED) else ""
        warn(
            f"The combination leaves out {', '.join(lost)}, which not all samples have in the "
            f"same form.{cure}"
        )
    kept = {name: column for name, column in columns.items() if column is not None}
    if "reco_settings" in kept and len(np.unique(ak.to_numpy(kept["reco_settings"]))) > 1:
        raise InputError(
            "The samples' coefficients were attached with different options. Attach them with the "
            "same options, or combine first and attach afterwards."
        )
    return ak.zip(kept, depth_limit=1, behavior=samples[0].behavior, attrs=attrs)


def _at_general_point(events: ak.Array, parameters: Parameters) -> ak.Array:
    """The events with their point of generation spelt without LEP's constraints."""
    fields = EventFields(events)
    if fields.has_any(GENERATED_BEYOND_LEP):
        return events
    moved = lep_constraints(parameters)
    factors = [[moved.get(to, {}).get(name, 0.0) for name in COUPLINGS] for to in GENERAL_COUPLINGS]
    point = np.array(factors) @ [fields.scalar(f"gen_{name}") for name in COUPLINGS]
    spelt = with_fields(events, dict(zip(_GENERAL_POINT, point, strict=True)))
    if seal := stored_seal(events):
        shift = (generation_sum(spelt) - generation_sum(events)) * (seal["generation"] != 0)
        spelt[SEAL] = ak.zip({**seal, "generation": seal["generation"] + shift})
    return spelt


def _with_slopes(events: ak.Array, samples: Sequence[ak.Array]) -> ak.Array:
    """Unpolarised events have slopes of 0, if any other sample has slopes."""
    model = next((sample for sample in samples if SLOPES[0] in sample.fields), None)
    if model is None or SLOPES[0] in events.fields or EventFields(events).beams().any():
        return events
    zeros = ak.zip(dict.fromkeys(model[SLOPES[0]].fields, np.zeros(len(events))))
    return with_fields(events, dict.fromkeys(SLOPES, zeros))


def _joint_attributes(samples: Sequence[ak.Array]) -> dict[str, Any]:
    attrs = {name: value for sample in reversed(samples) for name, value in sample.attrs.items()}
    if FILES_ATTRIBUTE in attrs:
        files = (file for sample in samples for file in origin_files(sample.attrs))
        attrs[FILES_ATTRIBUTE] = list(dict.fromkeys(files))
    return attrs


def _or_default(events: ak.Array, name: str) -> Any:
    own = field_for(name, events.fields)
    return events[own] if own in events.fields else np.full(len(events), _DEFAULTS[name])


def _joint_field(samples: Sequence[ak.Array], name: str) -> ak.Array | None:
    if name not in _DEFAULTS and not all(name in sample.fields for sample in samples):
        return None
    parts = [_or_default(sample, name) for sample in samples]
    joint = ak.concatenate(parts)
    if not joint.layout.is_union:
        return joint
    if name not in (*MEASURED, *TRUTH):
        return None
    px, py, pz, e = np.hstack([components(part, name) for part in parts])
    register_vectors()
    return ak.zip({"px": px, "py": py, "pz": pz, "E": e}, with_name="Momentum4D")
