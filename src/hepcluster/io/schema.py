"""The default layout: how the fields of events and the flat columns of a file correspond."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import awkward as ak
import numpy as np

from hepcluster._support.event_arrays import placed_parts_of, record_of
from hepcluster._support.field_names import (
    ATTACHED,
    GENERAL_VERTEX,
    GENERATED_AT,
    GENERATED_BEYOND_LEP,
    GENERATED_POLARISATION,
    MEASURED,
    POLARISATION,
    RECORDS,
    SEAL,
    TRUTH,
)
from hepcluster._support.four_vectors import register_vectors
from hepcluster._support.polarisation import field_for
from hepcluster.errors import InputError
from hepcluster.polynomial.records import couplings_of, term_fields, term_names

# One value for each event under each name: a NumPy array, or an awkward array of strings.
Columns: TypeAlias = dict[str, Any]

TREE = "Events"
# The title of the trees that `write` makes.
SIGNATURE = "hepcluster events"
# Version 2 adds the record of what the coefficients were attached to, and version 3 polarised beams
# and the general vertex. A file has the lowest version that can hold it; 1 is the signature alone.
FORMAT_VERSION = 3

VECTORS = (*MEASURED, *TRUTH)
PARTS = ("px", "py", "pz", "e")
LEPTON_IDS = ("lepton_pdgid", "true_lepton_pdgid")
GENERATION = (*GENERATED_AT, "gen_cc03")
BEAMS = (*POLARISATION, *GENERATED_POLARISATION)
SCALARS = (*LEPTON_IDS, "sqrt_s", "weight", "is_signal", *GENERATION, *GENERATED_BEYOND_LEP, *BEAMS)
FLAGS = ("is_signal", "gen_cc03")
# Joins any other record to its members. No term of a polynomial has three underscores in a row.
MEMBER = "___"
# The names under which the vector package may store the coordinates of a four-vector.
_COORDINATES = (
    *("x", "y", "z", "t", "rho", "phi", "theta", "eta", "tau"),
    *("px", "py", "pz", "pt", "E", "e", "energy", "M", "m", "mass"),
)


def version_for(columns: Columns) -> int:
    """The lowest format whose readers understand these columns."""
    if columns.keys() & {*POLARISATION, *GENERATED_BEYOND_LEP, GENERAL_VERTEX} or any(
        np.any(columns[name]) for name in GENERATED_POLARISATION if name in columns
    ):
        return 3
    return 2 if any(field_of(column) == SEAL for column in columns) else 1


def signature(columns: Columns) -> str:
    """The mark of a file that `write` makes of these columns."""
    version = version_for(columns)
    return f"{SIGNATURE}, format {version}" if version > 1 else SIGNATURE


def is_signed(mark: str, path: str) -> bool:
    """Whether a title is the mark of `write`. A format that is too new is refused."""
    match = re.fullmatch(rf"{SIGNATURE}(?:, format (\d{{1,9}}))?", mark)
    if match and int(match[1] or 1) > FORMAT_VERSION:
        raise InputError(
            f"{path}: its events are stored in format {match[1]}, and this version of hepcluster "
            f"reads up to {FORMAT_VERSION}. Upgrade hepcluster."
        )
    return match is not None


def types_of(columns: Columns) -> dict[str, object]:
    return {
        name: values.dtype if isinstance(values, np.ndarray) else "string"
        for name, values in columns.items()
    }


def size_of(columns: Columns) -> int:
    return len(next(iter(columns.values())))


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
    register_vectors()
    return ak.zip({"px": px, "py": py, "pz": pz, "E": e, **others}, with_name="Momentum4D")


def assemble(columns: Mapping[str, Any]) -> ak.Array:
    """The events that flat columns describe."""
    register_vectors()
    return assemble_bare(columns)


def assemble_bare(columns: Mapping[str, Any]) -> ak.Array:
    """The same, but the four-vectors have their methods only after `register_vectors`."""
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
            parts = {"E" if part == "e" else part: members.pop(part) for part in PARTS}
            fields[field] = record_of(parts | members, "Momentum4D")
        elif field in VECTORS and all(f"{field}_{part}" in columns for part in members):
            fields.update({f"{field}_{part}": values for part, values in members.items()})
        else:
            fields[field] = record_of(members)
    return record_of(fields)


def _with_beams(events: ak.Array, names: list[str]) -> ak.Array:
    """All parts with these fields, which then say what their absence meant."""
    parts, rows = [], []
    for part, own_rows in placed_parts_of(events):
        filled = part
        for name in (name for name in names if name not in part.fields):
            own = field_for(name, part.fields)
            filled = ak.with_field(filled, part[own] if own in part.fields else 0.0, name)
        parts.append(filled)
        rows.append(own_rows)
    return ak.concatenate(parts)[np.argsort(np.concatenate(rows))]


def flatten(events: ak.Array) -> Columns:
    """The columns from which `assemble` makes these events again."""
    if isinstance(events, ak.Array) and (uneven := _uneven_fields([events.layout.form])):
        only_beams = set(uneven) <= set(BEAMS)
        if only_beams and events.layout.is_union and len(events):
            return flatten(_with_beams(events, uneven))
        raise InputError(
            f"Only some of the events have {', '.join(uneven[:10])}, as unlike samples were "
            "concatenated. Give all parts the same fields, or write them apart."
        )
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
    if "true_lepton_e" in columns and columns.keys() & POLARISATION:
        # In memory an absent one is 0, but a reader would take it from the events' polarisation.
        for name in GENERATED_POLARISATION:
            columns.setdefault(name, np.zeros(len(events)))
    return columns


def _uneven_fields(forms: list[Any]) -> list[str]:
    """The fields that only some of these forms, or of the unions in them, have."""
    records, pending = [], list(forms)
    while pending:
        form = pending.pop(0)
        if form.is_record:
            records.append(form)
        elif form.is_union:
            pending += form.contents
        elif form.is_option or form.is_indexed:
            pending.append(form.content)
    uneven = []
    for name in dict.fromkeys(name for record in records for name in record.fields):
        inner = [record.content(name) for record in records if name in record.fields]
        if len(inner) < len(records):
            uneven.append(name)
        else:
            uneven += [f"{name}.{member}" for member in _uneven_fields(inner)]
    return uneven


def _members(values: ak.Array) -> dict[str, ak.Array]:
    if not values.fields:
        return {"": values}
    if values.layout.purelist_parameter("__record__") not in ("Momentum4D", "Vector4D"):
        return {name: values[name] for name in values.fields}
    register_vectors()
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
