"""Adding the coefficient fields to events."""

from collections.abc import Callable, Iterable
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support import attachment
from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster._support.checks import warn
from hepcluster._support.event_arrays import columns_of, placed_parts_of, record_of
from hepcluster._support.field_names import (
    ATTACHED,
    COUPLINGS,
    GENERAL_COUPLINGS,
    GENERAL_VERTEX,
    GENERATED_POLARISATION,
    MEASURED,
    SEAL,
    SLOPES,
)
from hepcluster._support.kernels import map_blocks
from hepcluster.errors import InputError
from hepcluster.physics.attach_options import Options
from hepcluster.physics.combination import at_own_beams, awaits_reweighting
from hepcluster.physics.event_fields import EventFields, Truth, with_fields
from hepcluster.physics.finishing import Reconstructed
from hepcluster.physics.matrix_element import Squared, Theory
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters
from hepcluster.physics.reconstruction import from_measurement, from_truth
from hepcluster.physics.resolutions import DEFAULT_RESOLUTIONS, Resolutions
from hepcluster.physics.reweighting import BLOCK, as_generated, true_matrix
from hepcluster.polynomial.records import CONSTANT, couplings_of, to_record

# Rounding the momenta to single precision moves a reweighted event by far less.
OTHER_WEIGHT = 1e-2


def attach_coefficients(
    events: ak.Array,
    *,
    perfect: bool = False,
    diagrams: str = "all",
    parameters: Parameters = DEFAULT_PARAMETERS,
    resolutions: Resolutions | str = DEFAULT_RESOLUTIONS,
    vertex: str = "lep",
    couplings: str | Iterable[str] | None = None,
) -> ak.Array:
    """The same events, in the same order, with the fields that a fit needs.

    - `reco_coefficients`: the squared matrix element in GeV^-4 after the kinematic fit, summed
      over both assignments of the jets to quark and antiquark. `Resolutions` describes an average
      over the jets' axis and a flat term for tau candidates, which sharpen it.
    - `true_coefficients`, for events with truth: the same at the four true fermions, not summed.
    - `weight_coefficients`, for events with a `weight`: the cross section in pb, which is
      weight * M(couplings) / M(as generated) for signal and the constant weight for background.
    - `kinematic_fit_ok`; `cos_theta_w` and `cos_theta_l`, the angles of the W- and of the lepton
      to the beam of their own charge; `reco_settings`, a checksum of the options below.
    - `attached_to`: what the coefficients were computed from. By this a fit follows a `weight`
      that is changed later, and refuses events whose momenta are.
    - `general_vertex`, which marks that vertex; and for polarised signal `electron_beam_slopes` and
      `positron_beam_slopes`, by which a fit varies the polarisation.

    The beams are those in `polarisation_electron` and `polarisation_positron`, or unpolarised.
    Signal whose `gen_polarisation_` fields differ is reweighted first, as by `hc.combine`.

    Fields of an earlier call are replaced. Use the same options for data and simulation.

    Args:
        events: as `read` or `simulate` return them.
        perfect: take the signal's measurement from its true fermions.
        diagrams: "all" or "cc03". Signal is reweighted to these from what it was generated with.
        parameters: the electroweak inputs, which should be the generator's.
        resolutions: what the kinematic fit assumes of the detector, or "delphi" or "ild".
        vertex: "lep" for three couplings with LEP's constraints, or "general" for 14 without.
        couplings: those of the vertex whose terms are wanted. All 14 take 1 kB for each event and
            record.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.read(hc.demo_files()["signal"])[:100]
        >>> signal = hc.attach_coefficients(signal, diagrams="cc03")
        >>> signal.weight_coefficients.fields[:4]
        ['sm', 'delta_g1z', 'delta_kappa_gamma', 'lambda_gamma']
        >>> round(float(signal.weight_coefficients.sm[0] / signal.weight[0]), 6)
        1.0
    """
    options = Options.checked(perfect, diagrams, parameters, resolutions, vertex, couplings)
    return attach(events, options, warn)


def attach(events: ak.Array, options: Options, report: Callable[[str], None]) -> ak.Array:
    """`attach_coefficients` with checked options. `report` warns."""
    EventFields(events)
    # A union hides the fields that only some of its parts have.
    placed = placed_parts_of(events) if events.layout.is_union else [(events, np.arange(0))]
    parts, rows = zip(*placed, strict=True)
    for fields in map(EventFields, filter(awaits_reweighting, parts)):
        if not fields.has_any(GENERATED_POLARISATION):
            report(
                fields.label(
                    "the events do not say which beams they were generated with, and are "
                    "reweighted from unpolarised ones. If they were generated polarised, read them "
                    f"with `polarisation`, or set {' and '.join(GENERATED_POLARISATION)}."
                )
            )
    attached = [_attach(p, options, report) for p in at_own_beams(parts, options.theory.parameters)]
    if len(attached) == 1:
        return attached[0]
    return ak.concatenate(attached)[np.argsort(np.concatenate(rows))]


