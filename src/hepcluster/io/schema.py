"""The default layout: how the fields of events and the flat columns of a file correspond."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import awkward as ak
import numpy as np
import vector

from hepcluster._support.field_names import ATTACHED, GENERATED_AT, MEASURED, RECORDS, TRUTH
from hepcluster.errors import InputError
from hepcluster.polynomial.records import couplings_of, term_fields, term_names

# One value for each event under each name: a NumPy array, or an awkward array of strings.
Columns: TypeAlias = dict[str, Any]

TREE = "Events"
# The title of the trees that `write` makes.
SIGNATURE = "hepcluster events"

VECTORS = (*MEASURED, *TRUTH)
PARTS = ("px", "py", "pz", "e")
LEPTON_IDS = ("lepton_pdgid", "true_lepton_pdgid")
GENERATION = (*GENERATED_AT, "gen_cc03")
SCALARS = (*LEPTON_IDS, "sqrt_s", "weight", "is_signal", *GENERATION)
FLAGS = ("is_signal", "gen_cc03")
# Joins any other record to its members. No term of a polynomial has three underscores in a row.
MEMBER = "___"
# The names under which the vector package may store the coordinates of a four-vector.
_COORDINATES = (
    *("x", "y", "z", "t", "rho", "phi", "theta", "eta", "tau"),
    *("px", "py", "pz", "pt", "E", "e", "energy", "M", "m", "mass"),
)


def parts_of(name: str) -> list[str]:
    """The four columns of a four-vector."""
    return [f"{name}_{part}" for part in PARTS]


VECTOR_COLUMNS = {column: name for name in VECTORS for column in parts_of(name)}


def field_of(column: str) -> str:
    """The field of the events that a column belongs to."""
    if MEMBER in column:
        return column.partition(MEMBER)[0]
    records = (name for name in RECORDS if column.startswith(f"{name}_"))
    return VECTOR_COLUMNS.get(column) or next(records, column)


def is_attached(column: str) -> bool:
    return field_of(column) in ATTACHED


def weight_terms(record: ak.Array, order: Sequence[str]) -> Columns:
    """The columns of `weight_coefficients`, with the couplings in this order if it has them all."""
    own = couplings_of(record.fields)
    couplings = sorted(own, key=order.index) if set(own) <= set(order) else own
    stored = term_fields(record.fields, couplings, "The record")
    return {
        f"weight_coefficients_{term}": ak.to_numpy(record[field])
        for term, field in zip(term_names(couplings), stored, strict=True)
    }


def momenta(px: Any, py: Any, pz: Any, e: Any, **others: Any) -> ak.Array:
    vector.register_awkward()
    return ak.zip({"px": px, "py": py, "pz": pz, "E": e, **others}, with_name="Momentum4D")


def assemble(columns: Mapping[str, Any]) -> ak.Array:
    """The events that flat columns describe."""
    groups: dict[str, Columns] = {}
    for column, values in columns.items():
        field = field_of(column)
        joint = MEMBER if MEMBER in column else "_"
        groups.setdefault(field, {})[column[len(field + joint) :]] = values
    fields = {}
    for field, members in groups.items():
        if "" in members:
            fields[field] = members[""]
        elif set(members) >= set(PARTS):
            fields[field] = momenta(**members)
        elif field in VECTORS and all(f"{field}_{part}" in columns for part in members):
            fields.update({f"{field}_{part}": values for part, values in members.items()})
        else:
            fields[field] = ak.zip(members, depth_limit=1)
    return ak.zip(fields, depth_limit=1)


def flatten(events: ak.Array) -> Columns:
    """The columns from which `assemble` makes these events again."""
    if not isinstance(events, ak.Array) or events.ndim != 1 or not events.fields:
        raise InputError("Events must be an awkward array with one record for each event.")
    columns: Columns = {}
    for field in events.fields:
        members = _members(events[field])
        is_vector = field in VECTORS and set(members) >= set(PARTS)
        for member, values in members.items():
            joint = "_" if field in RECORDS or (is_vector and member in PARTS) else MEMBER
            column = f"{field}{joint}{member}" if member else field
            loose_part = column in VECTOR_COLUMNS and field_of(column) not in events.fields
            if column in columns or (field_of(column) != field and not loose_part):
                raise InputError(
                    f"The field {field!r} would be stored as {column!r}, a name that the layout "
                    "keeps for a part of another field. Rename it."
                )
            columns[column] = _plain(values, field)
    return columns


def _members(values: ak.Array) -> dict[str, ak.Array]:
    if not values.fields:
        return {"": values}
    if values.layout.purelist_parameter("__record__") not in ("Momentum4D", "Vector4D"):
        return {name: values[name] for name in values.fields}
    vector.register_awkward()
    values = ak.Array(values.layout)
    parts = dict(zip(PARTS, (values.x, values.y, values.z, values.t), strict=True))
    return {**parts, **{name: values[name] for name in values.fields if name not in _COORDINATES}}


def _plain(values: ak.Array, field: str) -> Any:
    if values.ndim == 1 and not values.fields and not ak.any(ak.is_none(values)):
        values = ak.drop_none(values)
        if values.layout.purelist_parameter("__array__") == "string":
            return ak.to_packed(values)
        if isinstance(values.type.content, ak.types.NumpyType | ak.types.UnknownType):
            numbers = np.ascontiguousarray(ak.to_numpy(values))
            if numbers.dtype.kind in "biuf":
                return numbers
    raise InputError(
        f"The field {field!r} holds {values.type.content}, but a file takes one number or text for "
        "each event, or a record of them, with none missing. Fill it in, or remove it with "
        "ak.without_field."
    )
