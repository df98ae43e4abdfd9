"""The particles and weights of Les Houches files of any process."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import awkward as ak
import numpy as np

from hepcluster._support.checks import positive_number
from hepcluster._support.files import origin_attrs
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.formats.containers import File
from hepcluster.io.formats.lhe.events import Block
from hepcluster.io.formats.lhe.index import LheIndex, scan
from hepcluster.io.formats.lhe.table import Table, joined
from hepcluster.io.formats.lhe_files import is_lhe
from hepcluster.io.formats.registry import identify
from hepcluster.io.layouts.les_houches_parts import weight_scales
from hepcluster.io.sample.paths import Paths, describe, expand
from hepcluster.polynomial.header_points import Annotation, annotations


@dataclass(frozen=True)
class _Fields:
    """What all the parts of a sample have."""

    weights: dict[str, Annotation]
    matrix_elements: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [*self.weights, *self.matrix_elements]


def read_lhe(paths: Paths, *, cross_section: float | None = None) -> ak.Array:
    """The particles and weights of Les Houches files of any process, which are one sample.

    Args:
        paths: files or patterns, plain or gzipped.
        cross_section: in pb, in place of the one in the files.

    Returns:
        Events with `particles` (a list of `Momentum4D` with `pdgid` and `status`, as written),
        `weight`, and `weights` if the events have more: a record with a field for each, ready for
        `coefficients_from_weights`. All weights are in pb, and `weight` adds up to the cross
        section. Whizard's squared matrix elements are in `matrix_elements`, as written.

    Examples:
        >>> import hepcluster as hc
        >>> text = '''<LesHouchesEvents version="3.0">
        ... <init> 2212 2212 6500 6500 0 0 0 0 -4 1
        ... 3.0 0.1 3.0 1 </init>
        ... <event> 1 1 3.0 125 0.0078 0.118
        ... 25 1 0 0 0 0 0 0 0 125 125 0 9
        ... <rwgt> <wgt id="cHW_0p1"> 3.3 </wgt> </rwgt> </event>
        ... </LesHouchesEvents>'''
        >>> with open("higgs.lhe", "w") as file:
        ...     _ = file.write(text)
        >>> events = hc.read_lhe("higgs.lhe")
        >>> events.particles.pdgid.to_list(), events.weights.to_list()
        ([[25]], [{'cHW_0p1': 3.3}])
    """
    files = expand(paths)
    blocks: dict[File, list[Block]] = defaultdict(list)
    indices = _indices(files, cross_section, blocks)
    fields = _common_fields(indices)
    scales = weight_scales(indices, cross_section, blocks)
    table = joined([block for own in blocks.values() for block in own], fields.names)
    parts = [(file, index.entries, scales[file]) for file, index in indices.items()]
    return _events(table, fields, parts, files)


def _indices(
    files: list[File], cross_section: float | None, blocks: dict[File, list[Block]]
) -> dict[File, LheIndex]:
    """The index of each file that has events. Those go into `blocks`."""
    if cross_section is not None:
        positive_number(cross_section, "`cross_section`")
    indices = {}
    for file in files:
        if not is_lhe(file):
            identify(file)  # It knows why a file of no format is refused.
            raise InputError(f"{file}: this is not a Les Houches file. Read it with `hc.read`.")
        index = scan(file, blocks[file].append)
        if index.entries:
            indices[file] = index
    if not indices:
        raise InputError(f"{describe(files)}: the sample is empty. Give files that hold events.")
    return indices


def _common_fields(indices: Mapping[File, LheIndex]) -> _Fields:
    (first_file, first), *others = indices.items()
    weights = _annotated(first)
    for file, index in others:
        if odd := set(index.weight_names) ^ set(weights):
            raise InputError(
                f"{first_file} and {file} declare different weights: only one has {min(odd)!r}. "
                "Read them apart."
            )
        own = weights if index.reweighting == first.reweighting else _annotated(index)
        if moved := [name for name in weights if own[name] != weights[name]]:
            raise InputError(
                f"{first_file} and {file} have the weight {moved[0]!r} at different points, by "
                "their headers. Read them apart."
            )
    shared = set.intersection(*(set(index.matrix_element_names) for index in indices.values()))
    return _Fields(weights, tuple(name for name in first.matrix_element_names if name in shared))


def _annotated(index: LheIndex) -> dict[str, Annotation]:
    return annotations(index.weight_names, index.reweighting.texts, index.reweighting.card)


def _events(
    table: Table, fields: _Fields, parts: list[tuple[File, int, float]], files: list[File]
) -> ak.Array:
    """Assemble events, scaling their weights in place. A part is a file, a size and a scale."""
    weights, matrix_elements = np.split(table.weights, [len(fields.weights)])
    start = 0
    for file, size, scale in parts:
        own = slice(start, start + size)
        lines = slice(table.offsets[own.start], table.offsets[own.stop])
        table.weight[own] *= scale
        weights[:, own] *= scale
        checked = {
            "weight": table.weight[own],
            **{f"particles.{part}": table.particles[part][lines] for part in schema.PARTS},
            **{f"weights.{n}": row for n, row in zip(fields.weights, weights[:, own], strict=True)},
        }
        for name, values in checked.items():
            if broken := len(values) - np.count_nonzero(np.isfinite(values)):
                raise InputError(
                    f"{file}: {broken:,} values of {name!r} are not finite. Generate it again."
                )
        start += size
    momenta = {part: table.particles[part] for part in schema.PARTS}
    flat = schema.momenta(**momenta, pdgid=table.particles["id"], status=table.particles["status"])
    contents = {"particles": table.lists(flat).layout, "weight": ak.to_layout(table.weight)}
    if fields.weights:
        columns = [
            ak.contents.NumpyArray(row, parameters=annotation or None)
            for row, annotation in zip(weights, fields.weights.values(), strict=True)
        ]
        contents["weights"] = ak.contents.RecordArray(columns, list(fields.weights))
    if fields.matrix_elements:
        columns = list(map(ak.contents.NumpyArray, matrix_elements))
        contents["matrix_elements"] = ak.contents.RecordArray(columns, list(fields.matrix_elements))
    record = ak.contents.RecordArray(list(contents.values()), list(contents))
    return ak.Array(record, attrs=origin_attrs(files))
