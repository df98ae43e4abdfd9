"""Ntuples: files with one candidate in each entry."""

from dataclasses import dataclass, replace

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import warn
from hepcluster._support.field_names import POLARISATION, RECORDS
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries, cartesian
from hepcluster.io.branches.expressions import parsed, quoted
from hepcluster.io.branches.mapping import Mapping, map_ntuple
from hepcluster.io.branches.names import Names
from hepcluster.io.branches.options import GEV_PER_UNIT, SAME_POLARISATION, WEIGHTS, Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts import nanoaod
from hepcluster.io.layouts.generator_weights import generator_weight, has_ratios
from hepcluster.io.layouts.plausibility import IF_BACKGROUND, SQRT_S_RANGE
from hepcluster.io.layouts.processes import REQUIRED, lacking, without_unwanted_jets
from hepcluster.io.layouts.reader import Converted

_FLAVOURS = {"e": 11, "el": 11, "electron": 11, "mu": 13, "muon": 13, "tau": 15}
_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Ntuple:
    mapping: Mapping
    polynomials: nanoaod.Polynomials | None = None
    # A branch that looks like a generator weight, and that the events' weight leaves out.
    unused_weight: str | None = None
    # Whether the options make other events than those that the file's coefficients belong to.
    converts: bool = False

    @property
    def name(self) -> str:
        return "ntuple" if all(map(self.mapping.has, REQUIRED)) else "ntuple of any process"

    @property
    def scalars(self) -> dict[str, str]:
        return self.mapping.scalars

    def used_branches(self, names: Names) -> set[str | None]:
        # A charge that only checks the lepton's id is still one of the user's own branches.
        scalars = self.mapping.scalars
        checks = [scalars.get(name.replace("pdgid", "charge")) for name in scalars if "pdg" in name]
        sources = [source for source in self.mapping.sources() if source not in checks]
        return {names.find(name) for source in sources for name in parsed(source).names}

    def convert(self, entries: Entries, options: Options) -> Converted:
        mapping, unit = self.mapping, GEV_PER_UNIT[options.units]
        for name in mapping.jet_lists:
            entries.note(
                entries.length(name) != 2,
                f"the branch {name!r} does not hold exactly two jets",
                f"`cut` on len({name}) == 2, or map jet1 and jet2 to elements, as in Jet[0].",
            )
        columns = self._columns(entries, unit, truth=False)
        first_fault = len(entries.faults)
        truth = self._columns(entries, unit, truth=True)
        faults = entries.faults[first_fault:]
        if "is_signal" in columns:
            # Background has no true fermions, whatever the file holds in their place.
            signal = columns["is_signal"] != 0
            entries.faults[first_fault:] = [replace(f, events=f.events & signal) for f in faults]
            truth = {name: np.where(signal, values, 0.0) for name, values in truth.items()}
        else:
            entries.faults[first_fault:] = [replace(f, hint=f" {IF_BACKGROUND}") for f in faults]
        if "sqrt_s" in columns:
            branch = entries.container.branches.get(mapping.scalars["sqrt_s"].strip("`"))
            single = branch is not None and branch.type.startswith("float32")
            columns["sqrt_s"] = _nominal_energy(columns["sqrt_s"], unit, single=single)
        terms = {name: entries.checked(source) for name, source in mapping.terms.items()}
        if self.polynomials:
            terms |= self.polynomials.columns(
                entries, columns.get("weight"), options.coupling_order
            )
        converted = Converted({**columns, **truth, **terms}, np.ones(entries.size, bool))
        self._check_weights(converted, entries, options)
        return converted

    def _check_weights(self, converted: Converted, entries: Entries, options: Options) -> None:
        if options.cross_section is None:
            return
        if "weight" in options.branches:
            if options.by_runs:
                converted.notes |= nanoaod.lacks_gen_weight(entries, converted.columns["weight"])
            return
        if self.scalars.get("weight", nanoaod.WEIGHT) != nanoaod.WEIGHT:
            weights = converted.columns["weight"]
            entries.note(
                np.isfinite(weights) & (abs(weights) != 1),
                "`cross_section` is given, but the file has weights of its own, other than +-1,",
                'In `branches`, map weight to "1" to ignore them, or to its branch to scale them; '
                "`generated_events` is then the sum of the weights of all generated events.",
            )
        if name := self.unused_weight:
            source = quoted(name) + "[0]" * (entries.shape(name) == "list")
            note = (
                f"the generator weight {name!r} is not used, though it is not 1 in {{count}} "
                f'events. In `branches`, map weight to "{source}", with the sum of the weights as '
                '`generated_events`; or to "1", to ignore it.'
            )
            converted.notes[note] = np.nan_to_num(entries.element(name, 0), nan=1) != 1

    def _columns(self, entries: Entries, unit: float, *, truth: bool) -> schema.Columns:
        columns: schema.Columns = {}
        for name, sources in self.mapping.vectors.items():
            if name.startswith("true_") == truth:
                parts = cartesian({part: entries.checked(x) for part, x in sources.items()})
                scaled = parts if unit == 1 else [part * unit for part in parts]
                columns.update(zip(schema.parts_of(name), scaled, strict=True))
        for name, source in self.mapping.scalars.items():
            if name.startswith("true_") == truth:
                read = _flavour if name.endswith("_flavour") else Entries.checked
                columns[name] = read(entries, source)
        _join_charge(columns, "true_lepton" if truth else "lepton", entries)
        return columns


def _nominal_energy(stored: Floats, unit: float, *, single: bool) -> Floats:
    """sqrt_s in GeV. It names a category, so 182.65 must be one number however it was stored."""
    if unit != 1:
        # Files with momenta in MeV often give the nominal energy in GeV.
        low, high = SQRT_S_RANGE
        stored = np.where((low <= stored) & (stored <= high), stored, stored * unit)
    return stored.round(4) if single or unit != 1 else stored


