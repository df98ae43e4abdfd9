import io
import subprocess
import sys
import warnings
from itertools import pairwise

import awkward as ak
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import chi2

import hepcluster as hc
from hepcluster.toys.feldman_cousins import FeldmanCousins


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curves(ax, style):
    return [
        c.get_xydata() for c in ax.lines if c.get_linestyle() == style and len(c.get_xdata()) > 9
    ]


def points(ax, marker):
    return [c.get_xydata()[0] for c in ax.lines if c.get_marker() == marker and len(c.get_xdata())]


def toy(terms, couplings):
    """The expected result at a = 1 of two bins, each with this cross section in the couplings."""
    x = np.arange(20_000) % 2
    record = ak.zip({name: np.take(pair, x) / 10_000 for name, pair in terms.items()})
    signal = ak.Array({"x": x, "weight_coefficients": record})
    method = hc.Grid(variables=["x"], bins=[[-0.5, 0.5, 1.5]])
    options = {"luminosity": 400, "method": method, "simulation_error": False}
    return hc.expected(signal, couplings=couplings, at={couplings[0]: 1.0}, **options)


def constant_levels(result, height):
    axes = {name: np.array([-3.0, 3.0]) for name in result.couplings}
    return FeldmanCousins(result, axes, np.full((2,) * len(axes) + (200,), height))


@pytest.mark.parametrize("names", [("lambda_gamma", "delta_g1z"), ("delta_g1z", "lambda_gamma")])
def test_contours_lie_at_their_levels(result, ax, names):
    assert hc.plot.contours(result, couplings=names, ax=ax) is ax
    for style, cl in (("-", 0.683), ("--", 0.95)):
        (outline,) = curves(ax, style)
        heights = [result.delta_nll(**dict(zip(names, p, strict=True))) for p in outline[::40]]
        np.testing.assert_allclose(heights, chi2.ppf(cl, 2), atol=0.03)
    np.testing.assert_array_equal(points(ax, "o"), [[result.values[name] for name in names]])
    np.testing.assert_array_equal(points(ax, "*"), [[0, 0]])
    assert ("lambda" in ax.get_xlabel()) == (names[0] == "lambda_gamma")
    assert legend(ax) == ["grid", "Standard Model", "68% CL", "95% CL"]


def test_both_minima_and_both_pieces_are_drawn(ax):
    zero = (0, 0)
    terms = {"sm": (1, 1), "a": zero, "b": (0, 1), "a__a": (1, 0), "a__b": zero, "b__b": zero}
    hc.plot.contours(toy(terms, ["a", "b"]), ax=ax)
    np.testing.assert_allclose(sorted(map(tuple, points(ax, "o"))), [(-1, 0), (1, 0)], atol=0.01)
    assert len(curves(ax, "-")) == len(curves(ax, "--")) == 2
    assert ax.get_xlim()[0] < -1.1 < 1.1 < ax.get_xlim()[1]
    assert {"grid, expected", "Local minimum"} <= set(legend(ax))


def test_scan_is_the_poisson_deviance_and_shows_odd_names(ax):
    name = r"c$\bad{$"
    result = toy({"sm": (1, 1), name: (0, 0), f"{name}__{name}": (1, 1)}, [name])
    hc.plot.contours(result, ax=ax)
    ((x, y),) = (curve.T for curve in curves(ax, "-"))
    mean, seen = 800 * (1 + x**2), 1600
    np.testing.assert_allclose(y, 2 * (mean - seen + seen * np.log(seen / mean)), atol=1e-3)
    assert x.min() < -1 < 1 < x.max()
    assert ax.get_xlabel() == r"c\$\bad{\$"


def test_lists_loaded_and_combined_results(events, result, ax, tmp_path):
    result.save(tmp_path / "fit.npz")
    halves = (
        hc.fit(
            events["data"][half::2],
            events["signal"],
            luminosity=25.1,
            couplings=result.couplings[::-1],
            method="grid",
        )
        for half in (0, 1)
    )
    hc.plot.contours([result, hc.load(tmp_path / "fit.npz")], hc.combine_results(*halves), ax=ax)
    first, loaded, _ = curves(ax, "-")
    np.testing.assert_allclose(first, loaded, atol=1e-6)
    assert legend(ax)[:3] == ["1: grid", "2: grid", "3: grid"]


