"""Every set of coordinates that a four-vector can be found and rebuilt from."""

import numpy as np
import pytest
import vector

from hepcluster.io.branches.entries import cartesian
from hepcluster.io.branches.names import Names


@pytest.mark.parametrize("last", ["e", "mass"])
@pytest.mark.parametrize(
    "space", ["px py pz", "pt eta phi", "pt theta phi", "pt phi pz", "p theta phi", "p eta phi"]
)
def test_against_the_vector_package(space, last):
    p = vector.array({"px": [3.0, -1], "py": [-4.0, 2], "pz": [12.0, -7], "E": [14.0, 8]})
    branches = {f"Muon_{part}": getattr(p, part) for part in (*space.split(), last)}
    match = Names(branches, "file").vector("muon")
    assert not match.missing
    rebuilt = cartesian({part: branches[branch] for part, branch in match.found.items()})
    np.testing.assert_allclose(rebuilt, [p.px, p.py, p.pz, p.E])
