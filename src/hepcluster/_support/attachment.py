"""The seal of attached coefficients: what they were computed from, so that a change shows.

It is the record `attached_to`, and stays with its event through cuts, shuffles and files. Momenta
enter as weighted sums and not as hashes, so that rounding to single precision changes nothing. A
member is 0 where the event's coefficients do not depend on what it stands for.

    weight, sm: the event's `weight`, and the constant term of its `weight_coefficients`
    sqrt_s, measured, truth, generation: the energy, and sums over those three groups of fields,
        of which the first two include the beams' polarisation
    angles: a checksum of the options on which the angles depend
    assumed: the seal was added later, to coefficients that were stored without one
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats, read_only_floats
from hepcluster._support.event_arrays import columns_of, plain_numbers
from hepcluster._support.field_names import (
    COUPLINGS,
    GENERATED_AT,
    GENERATED_BEYOND_LEP,
    MEASURED,
    POLARISATION,
    SEAL,
    TRUTH,
)
from hepcluster._support.four_vectors import CARTESIAN, components
from hepcluster._support.kernels import kernel
from hepcluster.errors import InputError

Seal: TypeAlias = dict[str, np.ndarray[Any, Any]]

MEMBERS = ("weight", "sm", "sqrt_s", "measured", "truth", "generation", "angles", "assumed")
# Relative. Single precision moves the sums by up to 1e-6, in any coordinates.
_TOLERANCE = 1e-5
# A varied beam energy is labelled with the nominal one, and energies are rounded to categories.
_ENERGY_TOLERANCE = 0.01
# The factors of px, py and pz beside the energy. They leave the sum positive.
_ACROSS = (0.31, 0.23, 0.41)
# Keeps the sums away from 0 whatever the lepton's code.
_OFFSET = 20.0
# The factors of each beam's polarisation, and of the fields that say how an event was generated.
_OF_BEAMS = dict(zip(POLARISATION, (7.0, 3.0 * np.sqrt(2)), strict=True))
_OF_GENERATION = dict(
    zip(
        (*GENERATED_AT, "gen_cc03", *GENERATED_BEYOND_LEP),
        np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47]),
        strict=True,
    )
)
# `reco_settings` at the default parameters and resolutions, and whether it stands for CC03.
_DEFAULT_SETTINGS = {1745392934: False, 197852115: False, 1912038984: True, 1375412629: True}


def seal_of(events: ak.Array, sm: Floats | None, measured: Bools, signal: Bools) -> Seal:
    """The seal of new coefficients, whose weights have the constant term `sm`.

    `measured` and `signal` mark the events whose measured and true momenta were used.
    """

    def where(used: Bools, values: Floats | None) -> Floats:
        return np.zeros(len(events)) if values is None else np.where(used, values, 0.0)

    weighted = np.full(len(events), sm is not None)
    return {
        "weight": where(weighted, _numbers(events, "weight")),
        "sm": where(weighted, sm),
        "sqrt_s": where(measured, _numbers(events, "sqrt_s")),
        "measured": where(measured, _measured_sum(events)),
        "truth": where(signal, _truth_sum(events)),
        "generation": where(signal & weighted, generation_sum(events)),
        "angles": np.zeros(len(events), np.int32),
        "assumed": np.zeros(len(events), np.bool_),
    }


def stored_seal(events: ak.Array) -> Seal | None:
    """The events' own seal, if they have a whole one."""
    columns = columns_of(events, SEAL) if SEAL in events.fields else {}
    seal = {name: column.values for name, column in columns.items() if column}
    return seal if seal.keys() >= set(MEMBERS) else None


def sealed(events: ak.Array) -> ak.Array:
    """The events, with a seal if their coefficients were attached before there were any."""
    if SEAL in events.fields or (seal := assumed_seal(events)) is None:
        return events
    return ak.with_field(events, ak.zip(seal), SEAL)


def assumed_seal(events: ak.Array) -> Seal | None:
    """A seal for attached coefficients that have none. It takes the events as they are now.

    Two earlier changes show without a matrix element, and are sealed as they were before: the
    lepton's direction, which `cos_theta_l` repeats, and the weight, which the coefficients repeat
    at the point of generation if they have the generator's diagrams.
    """
    if (settings := _numbers(events, "reco_settings")) is None:
        return None
    flag = _numbers(events, "is_signal")
    signal = np.full(len(events), "true_lepton" in events.fields) if flag is None else flag != 0
    measured = ~(signal & (settings % 2 == 1))
    weight, sm = _numbers(events, "weight"), _term(events, "sm")
    seal = seal_of(events, None if weight is None else sm, measured, signal)
    seal["assumed"][:] = True
    seal["measured"][measured & _lepton_turned(events)] = -1.0
    if weight is not None and sm is not None:
        seal["weight"] = _earlier_weight(events, weight, settings)
    return seal


