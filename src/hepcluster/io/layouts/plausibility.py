"""Checks that numbers mean what their fields say: a file cannot state units or conventions."""

import numpy as np

from hepcluster._support.field_names import GENERATED_POLARISATION, MEASURED, TRUTH
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.options import Options

# The energies of e+e- colliders in GeV. The range spans less than a factor of 1000, so a value
# shows whether it is in MeV, GeV or TeV.
SQRT_S_RANGE = (20.0, 19_000.0)
IF_BACKGROUND = 'If they are background, map is_signal, as in "true_lepton_e > 0".'
# Fewer events than the first say too little about what is typical; more than the second, no more.
_ENOUGH, _PLENTY = 20, 5000
_BACKWARD = (
    "in {count} events the W- runs mostly against +z. The electron beam may run along -z (see "
    "`flip_beam`), or lepton_pdgid may have the sign of the charge: +11, +13 and +15 are negative."
)


def check_units(where: str, ratio: float, options: Options, low: float = 0.005) -> None:
    """Refuse an energy whose `ratio` to sqrt_s no mismeasurement can explain."""
    if ratio > 30 or ratio < low:
        larger = {"GeV": "TeV", "MeV": "GeV"}.get(options.units)
        smaller = {"GeV": "MeV", "TeV": "GeV"}.get(options.units)
        unit = smaller if ratio > 1 else larger
        cure = f'They are probably in {unit}: if so, give units="{unit}".' if unit else ""
        raise InputError(
            f"{where}: read as {options.units}, the energies add up to {ratio:.3g} times sqrt_s. "
            f"{cure or 'Check `units` and `sqrt_s`.'}"
        )


def _refuse_count(where: str, bad: np.ndarray, cause: str, cure: str) -> None:
    if bad.any():
        raise InputError(f"{where}: {cause} in {bad.sum():,} of {len(bad):,} events. {cure}")


def check_kinematics(where: str, columns: schema.Columns, options: Options) -> None:
    """Refuse l nu q q' candidates with impossible ids or energies."""
    sqrt_s = columns["sqrt_s"]
    if not len(sqrt_s):
        return
    signal = columns["is_signal"] != 0 if "is_signal" in columns else np.ones(len(sqrt_s), bool)
    for name, which in zip(schema.LEPTON_IDS, (np.ones_like(signal), signal), strict=True):
        if name in columns:
            bad = which & ~np.isin(abs(columns[name]), (11, 13, 15))
            values = ", ".join(f"{value:g}" for value in np.unique(columns[name][bad])[:4])
            cure = "`cut` those events away, or map other codes with an expression in `branches`."
            cure += f" {IF_BACKGROUND}" if name.startswith("true_") else ""
            _refuse_count(where, bad, f"{name} is {values} and not +-11, +-13 or +-15", cure)
    low, high = SQRT_S_RANGE
    if (outside := sqrt_s[(sqrt_s < low) | (sqrt_s > high)]).size:
        unit = "MeV" if outside[0] > high else "TeV"
        raise InputError(
            f"{where}: sqrt_s is {outside[0]:g}, which is no e+e- energy in GeV. If the file is in "
            f'{unit}, give units="{unit}"; the option `sqrt_s` is always in GeV.'
        )
    for names, which in ((MEASURED, np.ones_like(signal)), (TRUTH, signal)):
        if which.any() and all(f"{name}_e" in columns for name in names):
            _check_energies(where, columns, names, which, options)


def _check_energies(
    where: str, columns: schema.Columns, names: tuple[str, ...], which: np.ndarray, options: Options
) -> None:
    rows = slice(None) if which.all() else which
    some = slice(None, None, 1 + np.count_nonzero(which) // _PLENTY)
    for name in names:
        px, py, pz, energy = (columns[part][rows] for part in schema.parts_of(name))
        _refuse_count(where, energy <= 0, f"{name}_e is not positive", "`cut` those events away.")
        too_low = 4 * energy[some] ** 2 < px[some] ** 2 + py[some] ** 2 + pz[some] ** 2
        if len(energy) >= _ENOUGH and too_low.mean() > 0.5:
            raise InputError(
                f"{where}: the energy of {name} is far below its momentum in most events. If that "
                f"branch is a mass, map it to {name}_mass in `branches`."
            )
    lepton, *rest = (columns[f"{name}_e"][rows] for name in names)
    # One track may be measured at any momentum, so single events are judged without the lepton.
    others = sum(rest[1:], rest[0]) / columns["sqrt_s"][rows]
    ratio = others + lepton / columns["sqrt_s"][rows]
    typical = float(np.median(ratio[some] if len(ratio) > 2 else np.minimum(ratio, others + 1)))
    check_units(f"{where} ({', '.join(names)})", typical, options)
    cure = "Files in MeV and in GeV may have been merged: read them apart, or `cut` those away."
    _refuse_count(where, (others > 30) | (ratio < 0.002), "the energies do not fit sqrt_s", cure)
    if len(ratio) >= _ENOUGH and typical > 1.2:
        raise InputError(
            f"{where}: the energies of {', '.join(names)} typically add up to {typical:.2f} times "
            "sqrt_s. Give the centre-of-mass energy as `sqrt_s`, not that of one beam."
        )


def direction_notes(columns: schema.Columns, events: np.ndarray) -> dict[str, np.ndarray]:
    """Neutrino exchange sends the W- along the electron beam, whatever the couplings.

    It needs left-handed electrons and right-handed positrons, which some samples lack.
    """
    electron, positron = (columns.get(name, 0.0) for name in GENERATED_POLARISATION)
    events = events & ((1 - electron) * (1 + positron) > 0)
    some = np.flatnonzero(events)
    some = some[:: 1 + len(some) // _PLENTY]
    with np.errstate(all="ignore"):
        px, py, pz = (
            columns[f"jet1_{p}"][some] + columns[f"jet2_{p}"][some] for p in schema.PARTS[:3]
        )
        # The jets are the W+ if the lepton is negative, and the W- runs against them.
        cosine = -np.sign(columns["lepton_pdgid"][some]) * pz / np.sqrt(px**2 + py**2 + pz**2)
    cosine = cosine[np.isfinite(cosine)]
    if len(cosine) >= _ENOUGH and cosine.mean() < -max(0.15, 5 * cosine.std() / len(cosine) ** 0.5):
        return {_BACKWARD: events}
    return {}
