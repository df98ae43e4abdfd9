"""Whether an ntuple is meant as W pairs, or as events of any process with variables to bin in."""

import re
from dataclasses import replace

from hepcluster._support.field_names import MEASURED, RECORDS, TRUTH
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.mapping import Mapping
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts.nanoaod import is_nanoaod

REQUIRED = (*MEASURED, "lepton_pdgid", "sqrt_s")
TRUE_FIELDS = (*TRUTH, "true_lepton_pdgid")
_JETS = ("jet1", "jet2")
# With this many of the required fields, the others are taken to be misspelt or forgotten.
_MOST = 3
_TWO_JETS = re.compile(r"jet[12]|jet[\w.`]*\s*\)?\s*==\s*2\b", re.IGNORECASE)
_PREVIEW = 1000


def lacking(mapping: Mapping, container: Container, options: Options) -> list[str]:
    """The fields without which the file cannot be read."""
    missing = [name for name in REQUIRED if not mapping.has(name)]
    if missing and _is_any_process(mapping, container, options):
        return []
    asked = any(name.startswith("true_") and name not in RECORDS for name in options.branches)
    if asked or (any(map(mapping.has, TRUTH)) and not container.written_by_us):
        missing += [name for name in TRUE_FIELDS if not mapping.has(name)]
    return missing


def _is_any_process(mapping: Mapping, container: Container, options: Options) -> bool:
    if any(name.startswith(("lepton", "jet")) for name in options.branches):
        return False
    if mapping.terms or container.written_by_us or options.weight_points is not None:
        return True
    found = [name for name in REQUIRED if mapping.has(name)]
    if options.keep:
        return len(found) < _MOST or len(mapping.missing.get("lepton", ())) == 4
    # These act on W pairs alone.
    settings = (options.sqrt_s, options.generated_at, options.generated_diagrams, options.selection)
    if any(x is not None for x in settings) or options.flip_beam or options.units != "GeV":
        return False
    if any(map(mapping.has, TRUTH)) or len(found) >= _MOST:
        return False
    if not any(x.shape == "number" and not x.is_counter for x in container.branches.values()):
        return False
    return is_nanoaod(container) or not any(map(mapping.has, MEASURED))


def without_unwanted_jets(mapping: Mapping, container: Container, options: Options) -> Mapping:
    """Events of another process have any number of jets, so a list need not give jet1 and jet2."""
    if not mapping.jet_lists or all(map(mapping.has, REQUIRED)):
        return mapping
    expressions = [options.cut, *(options.keep or {}).values()]
    if any(_TWO_JETS.search(text) for text in expressions if text):
        return mapping
    if not is_nanoaod(container):
        preview = Entries(container, 0, min(container.entries, _PREVIEW))
        if (preview.length(mapping.jet_lists[0]) == 2).all():
            return mapping
    vectors = {name: parts for name, parts in mapping.vectors.items() if name not in _JETS}
    missing = {**mapping.missing, **{jet: [jet] for jet in _JETS}}
    return replace(mapping, vectors=vectors, jet_lists=[], missing=missing)