def test_a_second_call_adds_to_the_first(result, ax):
    hc.plot.contours(result, labels="wide", levels=0.999, ax=ax)
    limits = ax.get_xlim()
    hc.plot.contours(result, labels="narrow", levels=0.999, ax=ax)
    assert legend(ax) == ["wide", "Standard Model", "99.9% CL", "narrow"]
    assert len({line.get_color() for line in ax.lines if len(line.get_xdata()) > 9}) == 2
    assert ax.get_xlim() == pytest.approx(limits)


def test_feldman_cousins_regions_follow_their_own_levels(result, ax):
    names = result.couplings[::-1]
    hc.plot.contours(constant_levels(result, 4.0), couplings=names, levels=0.9, ax=ax)
    (outline,) = curves(ax, "-")
    heights = [result.delta_nll(**dict(zip(names, p, strict=True))) for p in outline[::40]]
    np.testing.assert_allclose(heights, 4.0, atol=0.03)
    with pytest.raises(hc.InputError, match="has no scan"):
        hc.plot.scan(constant_levels(result, 4.0), ax=ax)


def test_feldman_cousins_scan_draws_its_levels(fit, ax):
    hc.plot.scan(constant_levels(fit("lambda_gamma", method="grid"), 6.0), levels=0.9, ax=ax)
    (line,) = (c for c in ax.lines if c.get_linestyle() == "--" and len(c.get_xdata()))
    np.testing.assert_allclose(line.get_xydata(), [[-3, 6], [3, 6]])
    assert curves(ax, "-")[0][[0, -1], 1].min() > ax.get_ylim()[1] > 6


def test_labels_are_shown_as_written(result, ax):
    labels = ["_hidden", r"$\nonsense$ 5$"]
    hc.plot.scan(result, result, labels=labels, ax=ax)
    assert [text.strip().replace(r"\$", "$") for text in legend(ax)[:2]] == labels
    ax.figure.savefig(io.BytesIO(), format="pdf")


def test_the_origin_is_not_the_standard_model_beside_a_fixed_coupling(fit, ax):
    hc.plot.scan(fit("lambda_gamma", method="grid", fixed={"delta_g1z": 0.1}), ax=ax)
    assert legend(ax) == ["grid", "Fitted couplings at 0"]


@pytest.mark.parametrize(
    "figure", [hc.plot.contours, hc.plot.scan, hc.plot.summary, hc.plot.impacts]
)
def test_an_invalid_result_is_refused(unsettled, figure, ax):
    with pytest.raises(hc.HepclusterError, match=r"not valid \(settled is false\)"):
        figure(unsettled, ax=ax)
    assert not ax.lines


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"couplings": ["lambda_gama", "delta_g1z"]}, "Did you mean 'lambda_gamma'"),
        ({"couplings": []}, "two along x and y"),
        ({"labels": ["a", "b"]}, "one label for each"),
        ({"levels": [68, 95]}, "between 0 and 1"),
        ({"levels": []}, "at least one"),
        ({"ax": Figure()}, "one set of matplotlib axes"),
    ],
)
def test_bad_options(result, options, message):
    with pytest.raises(hc.InputError, match=message):
        hc.plot.contours(result, **options)


def test_bad_results(fit, result):
    other = fit("delta_kappa_gamma", method="grid")
    cases = {"at least one": [], "not str": ["fit.npz"], "no coupling in common": [result, other]}
    for message, given in cases.items():
        with pytest.raises(hc.InputError, match=message):
            hc.plot.contours(*given)


def test_import_and_a_new_figure_leave_the_settings_alone():
    script = """
import matplotlib as mpl
mpl.use("svg")
before = dict(mpl.rcParams)
import hepcluster as hc
ax = hc.plot.cells(hc.ClusterBinning([[0, 0], [1, 1]]))
import matplotlib.pyplot as plt
assert plt.get_fignums() == [ax.figure.number] and dict(mpl.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_tiny_errors_leave_room_for_the_ticks_and_no_key_for_minima_out_of_view(events):
    couplings = ["delta_kappa_gamma", "delta_g1z"]
    setup = {"luminosity": 5e6, "couplings": couplings, "simulation_error": False}
    with warnings.catch_warnings():  # The demo's simulation is small for a projection.
        warnings.simplefilter("ignore", hc.HepclusterWarning)
        far = hc.expected(events["signal"], **setup, method="grid")
    assert far.minima[1].delta_nll > 25
    contours = hc.plot.contours(far)
    assert "Local minimum" not in legend(contours)
    for ax in (contours, hc.plot.scan(far), hc.plot.summary(far, published=False)):
        ax.set_xlim(-0.0011, 0.0011)
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent().padded(2) for label in ax.get_xticklabels()]
        assert len(boxes) >= 3
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))
