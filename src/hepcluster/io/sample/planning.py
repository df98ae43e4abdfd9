"""Looking at the files of a sample together: their layouts, their weights and their fields."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hepcluster._support.checks import warn
from hepcluster._support.field_names import COUPLINGS, RECORDS
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.formats.lhe_files import LheIndex
from hepcluster.io.formats.opening import lhe_index, open_file
from hepcluster.io.layouts.delphi import Delphi, delphi_reader
from hepcluster.io.layouts.edm4hep import Edm4hep, edm4hep_reader
from hepcluster.io.layouts.les_houches import lhe_reader, weight_scales
from hepcluster.io.layouts.ntuples import Ntuple, ntuple_reader
from hepcluster.io.layouts.reader import Reader
from hepcluster.io.sample.extras import choose_extras
from hepcluster.io.sample.loading import Part, load
from hepcluster.io.sample.paths import describe
from hepcluster.polynomial.records import couplings_of

_WEIGHTS_AT_ONCE = 1_000_000


def list_reader(container: Container, index: LheIndex | None, options: Options) -> Reader | None:
    """The reader of a file with lists of particles, or None for an ntuple."""
    if index is not None:
        return lhe_reader(container, index, options)
    # Whoever maps the lepton has candidates of their own beside the particles.
    if any(name.startswith("lepton") for name in options.branches):
        return None
    return delphi_reader(container, options) or edm4hep_reader(container, options)


def plan_parts(files: Sequence[Path], options: Options) -> list[Part]:
    """A part for each file that has entries."""
    parts: list[Part] = []
    columns: list[dict[str, bool]] = []
    order: Sequence[str] = COUPLINGS
    for path in (str(file.absolute()) for file in files):
        index = lhe_index(path)
        with open_file(path, options.tree, index) as container:
            if not container.entries:
                continue
            reader = list_reader(container, index, options)
            reader = reader or ntuple_reader(container, options, order)
            extras = choose_extras(container, reader, options)
            scale = None if options.cross_section is None else 1.0
            parts.append(Part(path, container.entries, options, reader, extras, index, scale))
            # Reading no entries shows the columns, and finds the unknown names of a cut.
            empty = load(parts[-1], Entries(container, 0, 0)).columns
        columns.append({name: isinstance(values, np.ndarray) for name, values in empty.items()})
        order = list(dict.fromkeys([*order, *_couplings(columns[-1])]))
    if not parts:
        raise InputError(
            f"{describe(files)}: the sample is empty: there are no entries. Give files that hold "
            "events."
        )
    if options.cross_section is not None and parts[0].index is None:
        _warn_of_unscaled(parts[0])
    return _normalised(_reconciled(parts, columns), options)


def _couplings(columns: dict[str, bool]) -> list[str]:
    return couplings_of(
        name.removeprefix(f"{record}_")
        for name in columns
        if (record := schema.field_of(name)) in RECORDS
    )


def _warn_of_unscaled(part: Part) -> None:
    stored = [name for name in part.extras if (part.options.keep or {}).get(name) is None]
    if weights := [name for name in stored if "weight" in name.lower()]:
        warn(
            f"{part.path}: `cross_section` does not scale the kept {', '.join(weights)}. To have a "
            'varied weight in pb, keep an expression such as "weight * factor".'
        )


def _reconciled(parts: list[Part], columns: list[dict[str, bool]]) -> list[Part]:
    """Give all parts the same columns, so that their events join without union types."""
    all_signal = any("is_signal" in own for own in columns)
    if all_signal:
        columns = [{**own, "is_signal": True} if "true_lepton_e" in own else own for own in columns]
    common = set.intersection(*(set(own.items()) for own in columns))
    uneven = list(dict.fromkeys(n for own in columns for n in own if (n, own[n]) not in common))
    fields = list(dict.fromkeys(map(schema.field_of, uneven)))
    # Coefficients can be attached again wherever the kinematics are there.
    recomputable = ("lepton_e", True) in common and (
        "weight_coefficients" not in fields or ("weight", True) in common
    )
    essential = (*schema.VECTORS, *schema.SCALARS, *(() if recomputable else RECORDS))
    for name in uneven:
        if schema.field_of(name) in essential:
            having = [part.path for part, own in zip(parts, columns, strict=True) if name in own]
            lacking = next(part.path for part in parts if part.path not in having)
            raise InputError(
                f"{lacking}: it has no {name}, but {having[0]} has, so they are not parts of one "
                "sample. Read data, signal and background apart."
            )
    if any(name in RECORDS for name in fields):
        fields = list(
            dict.fromkeys([*fields, *map(schema.field_of, filter(schema.is_attached, columns[0]))])
        )
    if fields:
        warn(
            f"{describe(part.path for part in parts)}: left out {', '.join(fields)}, which these "
            "files do not all have in the same form."
        )
    omitted = frozenset(name for own in columns for name in own if schema.field_of(name) in fields)
    return [replace(part, omitted=omitted, all_signal=all_signal) for part in parts]


def _normalised(parts: list[Part], options: Options) -> list[Part]:
    indices = {part.path: part.index for part in parts if part.index is not None}
    sample = describe(part.path for part in parts)
    if indices:
        if len(indices) < len(parts):
            raise InputError(
                f"{next(iter(indices))}: a Les Houches file carries a whole cross section, so it "
                "cannot be one sample with files of other kinds. Read them apart."
            )
        if options.generated_events is not None:
            raise InputError(
                f"{sample}: a Les Houches file holds all its events. Leave out `generated_events`."
            )
        scales = weight_scales(indices, options.cross_section)
        return [replace(part, scale=scales[part.path]) for part in parts]
    if options.cross_section is None:
        return parts
    generated, entries = options.generated_events, sum(part.entries for part in parts)
    if generated is None:
        generated = sum(map(_generated_events, parts))
        if not generated > 0:
            raise InputError(
                f"{sample}: the weights add up to {generated:g}. Map another `weight`."
            )
    elif generated < entries and not any(map(_weight_source, parts)):
        raise InputError(
            f"{sample}: there are {entries:,} entries, more than the {generated:,.0f} of "
            "`generated_events`. Give the number for all these files together."
        )
    return [replace(part, scale=options.cross_section / generated) for part in parts]


def _weight_source(part: Part) -> str | None:
    if isinstance(part.reader, Delphi | Edm4hep):
        return part.reader.scalars.get("weight")
    return part.reader.mapping.scalars.get("weight") if isinstance(part.reader, Ntuple) else None


def _generated_events(part: Part) -> float:
    """The entries before any selection, each counted with its generator weight."""
    if isinstance(part.reader, Ntuple):
        raise InputError(
            f"{part.path}: an ntuple does not say how many events were generated before its "
            "selection. Give that number as `generated_events`, beside `cross_section`."
        )
    if (source := _weight_source(part)) is None:
        return part.entries
    total = 0.0
    with open_file(part.path, part.options.tree, None) as container:
        for start in range(0, part.entries, _WEIGHTS_AT_ONCE):
            entries = Entries(container, start, min(start + _WEIGHTS_AT_ONCE, part.entries))
            total += float(entries.checked(source).sum())
            if faults := [fault.what for fault in entries.faults if fault.events.any()]:
                raise InputError(
                    f"{part.path}: {faults[0]} in some events, so the weights cannot be added up. "
                    "Give their sum as `generated_events`."
                )
    return total