def changed_measurement(events: ak.Array, seal: Seal) -> dict[str, int]:
    """For what the kinematic fit takes, the number of events in which it has changed."""
    return _counts(
        {
            _or_beams("the lepton or the jets", events): (
                _measured_sum(events),
                seal["measured"],
                _TOLERANCE,
            ),
            "sqrt_s": (_numbers(events, "sqrt_s"), seal["sqrt_s"], _ENERGY_TOLERANCE),
        }
    )


def changed_truth(events: ak.Array, seal: Seal) -> dict[str, int]:
    """The same for what the reweighting takes."""
    if (seal["truth"] == 0).all():
        return {}
    generation = generation_sum(events) if _OF_GENERATION.keys() & events.fields else None
    return _counts(
        {
            _or_beams("the true fermions", events): (_truth_sum(events), seal["truth"], _TOLERANCE),
            "the gen_ fields": (generation, seal["generation"], _TOLERANCE),
        }
    )


def _or_beams(what: str, events: ak.Array) -> str:
    return f"the beams' polarisation or {what}" if _OF_BEAMS.keys() & events.fields else what


class WeightChange(NamedTuple):
    """What has happened to each event's `weight` and `weight_coefficients` since the seal.

    Where only the weight has changed, the coefficients are right again after `factors`. They are
    `edited` where they have changed and the weight has not followed, and `lost` where no factor
    can be told: both have changed in different ways, or the weight was 0.
    """

    factors: Floats
    edited: Bools
    lost: Bools


def weight_change(events: ak.Array, seal: Seal) -> WeightChange | None:
    """None if nothing has changed, or if the events lack either field."""
    weight, sm = _numbers(events, "weight"), _term(events, "sm")
    if weight is None or sm is None:
        return None
    old_weight, old_sm = (seal[name].astype(np.float64, copy=False) for name in ("weight", "sm"))
    if np.array_equal(weight, old_weight) and np.array_equal(sm, old_sm):
        return None
    reweighted, edited = differ(weight, old_weight), differ(sm, old_sm)
    apart = differ(weight * old_sm, sm * old_weight) & differ(weight, sm)
    followed = reweighted & ~edited & (old_weight != 0)
    return WeightChange(
        np.divide(weight, old_weight, out=np.ones(len(sm)), where=followed),
        edited & (apart | ~reweighted | (old_weight == 0)),
        reweighted & np.where(edited, apart, old_weight == 0),
    )


def differ(new: Floats, old: Floats, tolerance: float = _TOLERANCE) -> Bools:
    """Where values differ by more than rounding. NaN differs from everything."""
    return ~(np.abs(new - old) <= tolerance * np.abs(old))


def _counts(checks: dict[str, tuple[Floats | None, Floats, float]]) -> dict[str, int]:
    counts = {
        name: _count_changed(read_only_floats(now), read_only_floats(then), tolerance)
        for name, (now, then, tolerance) in checks.items()
        if now is not None
    }
    return {name: count for name, count in counts.items() if count}


@kernel()
def _count_changed(now: Floats, then: Floats, tolerance: float) -> int:
    count = 0
    for i in range(len(now)):
        count += (then[i] != 0) & (not abs(now[i] - then[i]) <= tolerance * abs(then[i]))
    return count


def _numbers(events: ak.Array, name: str) -> Floats | None:
    values = plain_numbers(events, name)
    return None if values is None else values.astype(np.float64, copy=False)


def _term(events: ak.Array, term: str) -> Floats | None:
    name = "weight_coefficients"
    column = columns_of(events, name, {term}).get(term) if name in events.fields else None
    return np.asarray(column.values, np.float64) if column else None


def _cartesian(events: ak.Array, name: str) -> Sequence[Floats] | None:
    if name not in events.fields:
        return None
    stored = columns_of(events, name)
    found = [next((c for n in names if (c := stored.get(n))), None) for names in CARTESIAN]
    if all(found):
        return [np.asarray(column.values, np.float64) for column in found if column]
    try:
        return components(events[name], name)
    except InputError:  # What is no longer a four-vector cannot be compared.
        return None


def _vectors(events: ak.Array, names: Sequence[str]) -> list[tuple[Floats, ...]] | None:
    found = []
    for name in names:
        if (momentum := _cartesian(events, name)) is None:
            return None
        found.append(tuple(map(read_only_floats, momentum)))
    return found


