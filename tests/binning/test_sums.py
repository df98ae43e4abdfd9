import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepcluster.binning.sums import BinSums


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(terms=st.sampled_from([3, 10, 66]), share=st.floats(0.0, 1.0), seed=st.integers(0, 99))
def test_sums_of_parts_that_use_different_terms_equal_brute_force(terms, share, seed):
    rng = np.random.default_rng(seed)
    parts = [
        (rng.integers(-1, 4, 50), rng.normal(size=(terms, 50)) * (rng.random((terms, 1)) < used))
        for used in (share, 0.8)
    ]
    sums = BinSums.filled(*parts[0], 4) + BinSums.filled(*parts[1], 4)
    index, weights = (np.hstack(both) for both in zip(*parts, strict=True))
    matrices = np.array([weights[:, index == i] @ weights[:, index == i].T for i in range(4)])
    at, factors = rng.normal(size=terms), rng.normal(size=4)
    assert sums.entries.tolist() == np.bincount(index + 1, minlength=5)[1:].tolist()
    assert sums.expected(at) == pytest.approx(np.bincount(index + 1, at @ weights, 5)[1:])
    assert sums.variance(at) == pytest.approx(matrices @ at @ at)
    assert sums.moments.times(at) == pytest.approx(matrices @ at)
    assert sums.moments.total(factors, terms) == pytest.approx(np.tensordot(factors, matrices, 1))
    chosen = rng.permutation(terms)[:3]
    fewer = matrices[:, chosen][:, :, chosen]
    assert sums.moments.taken(chosen).variance(at[:3]) == pytest.approx(fewer @ at[:3] @ at[:3])