def _flavour(entries: Entries, source: str) -> Floats:
    branch = entries.container.branches.get(source.strip("`"))
    if branch is None or branch.shape != "text":
        return entries.checked(source)
    words = ak.to_list(entries.array(source.strip("`")))
    return np.array([_FLAVOURS.get(word.strip().lower(), 0) for word in words], np.float64)


def _join_charge(columns: schema.Columns, lepton: str, entries: Entries) -> None:
    charge, flavour = (columns.pop(f"{lepton}_{what}", None) for what in ("charge", "flavour"))
    name = f"{lepton}_pdgid"
    if flavour is not None:
        entries.note(
            np.isfinite(charge) & (abs(charge) != 1) & (charge > -999),
            f"{lepton}_charge is neither +1 nor -1",
            f'`cut` them away, or map it to an expression such as "2 * {lepton}_positive - 1".',
        )
        columns[name] = -charge * abs(flavour)
    elif charge is not None:
        entries.note(
            (charge * columns[name] > 0) & (charge > -999),
            f"{name} contradicts {lepton}_charge (+11, +13 and +15 are negative leptons)",
            f"If the id has no sign, map {lepton}_flavour to it in `branches`.",
        )


def ntuple_reader(container: Container, options: Options) -> Ntuple:
    mapping = map_ntuple(container, options)
    if missing := lacking(mapping, container, options):
        raise InputError(_refusal(mapping, missing, container))
    if options.selection is not None and not container.written_by_us:
        warn(f"{container.path}: `selection` has no effect, as the file holds no particle lists.")
    mapping = without_unwanted_jets(mapping, container, options)
    causes = options.conversions + ["polarisation"] * _is_repolarised(mapping, container, options)
    mapping = _without_stale_terms(mapping, container, options, causes)
    unused = None
    if options.cross_section is not None and "weight" not in options.branches:
        unused = generator_weight(container, besides=mapping.scalars.get("weight"))
    if unused and "weight" not in mapping.scalars:
        has_polynomials = nanoaod.POLYNOMIAL in container.branches
        # Elsewhere `generated_events` may as well count events, so the user has to say.
        if unused == nanoaod.WEIGHT and (
            options.by_runs or has_polynomials or has_ratios(container, options)
        ):
            mapping, unused = replace(mapping, scalars={**mapping.scalars, "weight": unused}), None
    polynomials = nanoaod.polynomials(container, options, mapping.scalars.get("weight"))
    if any(schema.field_of(name) == "weight_coefficients" for name in mapping.terms):
        polynomials = None
    return Ntuple(mapping, polynomials, unused, bool(causes))


def _is_repolarised(mapping: Mapping, container: Container, options: Options) -> bool:
    """Whether `polarisation` differs from the one that stored coefficients of W pairs are for."""
    of_w_pairs = all(map(mapping.has, REQUIRED)) or "reco_settings" in container.branches
    if options.polarisation is None or not (mapping.terms and of_w_pairs):
        return False
    for start in range(0, container.entries, _ENTRIES_AT_ONCE):
        entries = Entries(container, start, min(start + _ENTRIES_AT_ONCE, container.entries))
        for name, wanted in zip(POLARISATION, options.polarisation, strict=True):
            stored = entries.checked(mapping.scalars.get(name, "0"))
            if (abs(stored - wanted) > SAME_POLARISATION).any():
                return True
    return False


def _without_stale_terms(
    mapping: Mapping, container: Container, options: Options, causes: list[str]
) -> Mapping:
    """Leave out stored coefficients that would not match the events that the options make."""
    if not all(map(mapping.has, REQUIRED)):
        # Nothing could compute these again, and a common factor can be applied to them.
        reweighted = "weight" in container.branches and mapping.scalars["weight"] != "weight"
        others = options.branches.keys() - {"weight", WEIGHTS, *RECORDS}
        harmless = [
            "cross_section",
            "weight_points",
            *([] if reweighted or others else ["branches"]),
        ]
        causes = [cause for cause in causes if cause not in harmless]
    stale = [name for name in mapping.terms if schema.field_of(name) not in options.branches]
    if not stale or not causes:
        return mapping
    warn(
        f"{container.path}: its stored coefficients are left out, because they were computed "
        f"without `{'`, `'.join(causes)}`. Attach them again, or read it plainly."
    )
    terms = {name: source for name, source in mapping.terms.items() if name not in stale}
    return replace(mapping, terms=terms)


def _refusal(mapping: Mapping, missing: list[str], container: Container) -> str:
    where = f"{container.path}: " + (f"the tree {container.tree!r}" if container.tree else "it")
    columns = [mapping.missing[name] for name in missing]
    listed = [
        f"{name} (such as {name}_px)" if len(lacks) == 4 else ", ".join(lacks)
        for name, lacks in zip(missing, columns, strict=True)
    ]
    cure = "Say which branches to use with `branches` or a layout file"
    if missing == ["sqrt_s"]:
        cure = "Give the centre-of-mass energy in GeV as `sqrt_s`, or map it in `branches`"
    if not mapping.has("lepton"):
        cure += "; or, for a process other than W pairs, name the variables to read in `keep`"
    used = {source.strip("`") for source in mapping.sources()}
    hint = Names(set(container.branches) - used, where).hint(columns[0][0])
    return (
        f"{where} has no branch for {', '.join(dict.fromkeys(listed))}.{hint} {cure}; "
        "`hepcluster inspect` shows what the file holds."
    )
