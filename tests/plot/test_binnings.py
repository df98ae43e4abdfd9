import hist
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc


def test_bins_hold_the_data_of_their_category(events, fit, ax):
    edges = [[-1, 0, 0.5, 1], [-1, 0.2, 1]]
    result = fit(method=hc.Grid(variables=["cos_theta_w", "cos_theta_l"], bins=edges))
    swapped = ["cos_theta_l", "cos_theta_w"]
    assert hc.plot.bins(result, category="mu, 183 GeV", variables=swapped, ax=ax) is ax
    muons = events["data"][abs(events["data"].lepton_pdgid) == 13]
    counts = np.histogram2d(np.array(muons.cos_theta_w), np.array(muons.cos_theta_l), edges)[0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), counts)
    assert ax.get_xlabel() == r"$\cos\theta_\ell$"
    assert ax.get_title("left") == "mu, 183 GeV"


def test_further_axes_are_summed_over(ax):
    points = np.random.default_rng(0).random((3, 200))
    grid = hist.Hist(*(hist.axis.Regular(n, 0, 1, name=f"v{n}") for n in (2, 3, 4))).fill(*points)
    hc.plot.bins(grid, variables=["v4", "v2"], ax=ax)
    counts = np.histogram2d(points[0], points[2], (2, 4), [(0, 1)] * 2)[0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), counts)


def test_one_axis_is_a_histogram(events, fit, ax):
    hc.plot.bins(fit("lambda_gamma", method="iterative"), content="background", ax=ax)
    total = 50.23 * np.sum(events["background"].weight)
    assert ax.patches[0].get_data().values.sum() == pytest.approx(total)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("count", [1, 2, 40])
def test_drawn_cells_are_those_of_the_metric(ax, order, count):
    rng, units = np.random.default_rng(count), np.array([1e3, 1e-2])
    centres, points = rng.normal(size=(count, 2)) * units, rng.normal(size=(500, 2)) * units
    metric = np.array([[1, 1.2], [1.2, 4]]) / np.outer(units, units)
    binning = hc.ClusterBinning(centres, metric, names=["a", "b"]).fill(points)
    hc.plot.cells(binning, variables=[binning.names[i] for i in order], ax=ax)
    offsets = points[:, None] - centres
    nearest = np.einsum("pci,ij,pcj->pc", offsets, metric, offsets).argmin(axis=1)
    drawn = ax.collections[0]
    inside = np.array([p.contains_points(points[:, order]) for p in drawn.get_paths()[::-1]])
    np.testing.assert_array_equal(inside.argmax(axis=0), nearest)
    np.testing.assert_array_equal(drawn.get_array()[::-1], np.bincount(nearest, minlength=count))


def test_cells_in_five_dimensions_show_their_centres(events, fit, ax):
    result = fit()
    binning = result.binnings["all"]
    hc.plot.cells(result, variables=[binning.names[2], binning.names[0]], content="data", ax=ax)
    (drawn,) = ax.collections
    np.testing.assert_array_equal(drawn.get_offsets(), binning.centres[:, [2, 0]])
    assert drawn.get_array().sum() == len(events["data"])


@pytest.mark.parametrize(
    ("centres", "metric"),
    [([0.0, 1, 2], None), ([[0, 0], [1, 1]], [1, 0]), ([[0, 0], [0, 0], [1, 0], [2, 0]], None)],
)
def test_degenerate_cells_are_drawn(ax, centres, metric):
    hc.plot.cells(hc.ClusterBinning(centres, metric), ax=ax)
    shown = ax.lines[0].get_xydata() if ax.lines else ax.collections[-1].get_offsets()
    assert len(shown) == len(centres)


def test_iteration_shows_a_fit_that_did_not_settle(unsettled, ax):
    hc.plot.iteration(unsettled, ax=ax)
    path = [[0, 2.0], [1, unsettled.values["lambda_gamma"]]]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), path)
    assert ax.get_title("left") == "Not settled"


def test_each_figure_names_the_right_one(result):
    for figure, source, options, message in [
        (hc.plot.cells, result, {}, "use hc.plot.bins"),
        (hc.plot.bins, hc.ClusterBinning([0.0]), {}, "use hc.plot.cells"),
        (hc.plot.iteration, result, {}, 'method="iterative"'),
        (hc.plot.bins, result, {"category": "mu"}, "Unknown category"),
        (hc.plot.bins, result, {"content": "both"}, "Unknown content"),
        (hc.plot.bins, result, {"variables": "z"}, "Unknown variable"),
    ]:
        with pytest.raises(hc.InputError, match=message):
            figure(source, **options)


@pytest.mark.parametrize(
    ("figure", "method"),
    [(hc.plot.bins, toy.grid(5)), (hc.plot.cells, hc.ClusterMC(variables=["x"], cells=5))],
)
def test_processes_are_stacked_below_the_data(figure, method, ax):
    data, totals = toy.data(), {"fakes": 0.02, "top": 0.04}
    others = {name: toy.background(seed=len(name), total=x) for name, x in totals.items()}
    result = toy.fit(data, {"ww": toy.signal()}, background=others, method=method)
    figure(result, content="processes", ax=ax)
    layers = {patch.get_label(): patch.get_data() for patch in ax.patches}
    assert list(layers) == ["ww", "fakes", "top"]
    expected = np.array([toy.cross_section(**result.values), *totals.values()]) * 300
    found = [(layer.values - layer.baseline).sum() for layer in layers.values()]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    np.testing.assert_allclose(layers["ww"].baseline, layers["fakes"].values)
    assert np.all(np.diff(layers["top"].values) > 0), "Its density rises with x."
    assert ax.containers[-1].lines[0].get_ydata().sum() == len(data)

    other = figure(result, content="top")
    alone = other.patches[0].get_data().values if other.patches else other.lines[0].get_ydata()
    assert (other.get_ylabel(), alone.sum()) == ("Expected top", pytest.approx(12))