def _measured_sum(events: ak.Array) -> Floats | None:
    vectors, code = _vectors(events, MEASURED), _numbers(events, "lepton_pdgid")
    if vectors is None or code is None:
        return None
    total = _plus_fields(_OFFSET + code, events, _OF_BEAMS)
    _add_vector(total, 1.0, vectors[0])
    _add_unordered_pair(total, vectors[1], vectors[2])
    return total


def _truth_sum(events: ak.Array) -> Floats | None:
    vectors, code = _vectors(events, TRUTH), _numbers(events, "true_lepton_pdgid")
    if vectors is None or code is None:
        return None
    total = _plus_fields(_OFFSET + code, events, _OF_BEAMS)
    for factor, vector in zip((1.0, 1.3, 0.8, 0.6), vectors, strict=True):
        _add_vector(total, factor, vector)
    return total


@kernel()
def _add_vector(total: Floats, factor: float, vector: tuple[Floats, ...]) -> None:
    (px, py, pz, e), (a, b, c) = vector, _ACROSS
    for i in range(len(total)):
        total[i] += factor * (e[i] + a * px[i] + b * py[i] + c * pz[i])


@kernel()
def _add_unordered_pair(total: Floats, one: tuple[Floats, ...], two: tuple[Floats, ...]) -> None:
    (px, py, pz, e), (qx, qy, qz, f), (a, b, c) = one, two, _ACROSS
    for i in range(len(total)):
        first = e[i] + a * px[i] + b * py[i] + c * pz[i]
        second = f[i] + a * qx[i] + b * qy[i] + c * qz[i]
        total[i] += 1.05 * (first + second) + 0.25 * abs(first - second)


def generation_sum(events: ak.Array) -> Floats:
    return _plus_fields(np.full(len(events), np.pi), events, _OF_GENERATION)


def _plus_fields(total: Floats, events: ak.Array, factors: dict[str, float]) -> Floats:
    """A field that is missing is 0."""
    present = events.fields
    for name, factor in factors.items():
        if name in present and (values := plain_numbers(events, name)) is not None and values.any():
            total += factor * values
    return total


def _lepton_turned(events: ak.Array) -> Bools:
    lepton = _cartesian(events, "lepton")
    code, cosine, fitted = (
        _numbers(events, name) for name in ("lepton_pdgid", "cos_theta_l", "kinematic_fit_ok")
    )
    if lepton is None or code is None or cosine is None or fitted is None:
        return np.zeros(len(events), np.bool_)
    with np.errstate(all="ignore"):
        now = np.sign(code) * lepton[2] / np.linalg.norm(lepton[:3], axis=0)
        return np.asarray((np.abs(now - cosine) > _TOLERANCE) & (fitted != 0))


def _earlier_weight(events: ak.Array, weight: Floats, settings: Floats) -> Floats:
    """The weights that the coefficients were made from where that shows, else the present ones."""
    point = {"sm": np.ones(len(events))}
    for name, field in zip(COUPLINGS, GENERATED_AT, strict=True):
        point[name] = np.zeros(len(events)) if (x := _numbers(events, field)) is None else x
    for a, b in combinations_with_replacement(COUPLINGS, 2):
        point[f"{a}__{b}"] = point[a] * point[b]
    generated, size = np.zeros((2, len(events)))
    constant = np.ones(len(events), np.bool_)
    for name, monomial in point.items():
        if (values := _term(events, name)) is None:
            return weight
        generated += values * monomial
        size += np.abs(values * monomial)
        constant &= (values == 0) | (name == "sm")

    known, cc03 = constant, _numbers(events, "gen_cc03")
    if cc03 is not None:
        for checksum, attached_cc03 in _DEFAULT_SETTINGS.items():
            known = known | ((settings == checksum) & ((cc03 != 0) == attached_cc03))
    for group in (~constant,) if cc03 is None else (~constant & (cc03 == x) for x in (0, 1)):
        if _share_one_ratio(generated[group], weight[group]):
            known = known | group
    return np.where(known & (np.abs(generated - weight) > _TOLERANCE * size), generated, weight)


def _share_one_ratio(generated: Floats, weight: Floats) -> bool:
    """Whether a tenth of the events have one ratio. With other diagrams, each has its own."""
    ratios = np.sort(generated[weight != 0] / weight[weight != 0])
    step = max(len(ratios) // 10, 20)
    return len(ratios) > step and not differ(ratios[step:], ratios[:-step], 1e-6).all()
