"""Looking at the files of a sample together: their layouts, their weights and their fields."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepcluster._support.checks import warn
from hepcluster._support.field_names import GENERAL_VERTEX, GENERATED_BEYOND_LEP, RECORDS
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container, File
from hepcluster.io.formats.registry import Stored, identify
from hepcluster.io.layouts import nanoaod
from hepcluster.io.layouts.generator_weights import reweighting
from hepcluster.io.layouts.ntuples import Ntuple
from hepcluster.io.layouts.reader import Layout, Reader
from hepcluster.io.layouts.registry import find_layout
from hepcluster.io.sample.extras import choose_extras
from hepcluster.io.sample.loading import Part, load
from hepcluster.io.sample.normalisation import is_sum_of_runs, normalised, runs_of
from hepcluster.io.sample.paths import describe
from hepcluster.polynomial.records import couplings_of

# These mean nothing without each other.
_COEFFICIENTS = (*RECORDS, GENERAL_VERTEX)


def plan_parts(files: Sequence[File], options: Options) -> list[Part]:
    """A part for each file that has entries."""
    parts: list[Part] = []
    layouts: list[Layout] = []
    columns: list[dict[str, bool]] = []
    identified = [identify(file.absolute()) for file in files]
    runs = runs_of(identified, options)
    options = replace(options, by_runs=is_sum_of_runs(options, runs))
    outline = None
    for stored in identified:
        with stored.open(options.tree) as container:
            if not container.entries:
                continue
            layout, reader = find_layout(container, options)
            parts.append(first_plan(stored, container, layout, reader, options))
            layouts.append(layout)
            # Reading no entries shows the columns, and finds the unknown names of a cut.
            last, outline = outline, _outline(parts[-1], container)
            if outline is None or outline != last:
                empty = load(parts[-1], container, 0, 0).columns
        columns.append({name: isinstance(values, np.ndarray) for name, values in empty.items()})
        order = dict.fromkeys([*options.coupling_order, *_couplings(columns[-1])])
        options = replace(options, coupling_order=tuple(order))
    if not parts:
        raise InputError(
            f"{describe(files)}: the sample is empty: there are no entries. Give files that hold "
            "events."
        )
    parts = normalised(_reconciled(parts, columns), layouts, options, runs)
    if layouts[0].weight_scales is None:
        _warn_of_unscaled(parts[0])
    return parts


def first_plan(
    stored: Stored, container: Container, layout: Layout, reader: Reader, options: Options
) -> Part:
    """A file's part, before the sample's other files have a say in its weights and fields."""
    weights = reweighting(container, options)
    extras = choose_extras(container, reader, options, weights)
    scale = None if options.cross_section is None else 1.0
    return Part(
        stored, container.entries, options, reader, extras, weights, layout.max_entries, scale
    )


def _outline(part: Part, container: Container) -> object:
    """All that the columns of a plain ntuple depend on, and None for any other file."""
    reader = part.reader
    if not isinstance(reader, Ntuple) or reader.polynomials or part.reweighting:
        return None
    types = [(name, branch.type) for name, branch in container.branches.items()]
    return reader, part.extras, part.options.coupling_order, container.written_by_us, types


def _couplings(columns: dict[str, bool]) -> list[str]:
    return couplings_of(
        name.removeprefix(f"{record}_")
        for name in columns
        if (record := schema.field_of(name)) in RECORDS
    )


def _warn_of_unscaled(part: Part) -> None:
    ntuple = part.reader if isinstance(part.reader, Ntuple) else None
    source = part.reader.scalars.get("weight")
    if part.scale is None:
        has_ratios = part.reweighting is not None and part.reweighting.are_ratios
        if source is None and (has_ratios or (ntuple and ntuple.polynomials)):
            warn(
                f"{part.path}: its weights at other couplings are in the generator's unit, and not "
                "in pb. Give the sample's `cross_section`."
            )
    elif not (part.options.by_runs or nanoaod.uses_gen_weight(source)):  # There they are factors.
        stored = [name for name in part.extras if (part.options.keep or {}).get(name) is None]
        others = [name for name in stored if not ntuple or name != ntuple.unused_weight]
        if weights := [name for name in others if "weight" in name.lower()]:
            warn(
                f"{part.path}: `cross_section` does not scale the kept {', '.join(weights)}. To "
                'have a varied weight in pb, keep an expression such as "weight * factor".'
            )


def _reconciled(parts: list[Part], columns: list[dict[str, bool]]) -> list[Part]:
    """Give all parts the same columns, so that their events join without union types."""
    _require_one_vertex(parts, columns)
    anywhere = {name for own in columns for name in own}
    filled = [_defaults(own, anywhere) for own in columns]
    columns = [own | dict.fromkeys(new, True) for own, new in zip(columns, filled, strict=True)]
    common = set.intersection(*(set(own.items()) for own in columns))
    uneven = list(dict.fromkeys(n for own in columns for n in own if (n, own[n]) not in common))
    fields = list(dict.fromkeys(map(schema.field_of, uneven)))
    # Coefficients can be attached again wherever the kinematics are there.
    recomputable = ("lepton_e", True) in common and (
        "weight_coefficients" not in fields or ("weight", True) in common
    )
    essential = (*schema.VECTORS, *schema.SCALARS, *(() if recomputable else _COEFFICIENTS))
    for name in uneven:
        if schema.field_of(name) in essential:
            having = [part.path for part, own in zip(parts, columns, strict=True) if name in own]
            lacking = next(part.path for part in parts if part.path not in having)
            raise InputError(
                f"{lacking}: it has no {name}, but {having[0]} has, so they are not parts of one "
                "sample. Read data, signal and background apart."
            )
    if any(name in _COEFFICIENTS for name in fields):
        attached = (name for own in columns for name in own if schema.is_attached(name))
        fields = list(dict.fromkeys([*fields, *map(schema.field_of, attached)]))
    if fields:
        warn(
            f"{describe(part.path for part in parts)}: left out {', '.join(fields)}, which these "
            "files do not all have in the same form."
        )
    omitted = frozenset(name for own in columns for name in own if schema.field_of(name) in fields)
    return [
        replace(part, omitted=omitted, filled=new) for part, new in zip(parts, filled, strict=True)
    ]


def _defaults(own: dict[str, bool], anywhere: set[str]) -> dict[str, float]:
    """The columns that other parts have and whose absence from this one means a value."""
    # A simulation that states any beams has all their columns by now: see `settle_polarisation`.
    defaults = dict.fromkeys((*schema.BEAMS, *GENERATED_BEYOND_LEP), 0.0)
    if "true_lepton_e" in own:
        defaults["is_signal"] = 1.0
    return {name: x for name, x in defaults.items() if name in anywhere and name not in own}


def _require_one_vertex(parts: list[Part], columns: list[dict[str, bool]]) -> None:
    """Zeros in place of the further couplings would lift LEP's constraints from a part's point."""
    general = [not own.keys().isdisjoint(GENERATED_BEYOND_LEP) for own in columns]
    if any(general) and not all(general) and all("true_lepton_e" in own for own in columns):
        raise InputError(
            f"{parts[general.index(True)].path} was generated with the general vertex, and "
            f"{parts[general.index(False)].path} with LEP's constraints, so they are not parts of "
            "one sample. Read them apart, and mix them with `hc.combine`."
        )
