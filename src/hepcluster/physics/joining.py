"""Concatenating samples whose fields differ, into plain records."""

from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np
import vector

from hepcluster._support.attachment import sealed
from hepcluster._support.checks import warn
from hepcluster._support.field_names import ATTACHED, FILES_ATTRIBUTE, GENERATED_AT, MEASURED, TRUTH
from hepcluster._support.files import origin_files
from hepcluster.errors import InputError
from hepcluster.physics.momenta import components

# What a signal sample means by not having one of these fields.
_DEFAULTS = {"is_signal": True, "gen_cc03": False, **dict.fromkeys(GENERATED_AT, 0.0)}


def join(samples: Sequence[ak.Array]) -> ak.Array:
    """The samples one after another, with the fields that all have or that have a default."""
    attrs = _joint_attributes(samples)
    samples = [sealed(sample) for sample in samples if len(sample)] or samples[:1]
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


def _joint_attributes(samples: Sequence[ak.Array]) -> dict[str, Any]:
    attrs = {name: value for sample in reversed(samples) for name, value in sample.attrs.items()}
    if FILES_ATTRIBUTE in attrs:
        files = (file for sample in samples for file in origin_files(sample.attrs))
        attrs[FILES_ATTRIBUTE] = list(dict.fromkeys(files))
    return attrs


def _joint_field(samples: Sequence[ak.Array], name: str) -> ak.Array | None:
    if name not in _DEFAULTS and not all(name in sample.fields for sample in samples):
        return None
    parts = [s[name] if name in s.fields else np.full(len(s), _DEFAULTS[name]) for s in samples]
    joint = ak.concatenate(parts)
    if not joint.layout.is_union:
        return joint
    if name not in (*MEASURED, *TRUTH):
        return None
    px, py, pz, e = np.hstack([components(part, name) for part in parts])
    vector.register_awkward()
    return ak.zip({"px": px, "py": py, "pz": pz, "E": e}, with_name="Momentum4D")
