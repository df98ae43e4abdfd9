"""The cuts that turn reconstructed particles into l nu q q' candidates."""

from dataclasses import dataclass, fields

from hepcluster._support.checks import finite_number, whole_number
from hepcluster.errors import InputError


@dataclass(frozen=True, kw_only=True)
class SelectionCuts:
    """The values of the cuts, which `hc.Selection` describes."""

    min_tracks: int = 5
    min_lepton_energy: float = 20.0
    max_lepton_cos_theta: float = 0.97
    isolation_angle: float = 10.0
    max_isolation: float = 0.2
    min_tau_energy: float = 5.0
    max_tau_tracks: int = 3
    max_tau_mass: float = 2.5
    min_tau_angle: float = 20.0
    min_jet_energy: float = 5.0
    min_jet_particles: int = 2
    min_dijet_mass: float = 40.0
    max_dijet_mass: float = 110.0
    min_missing_momentum: float = 10.0
    max_missing_cos_theta: float = 0.98

    def __post_init__(self) -> None:
        for cut in fields(self):
            value, what = getattr(self, cut.name), f"The cut {cut.name}"
            limit = 1 if "cos_theta" in cut.name else 180 if "angle" in cut.name else float("inf")
            if cut.type is int:
                whole_number(value, what, 0, 1000)
            elif not 0 <= finite_number(value, what) <= limit:
                raise InputError(f"{what} must be from 0 to {limit}, not {value}.")
        if self.min_dijet_mass >= self.max_dijet_mass:
            raise InputError("The cut min_dijet_mass must be below max_dijet_mass.")
