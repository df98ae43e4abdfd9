"""The cuts that turn reconstructed particles into l nu q q' candidates."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from hepcluster._support.checks import finite_number, whole_number
from hepcluster.errors import InputError
from hepcluster.io.sample.paths import Paths

if TYPE_CHECKING:
    from hepcluster.io.sample.cut_flow import CutFlow


@dataclass(frozen=True, kw_only=True)
class Selection:
    """An isolated lepton or a narrow tau jet, two Durham jets, and missing momentum.

    Energies, momenta and masses are in GeV, and angles in degrees. The lepton is the most energetic
    identified electron or muon that passes its cuts. Without one, the event is clustered into three
    jets, and the lightest that passes the cuts of a tau is taken. All other particles are
    clustered into two jets.

    Attributes:
        min_tracks: charged particles in the event.
        min_lepton_energy: of an electron or muon.
        max_lepton_cos_theta: largest |cos theta| of the lepton or tau jet.
        isolation_angle: half-angle of the cone around an electron or muon.
        max_isolation: energy of the other particles in that cone, over the lepton's.
        min_tau_energy: visible energy of a tau jet.
        max_tau_tracks: charged particles in a tau jet. Their charges must add up to +1 or -1.
        max_tau_mass: visible mass of a tau jet.
        min_tau_angle: between a tau jet and each of the two other jets.
        min_jet_energy: of each jet.
        min_jet_particles: in each jet.
        min_dijet_mass, max_dijet_mass: of the two jets together.
        min_missing_momentum: size of the sum of all momenta.
        max_missing_cos_theta: its largest |cos theta|, against photons lost along the beam.
    """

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

    def cut_flow(self, paths: Paths, **options: Any) -> "CutFlow":
        """How many events of these files pass each step. It takes the options of `read`."""
        from hepcluster.io.sample.cut_flow import cut_flow

        return cut_flow(paths, selection=self, **options)
