import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepcluster.binning.kmeans import kmeans
from hepcluster.binning.neighbours import nearest_two


def test_it_finds_the_weighted_means_of_separate_groups():
    rng = np.random.default_rng(0)
    group, weights = rng.integers(0, 4, 1000), rng.random(1000)
    points = 100.0 * group + rng.normal(size=1000)
    means = np.bincount(group, weights * points) / np.bincount(group, weights)
    assert np.sort(kmeans(points[None], weights, 4)[0]) == pytest.approx(means)


def test_cells_of_a_square_are_nearly_as_compact_as_hexagons():
    points = np.random.default_rng(0).random((2, 20_000))
    distance = nearest_two(points, kmeans(points, np.ones(20_000), 100)).distance
    hexagons = 5 / (18 * np.sqrt(3)) / 100  # Centres at random would give twice this.
    assert distance.mean() == pytest.approx(hexagons, rel=0.08)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 1000),
    dimensions=st.integers(1, 4),
    count=st.integers(1, 40),
    discrete=st.booleans(),
    unit=st.sampled_from([1e-12, 0.7, 1e6]),
)
def test_order_and_units_change_nothing_and_no_centre_is_missing(
    seed, dimensions, count, discrete, unit
):
    rng = np.random.default_rng(seed)
    points, weights = rng.standard_t(3, (dimensions, 300)), rng.random(300)
    points = np.round(points) if discrete else points
    order = rng.permutation(300)
    centres = kmeans(points, weights, count)
    again = kmeans(points[:, order] * unit, weights[order] / unit, count)
    assert again / unit == pytest.approx(centres, abs=1e-9)
    assert centres.shape[1] == min(count, np.unique(points, axis=1).shape[1])


def test_points_without_weight_attract_no_centre():
    points = np.array([[0.0, 1.0, 50.0]])
    assert sorted(kmeans(points, np.array([1.0, 1.0, 0.0]), 3)[0]) == [0, 1]
    assert kmeans(points, np.zeros(3), 3).shape == (1, 1)
