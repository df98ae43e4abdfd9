"""From a reader's columns to checked events: conventions, weights, the cut and invalid values."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hepcluster._support.arrays import Bools, all_finite
from hepcluster._support.field_names import GENERATED_AT, GENERATED_BEYOND_LEP, MEASURED
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.expressions import Expression
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.formats.registry import Stored
from hepcluster.io.layouts.generator_weights import Reweighting
from hepcluster.io.layouts.plausibility import check_kinematics, direction_notes
from hepcluster.io.layouts.reader import Converted, Reader
from hepcluster.io.sample.extras import Scope, check_extra, read_extra
from hepcluster.io.sample.polarisation import settle_polarisation
from hepcluster.io.sample.weighing import ScaledEntries, scale_weights, solve_for_terms

_KINEMATICS = (*(f"{name}_e" for name in MEASURED), "lepton_pdgid", "sqrt_s")


@dataclass(frozen=True)
class Part:
    """One file of a sample, and all that was settled by looking at the sample as a whole."""

    stored: Stored
    entries: int
    options: Options
    reader: Reader
    extras: dict[str, str]
    reweighting: Reweighting | None = None
    max_entries: int | None = None
    # Turns the file's weights, or a weight of 1, into pb.
    scale: float | None = None
    # Columns that not every part has: those to leave out, and those to add with one value.
    omitted: frozenset[str] = frozenset()
    filled: dict[str, float] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return str(self.stored.file)


@dataclass
class Loaded:
    """The columns of the events that are left, and the story of those that are not."""

    columns: schema.Columns
    # Warnings with a place for their {count}.
    notes: Counter[str] = field(default_factory=Counter)
    # For each step, the events that pass and the signal among them (None without truth).
    steps: dict[str, tuple[int, int | None]] = field(default_factory=dict)


def load(part: Part, container: Container, start: int, stop: int) -> Loaded:
    """The events that this range of entries gives."""
    entries = ScaledEntries(container, start, stop, part.scale or 1.0)
    options, path = part.options, entries.container.path
    whole = entries.size in (0, part.entries)
    where = path if whole else f"{path}, entries {entries.start:,} to {entries.stop - 1:,}"
    converted = part.reader.convert(entries, options)
    columns, notes = converted.columns, converted.notes
    _turn_beams(converted, options, path)
    _state(converted, options, path)
    _weigh(converted, part, entries)
    settle_polarisation(converted, entries, options)
    columns.update({name: np.full(entries.size, value) for name, value in part.filled.items()})
    for name, source in part.extras.items():
        columns[name] = values = read_extra(source, columns, entries)
        if name in (options.keep or ()) and isinstance(values, np.ndarray):
            check_extra(name, source, values, entries)

    kept = converted.selected
    steps = {"all events": np.ones(entries.size, bool), **converted.steps}
    of_cut: dict[str, Bools] = {}
    if options.cut is not None:
        scope = Scope(columns, entries, "to cut on")
        verdict = Expression(options.cut).evaluate(scope, len(kept), of_cut)
        what = "the cut meets a value that is not finite, or a list of the wrong length,"
        entries.note(np.isnan(verdict), what)
        steps["cut"] = kept = kept & (verdict != 0)
    if not columns:
        raise InputError(
            f"{path}: it has no lepton and jets, and none of its other branches is kept. Name the "
            "variables to read in `keep`; `hepcluster inspect` shows what the file holds."
        )
    candidates = all(name in columns for name in _KINEMATICS)
    if candidates:
        notes.update(direction_notes(columns, converted.selected))
    kept = _without_faults(entries, converted, kept, options, where)
    if options.drop_nonfinite:
        steps["finite values"] = kept

    signal = columns["is_signal"] != 0 if "is_signal" in columns else None
    rows = slice(None) if kept.all() else kept
    names = sorted(set(columns) - part.omitted, key=_order(columns).__getitem__)
    columns = {name: columns[name][rows] for name in names}
    if candidates:
        check_kinematics(where, columns, options)
    _set_types(columns, where)
    counts = Counter({f"{path}: {note}": int(events.sum()) for note, events in notes.items()})
    # These name no file, so that a sample gives each once.
    for own, among in ((entries.notes, kept), (of_cut, converted.selected)):
        counts.update({note: int((events & among).sum()) for note, events in own.items()})
    if options.weight_points is not None:
        counts.update(solve_for_terms(columns, options, path))
    return Loaded(
        columns,
        +counts,
        {
            step: (int(passed.sum()), None if signal is None else int((passed & signal).sum()))
            for step, passed in steps.items()
        },
    )


def _order(columns: schema.Columns) -> dict[str, tuple[int, int]]:
    """The package's fields come first, in one order whatever the format."""
    known = {name: rank for rank, name in enumerate((*schema.VECTORS, *schema.SCALARS))}
    return {
        name: (known.get(schema.field_of(name), len(known)), position)
        for position, name in enumerate(columns)
    }


