"""Les Houches events: as l nu q q' signal, or as particles and weights of any process."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import awkward as ak
import numpy as np

from hepcluster._support.checks import positive_number
from hepcluster._support.field_names import FILES_ATTRIBUTE
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.names import Names
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.formats.lhe_files import LheIndex, open_lhe
from hepcluster.io.formats.opening import lhe_index
from hepcluster.io.layouts.particle_lists import Collection, mapped_scalars
from hepcluster.io.layouts.reader import Converted
from hepcluster.io.layouts.truth import Record, four_fermions
from hepcluster.io.sample.paths import Paths, describe, expand

_MOMENTA = {part: f"particles.{part}" for part in schema.PARTS}
_INCOMING, _FINAL = -1, 1
_PREVIEW = 200


@dataclass(frozen=True)
class LesHouches:
    electron_first: bool
    scalars: dict[str, str]
    name: str = "Les Houches"

    def convert(self, entries: Entries, options: Options) -> Converted:
        lines = Collection(entries, "particles.id")
        momenta = lines.momenta(_MOMENTA, options)
        record = Record(entries.size, lines.event, momenta, lines.ints("particles.id"))
        status = lines.ints("particles.status")
        truth = four_fermions(record, status == _FINAL)
        signal = truth.pop("is_signal")
        columns = {"lepton_pdgid": truth["true_lepton_pdgid"]}
        for name, true in (("lepton", "lepton"), ("jet1", "quark"), ("jet2", "antiquark")):
            columns.update({f"{name}_{p}": truth[f"true_{true}_{p}"] for p in schema.PARTS})
        columns.update({name: entries.checked(source) for name, source in self.scalars.items()})
        # The first beam runs along +z by convention, but the event's own momenta have the last say.
        incoming = status == _INCOMING
        listed = record.count(incoming & (record.pdgid == 11)) > 0
        reversed_beams = np.where(listed, record.reversed_beams(incoming), not self.electron_first)
        notes = {"{count} events are not l nu q q', and are left out.": ~signal}
        return Converted({**columns, **truth}, signal, reversed_beams, notes, {"l nu q q'": signal})


def _final_states(container: Container) -> set[tuple[int, ...]]:
    """The final states of the first events, without photons."""
    preview = Entries(container, 0, min(container.entries, _PREVIEW))
    ids, status = preview.lists("particles.id"), preview.lists("particles.status")
    return {tuple(sorted(state)) for state in ak.to_list(ids[(status == _FINAL) & (ids != 22)])}


def lhe_reader(container: Container, index: LheIndex, options: Options) -> LesHouches:
    elsewhere = "`hc.read_lhe` gives the particles and weights of any process."
    if sorted(index.beams) != [-11, 11]:
        raise InputError(
            f"{container.path}: its beams are {index.beams[0]} and {index.beams[1]}, not e+ and "
            f"e-, so it holds no e+e- -> l nu q q' events. {elsewhere}"
        )
    sqrt_s = round(2 * math.sqrt(math.prod(index.beam_energies)), 6)
    mapped = mapped_scalars(Names(container.branches, container.path), options, LesHouches.name)
    if "weight" in mapped:
        raise InputError(
            f"{container.path}: a Les Houches file has its own weights. Do not map `weight`; "
            "`keep` gives the reweighting weights as fields."
        )
    reader = LesHouches(
        index.beams[0] == 11, {"sqrt_s": repr(sqrt_s), "weight": "weight", **mapped}
    )
    preview = Entries(container, 0, min(container.entries, _PREVIEW))
    if preview.size and not reader.convert(preview, options).selected.any():
        state = min(_final_states(container))
        if 24 in map(abs, state):
            raise InputError(
                f"{container.path}: its W bosons are undecayed, but the four fermions of l nu q q' "
                f"are needed. Generate e+e- -> l nu q q', or let the Ws decay. {elsewhere}"
            )
        raise InputError(
            f"{container.path}: none of its first {preview.size} events is l nu q q' (one ends in "
            f"{', '.join(map(str, state))}). {elsewhere}"
        )
    return reader


def weight_scales(indices: Mapping[str, LheIndex], cross_section: float | None) -> dict[str, float]:
    """For each part of one sample, the factor that turns its weights into pb.

    Whatever its convention, a file's weights are scaled to add up to its cross section. Each part
    carries all of that, so the parts share it by their numbers of events.
    """
    _require_one_process(indices)
    total, scales = sum(index.entries for index in indices.values()), {}
    for path, index in indices.items():
        if not 0 < index.sum_of_weights < math.inf:
            raise InputError(
                f"{path}: its event weights add up to {index.sum_of_weights:g}, so they cannot be "
                "scaled to a cross section. Generate it again."
            )
        if cross_section is None and not 0 < index.cross_section < math.inf:
            raise InputError(
                f"{path}: its <init> block gives the cross section as {index.cross_section:g}. "
                "Give the right one in pb as `cross_section`."
            )
        share = (cross_section or index.cross_section) * index.entries / total
        scales[path] = share / index.sum_of_weights
    return scales


def _require_one_process(indices: Mapping[str, LheIndex]) -> None:
    if len(indices) < 2:
        return
    states = {}
    for path, index in indices.items():
        with open_lhe(path, index) as container:
            states[path] = _final_states(container)
    (first_path, first), *others = indices.items()
    for path, index in others:
        error = math.hypot(index.cross_section_error, first.cross_section_error)
        tolerance = max(5 * error, 0.02 * abs(first.cross_section))
        # Too few events may differ in their final states by chance.
        telling = min(index.entries, first.entries) >= 20
        if sorted(index.beam_energies) != sorted(first.beam_energies):
            difference = "beam energies"
        elif abs(index.cross_section - first.cross_section) > tolerance:
            difference = f"cross sections ({first.cross_section:g} and {index.cross_section:g} pb)"
        elif telling and states[path].isdisjoint(states[first_path]):
            difference = "final states"
        else:
            continue
        raise InputError(
            f"{first_path} and {path} differ in their {difference}, so they are not parts of one "
            "sample that share a cross section. Read them apart, as samples of their own."
        )


def _any_process(path: str, index: LheIndex, scale: float, names: Sequence[str]) -> ak.Array:
    with open_lhe(path, index, scale) as container:
        entries = Entries(container, 0, index.entries)
        parts = {part: entries.lists(branch) for part, branch in _MOMENTA.items()}
        ids = {"pdgid": entries.lists("particles.id"), "status": entries.lists("particles.status")}
        fields = {
            "particles": schema.momenta(**parts, **ids),
            "weight": entries.number("weight") * scale,
        }
        if names:
            fields["weights"] = ak.zip({name: entries.number(f"weights.{name}") for name in names})
        for name in container.branches:
            if broken := int(ak.sum(~np.isfinite(entries.array(name)))):
                raise InputError(
                    f"{path}: {broken:,} values of {name!r} are not finite. Generate it again."
                )
    return ak.zip(fields, depth_limit=1)


def read_lhe(paths: Paths, *, cross_section: float | None = None) -> ak.Array:
    """The particles and weights of Les Houches files of any process, which are one sample.

    Args:
        paths: files or patterns, plain or gzipped.
        cross_section: in pb, in place of the one in the files.

    Returns:
        Events with `particles` (a list of `Momentum4D` with `pdgid` and `status`, as written),
        `weight`, and `weights` if the header declares any: a record with a field for each, ready
        for `coefficients_from_weights`. All weights are in pb, and `weight` adds up to the cross
        section.
    """
    if cross_section is not None:
        positive_number(cross_section, "`cross_section`")
    files, indices = expand(paths), {}
    for path in map(str, files):
        if (index := lhe_index(path)) is None:
            raise InputError(f"{path}: this is not a Les Houches file. Read it with `hc.read`.")
        if index.entries:
            indices[path] = index
    if not indices:
        raise InputError(f"{describe(files)}: the sample is empty. Give files that hold events.")
    first = next(iter(indices))
    names = indices[first].weight_names
    for path, index in indices.items():
        if set(index.weight_names) != set(names):
            raise InputError(f"{first} and {path} declare different weights. Read them apart.")
    scales = weight_scales(indices, cross_section)
    parts = [_any_process(path, index, scales[path], names) for path, index in indices.items()]
    attrs = {FILES_ATTRIBUTE: [str(file.absolute()) for file in files]}
    return ak.Array(ak.concatenate(parts), attrs=attrs)