def _attach(events: ak.Array, options: Options, report: Callable[[str], None]) -> ak.Array:
    fields, (perfect, theory, _) = EventFields(events), options
    truth, beams, couplings = fields.truth(), fields.beams(), theory.vertex.couplings
    if perfect and truth is None:
        raise InputError(
            fields.label(
                "the option perfect takes the measurement from the truth, and these events have "
                "none. Use it for simulated signal only."
            )
        )
    reco = _reconstruct(fields, truth if perfect else None, beams, options)
    new: dict[str, Any] = {"reco_coefficients": to_record(reco.coefficients, couplings)}

    ratios, slopes = np.zeros((theory.vertex.terms, len(events))), {}
    ratios[0] = 1.0
    if truth is not None:
        own = beams if truth.signal.all() else beams[:, truth.signal]
        matrix = true_matrix(fields, truth, theory, own)
        new["true_coefficients"] = to_record(_with_zeros(matrix, truth.signal), couplings)
        if "weight" in fields:
            generated = as_generated(fields, truth, theory.parameters, own, (theory, matrix))
            ratios[:, slice(None) if truth.signal.all() else truth.signal] = matrix / generated
            slopes = _slopes(fields, truth, theory, own, matrix) if own.any() else {}
    sm = None
    if "weight" in fields:
        ratios *= fields.scalar("weight")
        new["weight_coefficients"], sm = to_record(ratios, couplings), ratios[0]
    if _replaces_own_weights(events, sm):
        report(
            fields.label(
                "the events' weight_coefficients, which were made or changed by other means, are "
                "replaced by ones that follow from `weight` and the gen_ fields, and differ. Set "
                "those fields, or assign your own record again after attaching."
            )
        )

    new["kinematic_fit_ok"] = reco.ok
    new["cos_theta_w"], new["cos_theta_l"] = reco.cos_theta_w, reco.cos_theta_l
    new["reco_settings"] = np.full(len(events), options.checksum, np.int32)
    if theory.vertex.general:
        new[GENERAL_VERTEX] = np.ones(len(events), np.bool_)
    signal = np.zeros(len(events), np.bool_) if truth is None else truth.signal
    seal = attachment.seal_of(events, sm, ~(signal & perfect), signal)
    seal["angles"][:] = options.angles_checksum
    new[SEAL] = record_of(seal)
    return with_fields(events, new | slopes, without=ATTACHED)


def _slopes(
    fields: EventFields, truth: Truth, theory: Theory, beams: Floats, matrix: Floats
) -> dict[str, ak.Array]:
    """P dM/dP = M(P) - M(0) for each beam, since M is linear in each; over the constant term."""
    slopes = {}
    for name, kept in zip(SLOPES, ([[0.0], [1.0]], [[1.0], [0.0]]), strict=True):
        change = matrix - true_matrix(fields, truth, theory, beams * kept)
        change /= np.where(matrix[0] > 0, matrix[0], np.inf)
        slopes[name] = to_record(_with_zeros(change, truth.signal), theory.vertex.couplings)
    return slopes


def _replaces_own_weights(events: ak.Array, sm: Floats | None) -> bool:
    """Whether the events have weight_coefficients that are not ours, and say something else."""
    fields = events.fields
    record = columns_of(events, "weight_coefficients") if "weight_coefficients" in fields else {}
    if not (old := record.get(CONSTANT)):
        return False
    if not set(couplings_of(record)) <= set(
        GENERAL_COUPLINGS if GENERAL_VERTEX in fields else COUPLINGS
    ):
        return True
    if seal := attachment.stored_seal(events):
        change = attachment.weight_change(events, seal)
        own: Any = False if change is None else change.edited
    else:
        own = "reco_settings" not in fields and "true_coefficients" not in fields
    return bool(np.any(own & (sm is None or attachment.differ(old.values, sm, OTHER_WEIGHT))))


def _with_zeros(matrix: Floats, rows: Bools) -> Floats:
    if rows.all():
        return matrix
    full = np.zeros((len(matrix), len(rows)))
    full[:, rows] = matrix
    return full


def _reconstruct(
    fields: EventFields, truth: Truth | None, beams: Floats, options: Options
) -> Reconstructed:
    """Reconstruct the signal in `truth` from its true fermions, and all else as measured."""
    size, (_, theory, resolutions) = len(fields.events), options
    terms = np.empty((theory.vertex.terms, size))
    out = Reconstructed(terms, np.empty(size, np.bool_), *np.empty((2, size)))

    def store(rows: Any, block: Reconstructed) -> None:
        for whole, part in zip(out, block, strict=True):
            whole[..., rows] = part

    if truth is not None:
        signal = np.flatnonzero(truth.signal)

        def take_truth(start: int, stop: int) -> None:
            at = slice(start, stop)
            squared = Squared(truth.pdgid[at], theory, beams[:, signal[at]])
            store(signal[at], from_truth(truth.momenta.block(at), truth.pdgid[at], squared))

        map_blocks(take_truth, len(signal), BLOCK)
        if len(signal) == size:
            return out

    fields.require(
        (*MEASURED, "lepton_pdgid", "sqrt_s"),
        "The kinematic fit needs them. For generated fermions alone, use perfect=True.",
    )
    rows = None if truth is None else ~truth.signal
    measured, pdgid = fields.vectors(MEASURED, rows), fields.codes("lepton_pdgid", rows)
    sqrt_s = fields.sqrt_s(rows)
    positions = None if rows is None else np.flatnonzero(rows)

    def fit(start: int, stop: int) -> None:
        at = slice(start, stop)
        places = at if positions is None else positions[at]

        def squared(some: Ints | slice) -> Squared:
            return Squared(pdgid[at][some], theory, beams[:, places][:, some])

        block = from_measurement(
            measured.block(at), pdgid[at], sqrt_s[at], squared, theory.parameters, resolutions
        )
        store(places, block)

    map_blocks(fit, len(pdgid), BLOCK)
    return out
