"""The public selection: its cuts, and what they leave of a sample."""

from dataclasses import dataclass
from typing import Any

from hepcluster.io.branches.selection import SelectionCuts
from hepcluster.io.sample.cut_flow import CutFlow, cut_flow
from hepcluster.io.sample.paths import Paths


@dataclass(frozen=True, kw_only=True)
class Selection(SelectionCuts):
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

    Examples:
        >>> import hepcluster as hc
        >>> tight = hc.Selection(min_lepton_energy=30)
        >>> tight.min_lepton_energy, tight.min_tracks
        (30, 5)
    """

    def cut_flow(self, paths: Paths, **options: Any) -> CutFlow:
        """How many events of these files pass each step. It takes the options of `read`."""
        return cut_flow(paths, selection=self, **options)
