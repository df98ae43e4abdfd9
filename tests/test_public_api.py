import re
from pathlib import Path

import hepcluster as hc

# Names may join this list, but never leave it.
RELEASED = """
Cluster ClusterBinning ClusterMC ClusterPaper Detector FitResult Grid HepclusterError
HepclusterWarning InputError Iterative KMeans Normalisation Parameters Resolutions Selection Shape
Source Study Unbinned attach_coefficients coefficients_from_weights combine combine_results
demo_files expected feldman_cousins fit goodness_of_fit inspect load matrix_element
parametrisation plot read read_lhe simulate simulate_background study write
Learned
"""


def test_the_public_names_are_the_released_and_documented_ones():
    page = (Path(__file__).resolve().parents[1] / "docs/api.md").read_text(encoding="utf-8")
    assert set(hc.__all__) == set(RELEASED.split()) == set(re.findall(r"`hc\.(\w+)`", page))
    assert all(getattr(hc, name).__doc__ for name in hc.__all__)
