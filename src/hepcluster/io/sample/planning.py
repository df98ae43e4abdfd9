"""Looking at the files of a sample together: their layouts, their weights and their fields."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepcluster._support.checks import warn
from hepcluster._support.field_names import RECORDS
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container, File
from hepcluster.io.formats.registry import Stored, identify
from hepcluster.io.layouts.reader import Layout, Reader
from hepcluster.io.layouts.registry import find_layout
from hepcluster.io.sample.extras import choose_extras
from hepcluster.io.sample.loading import Part, load
from hepcluster.io.sample.paths import describe
from hepcluster.polynomial.records import couplings_of

_WEIGHTS_AT_ONCE = 1_000_000


def plan_parts(files: Sequence[File], options: Options) -> list[Part]:
    """A part for each file that has entries."""
    parts: list[Part] = []
    layouts: list[Layout] = []
    columns: list[dict[str, bool]] = []
    for file in files:
        stored = identify(file.absolute())
        with stored.open(options.tree) as container:
            if not container.entries:
                continue
            layout, reader = find_layout(container, options)
            parts.append(first_plan(stored, container, layout, reader, options))
            layouts.append(layout)
            # Reading no entries shows the columns, and finds the unknown names of a cut.
            empty = load(parts[-1], container, 0, 0).columns
        columns.append({name: isinstance(values, np.ndarray) for name, values in empty.items()})
        order = dict.fromkeys([*options.coupling_order, *_couplings(columns[-1])])
        options = replace(options, coupling_order=tuple(order))
    if not parts:
        raise InputError(
            f"{describe(files)}: the sample is empty: there are no entries. Give files that hold "
            "events."
        )
    if options.cross_section is not None and layouts[0].weight_scales is None:
        _warn_of_unscaled(parts[0])
    return _normalised(_reconciled(parts, columns), layouts, options)


def first_plan(
    stored: Stored, container: Container, layout: Layout, reader: Reader, options: Options
) -> Part:
    """A file's part, before the sample's other files have a say in its weights and fields."""
    extras = choose_extras(container, reader, options)
    scale = None if options.cross_section is None else 1.0
    return Part(stored, container.entries, options, reader, extras, layout.max_entries, scale)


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


def _normalised(parts: list[Part], layouts: list[Layout], options: Options) -> list[Part]:
    sample = describe(part.path for part in parts)
    for part, layout in zip(parts, layouts, strict=True):
        if layout.weight_scales is None:
            continue
        if len(set(layouts)) > 1:
            raise InputError(
                f"{part.path}: a {part.reader.name} file carries a whole cross section, so it "
                "cannot be one sample with files of other kinds. Read them apart."
            )
        if options.generated_events is not None:
            raise InputError(
                f"{sample}: a {part.reader.name} file holds all its events. Leave out "
                "`generated_events`."
            )
        headers = {part.stored.file: part.stored.header for part in parts}
        scales = layout.weight_scales(headers, options.cross_section)
        return [replace(part, scale=scales[part.stored.file]) for part in parts]
    if options.cross_section is None:
        return parts
    generated, entries = options.generated_events, sum(part.entries for part in parts)
    if generated is None:
        generated = sum(map(_generated_events, parts, layouts))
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
    return part.reader.scalars.get("weight")


def _generated_events(part: Part, layout: Layout) -> float:
    """The entries before any selection, each counted with its generator weight."""
    if not layout.holds_all_events:
        raise InputError(
            f"{part.path}: an ntuple does not say how many events were generated before its "
            "selection. Give that number as `generated_events`, beside `cross_section`."
        )
    if (source := _weight_source(part)) is None:
        return part.entries
    total = 0.0
    with part.stored.open(part.options.tree) as container:
        for start in range(0, part.entries, _WEIGHTS_AT_ONCE):
            entries = Entries(container, start, min(start + _WEIGHTS_AT_ONCE, part.entries))
            total += float(entries.checked(source).sum())
            if faults := [fault.what for fault in entries.faults if fault.events.any()]:
                raise InputError(
                    f"{part.path}: {faults[0]} in some events, so the weights cannot be added up. "
                    "Give their sum as `generated_events`."
                )
    return total
