import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hepcluster as hc
from hepcluster.binning.cells import GridCells, LeaveOneOutCells
from hepcluster.binning.grid import equal_probability_edges, least_variance_edges
from hepcluster.binning.neighbours import nearest_two
from hepcluster.binning.sketch import SKETCH_SIZE, Sketch
from hepcluster.binning.sums import BinSums


@pytest.mark.parametrize("dimensions", [1, 2, 5, 6, 9, 13])
@pytest.mark.parametrize("centres", [2, 7, 229, 4096, 4100])
def test_neighbours_equal_brute_force(dimensions, centres):
    rng = np.random.default_rng([dimensions, centres])
    points, seeds = rng.normal(size=(700, dimensions)), rng.normal(size=(centres, dimensions))
    distances = cdist(points, seeds, "sqeuclidean")
    found = nearest_two(points.T, seeds.T)
    assert np.array_equal(np.argsort(distances, axis=1)[:, :2].T, found[:2])
    assert found.distance == pytest.approx(distances.min(axis=1), rel=1e-12)


def test_a_tie_goes_to_the_earlier_centre_and_a_single_centre_is_both():
    found = nearest_two(np.array([[0.0, 1.0]]), np.array([[5.0, 1.0, -1.0]]))
    assert (found.first.tolist(), found.second.tolist()) == ([1, 1], [2, 2])
    assert found.distance.tolist() == [1.0, 0.0]
    assert nearest_two(np.array([[3.0]]), np.array([[1.0]])).second.tolist() == [0]


@pytest.mark.parametrize("seed", range(8))
def test_leave_one_out_cells_equal_binning_again_without_each_event(seed):
    rng = np.random.default_rng(seed)
    count, dimensions = rng.integers(2, 30), rng.integers(1, 6)
    seeds, points = rng.normal(size=(count, dimensions)), rng.normal(size=(2000, dimensions))
    weights = rng.random(2000)
    cells = LeaveOneOutCells(hc.ClusterBinning(seeds))
    slots = cells.locate(np.array(points.T))
    content = np.bincount(slots, weights, cells.slots)
    counts = np.bincount(cells.locate(np.array(seeds.T)), minlength=cells.slots)
    rows = cells.rows(counts, np.bincount(slots, minlength=cells.slots), content)
    ours = rows.membership @ content
    assert ours[: rows.bins].sum() == pytest.approx(weights.sum())
    for event in range(count):
        others = np.delete(seeds, event, axis=0)
        cell = cdist(seeds[[event]], others).argmin()
        inside = cdist(points, others).argmin(axis=1) == cell
        assert ours[rows.bins + event] == pytest.approx(weights[inside].sum())
    assert rows.counts.tolist() == [0] * count + [1] * count


def test_cluster_binning_indexes_and_fills_in_a_full_metric():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, 3)) * [1e-3, 1, 1e3]
    centres, points, weights = rng.normal(size=(20, 3)), rng.normal(size=(500, 3)), rng.random(500)
    binning = hc.ClusterBinning(centres, root.T @ root)
    index = cdist(points, centres, "mahalanobis", VI=root.T @ root).argmin(axis=1)
    assert np.array_equal(binning.index(points), index)
    assert np.array_equal(binning.index(*points.T), index)
    twice = binning.fill(points, weight=weights) + binning
    assert twice.values() == pytest.approx(2 * np.bincount(index, weights, 20))
    assert twice.to_hist().variances() == pytest.approx(2 * np.bincount(index, weights**2, 20))
    assert binning.reset().values().sum() == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hc.ClusterBinning([[np.nan]]), "finite"),
        (lambda: hc.ClusterBinning([[0, 0]], [[1, 2], [2, 1]]), "negative"),
        (lambda: hc.ClusterBinning([[0, 0]]).index([[1, 2, 3]]), "shape"),
        (lambda: hc.ClusterBinning([[0, 0]]).index([[1, np.inf]]), "1 of the points"),
        (lambda: hc.ClusterBinning([0, 1]).fill([0, 1], weight=[1, 2, 3]), "weight"),
        (lambda: hc.ClusterBinning([0, 1]) + hc.ClusterBinning([0, 2]), "same centres"),
    ],
)
def test_cluster_binning_refuses_bad_input(make, message):
    with pytest.raises(hc.InputError, match=message):
        make()


def test_sums_give_the_mean_and_variance_of_the_reweighted_events():
    rng = np.random.default_rng(0)
    weights, index, at = (
        rng.normal(size=(6, 70_000)),
        rng.integers(-1, 5, 70_000),
        rng.normal(size=6),
    )
    sums, inside = BinSums.filled(index, weights, 5), index >= 0
    assert sums.expected(at) == pytest.approx(np.bincount(index[inside], (at @ weights)[inside]))
    assert sums.variance(at) == pytest.approx(
        np.bincount(index[inside], (at @ weights)[inside] ** 2)
    )


def test_a_sketch_does_not_depend_on_order_or_chunks_and_keeps_the_total():
    rng = np.random.default_rng(0)
    variables, weights = rng.normal(size=(3, 100_000)), np.ones((1, 100_000))
    whole = Sketch.of(variables, weights)
    shuffled = variables[:, rng.permutation(100_000)]
    first = Sketch.of(shuffled[:, :60_000], weights[:, :60_000])
    pieces = first + Sketch.of(shuffled[:, 60_000:], weights[:, 60_000:], first.ceiling)
    assert np.array_equal(pieces.variables, whole.variables)
    assert whole.scaled_weights.sum() == pytest.approx(100_000, rel=4 / np.sqrt(SKETCH_SIZE))


def test_edges_of_a_gaussian_are_its_quartiles_and_its_lloyd_max_thresholds():
    values, weights = np.random.default_rng(0).normal(size=400_000), np.ones(400_000)
    equal = equal_probability_edges(values, weights, 4)
    assert equal[1:-1] == pytest.approx([-0.6745, 0, 0.6745], abs=0.01)
    least = least_variance_edges(values, weights, 4)
    assert least[1:-1] == pytest.approx([-0.9816, 0, 0.9816], abs=0.02)


def test_thin_bins_join_their_nearest_neighbour_and_lose_no_data():
    cells = GridCells((np.arange(5.0),), ("x",))
    rows = cells.rows(
        np.array([1.0, 2, 3, 4]), np.array([3.0, 50, 50, 50]), np.array([1.0, 1, 1, -1])
    )
    assert rows.counts.tolist() == [3, 7]