def _turn_beams(converted: Converted, options: Options, path: str) -> None:
    """Rotate by 180 degrees about x. Negating pz alone would be a mirror, and flip parity."""
    known = converted.reversed_beams
    if known is not None and options.flip_beam and not known.all():
        raise InputError(
            f"{path}: the file shows that its electron beam runs along +z. Leave out `flip_beam`."
        )
    turn = np.asarray(options.flip_beam if known is None else known)
    if turn.any():
        for name in schema.VECTOR_COLUMNS.keys() & converted.columns.keys():
            if name.endswith(("_py", "_pz")):
                converted.columns[name] = converted.columns[name] * np.where(turn, -1.0, 1.0)


def _state(converted: Converted, options: Options, path: str) -> None:
    """Put in what the options state about the sample, and the defaults of a signal."""
    columns, size = converted.columns, len(converted.selected)
    stated = {} if options.sqrt_s is None else {"sqrt_s": options.sqrt_s}
    if "true_lepton_e" in columns:
        if options.generated_at is not None:
            stated.update(dict.fromkeys(GENERATED_AT, 0.0))
            stated.update({name: 0.0 for name in GENERATED_BEYOND_LEP if name in columns})
            stated.update({f"gen_{name}": value for name, value in options.generated_at.items()})
        if options.generated_diagrams is not None:
            stated["gen_cc03"] = options.generated_diagrams == "cc03"
    for name, value in stated.items():
        if name in columns:
            attached = any(column.startswith("reco_coefficients") for column in columns)
            if name == "sqrt_s" and attached and not np.allclose(columns[name], value, rtol=1e-6):
                raise InputError(
                    f"{path}: its stored coefficients were computed at another energy than "
                    f"sqrt_s = {value:g}. Leave out `sqrt_s`, or read the file without them."
                )
            # A measured energy may lie a little off the nominal one.
            differs = ~np.isclose(columns[name], value, rtol=0.01 if name == "sqrt_s" else 1e-5)
            note = f"{name} is set to {value:g} in {{count}} events where the file has another."
            converted.notes[note] = differs & converted.selected
        columns[name] = np.full(size, value, np.float64)
    if "true_lepton_e" in columns:
        for name in schema.GENERATION:
            columns.setdefault(name, np.zeros(size))


def _weigh(converted: Converted, part: Part, entries: Entries) -> None:
    columns = converted.columns
    if part.scale is not None:
        scale_weights(columns, part.scale, entries.size)
    if part.reweighting:
        columns |= part.reweighting.columns(entries, columns.get("weight"), part.scale or 1.0)


def _without_faults(
    entries: Entries, converted: Converted, kept: Bools, options: Options, where: str
) -> Bools:
    """Refuse the first fault among the events that are kept, or drop invalid values if asked."""
    for name in schema.VECTOR_COLUMNS:
        # Finite branches may still overflow, or come from a list.
        if name in converted.columns and not all_finite(converted.columns[name]):
            entries.note(~np.isfinite(converted.columns[name]), f"{name} is not finite")
    total = int(kept.sum())
    invalid = [fault for fault in entries.faults if not fault.cure]
    for fault in entries.faults:
        if fault.cure and (count := int((fault.events & kept).sum())):
            raise InputError(
                f"{where}: {fault.what} in {count:,} of {total:,} events. {fault.cure}"
            )
    for fault in invalid:
        if (events := fault.events & kept).any():
            if not options.drop_nonfinite:
                raise InputError(
                    f"{where}: {fault.what} in {events.sum():,} of {total:,} events. Repair the "
                    f"file, or drop those events with `drop_nonfinite`.{fault.hint}"
                )
            converted.notes[f"dropped {{count}} events in which {fault.what.rstrip(',')}."] = events
            kept = kept & ~events
    return kept


def _set_types(columns: schema.Columns, where: str) -> None:
    for name in columns.keys() & {*schema.FLAGS, *schema.LEPTON_IDS}:
        values = columns[name]
        flag = name in schema.FLAGS
        if (bad := (values != 0) & (values != 1) if flag else values != np.trunc(values)).any():
            raise InputError(
                f"{where}: {name} is {values[bad][0]:g} and not "
                f"{'0 or 1' if flag else 'a whole number'} in {bad.sum():,} events. Map it to an "
                "expression in `branches`."
            )
        columns[name] = values.astype(bool if flag else np.int32)
