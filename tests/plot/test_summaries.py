import csv

import numpy as np
import pytest
from scipy.stats import chi2

import hepcluster as hc

SIZE = 400


@pytest.fixture(scope="module")
def made():
    """A study whose fits are written down: pulls of mean 1, one far out, and two failed fits."""
    pulls = np.random.default_rng(3).normal(1.0, 1.0, SIZE)
    pulls[0] = 40.0
    valid = np.arange(SIZE) < SIZE - 2
    rows = np.column_stack([valid, pulls**2, np.ones(SIZE), 2 + pulls / 2, np.full(SIZE, 0.25)])
    return hc.Study("_my $ fit", {"a$": 2.0}, rows, 0.0, (), {}), pulls[valid]


def test_pulls_keep_every_valid_fit(made, ax):
    study, pulls = made
    assert hc.plot.pulls(study, ax=ax) is ax
    counts, edges, _ = ax.patches[0].get_data()
    np.testing.assert_array_equal(counts, np.histogram(np.minimum(pulls, 5), edges)[0])
    x, gaussian = ax.lines[0].get_data()
    assert np.trapezoid(gaussian, x) / np.diff(edges)[0] == pytest.approx(len(pulls), rel=1e-4)
    assert "2 failed fits left out" in ax.get_title("left")
    assert f"mean ${pulls.mean():.2f}" in ax.get_legend().get_texts()[0].get_text()


def test_probabilities(made, ax):
    study, pulls = made
    hc.plot.probabilities(study, bins=5, ax=ax)
    expected = np.histogram(chi2.sf(pulls**2, 1), 5, (0, 1))[0]
    np.testing.assert_array_equal([p.get_data().values for p in ax.patches[:2]], [expected] * 2)


def test_coverage(made, ax):
    study, pulls = made
    hc.plot.coverage([study], ax=ax)
    levels, shares = ax.lines[0].get_data()
    np.testing.assert_allclose(shares, (pulls**2 < chi2.ppf(levels, 1)[:, None]).mean(axis=1))
    assert "2 failed fits" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("figure", [hc.plot.pulls, hc.plot.probabilities, hc.plot.coverage])
def test_a_study_is_needed(result, figure):
    with pytest.raises(hc.InputError, match=r"a result of hc\.study, not FitResult"):
        figure(result)
    failed = hc.Study("cluster", {"a": 0.0}, np.zeros((5, 5)), 0.0, (), {})
    with pytest.raises(hc.HepclusterError, match="5 of 5 fits failed"):
        figure(failed)


def test_impacts_are_ranked_and_keep_their_signs(fit, result, ax):
    sizes = {"tiny": 0.001, "_large $": 0.1, "small": 0.02}
    errors = [hc.Normalisation(name, size) for name, size in sizes.items()]
    varied = fit(method="grid", systematics=errors)
    hc.plot.impacts(varied, coupling="delta_g1z", most=2, ax=ax)
    assert [text.get_text() for text in ax.get_yticklabels()] == [r" _large \$", "small"]
    assert ax.yaxis_inverted()
    drawn = {bars.get_label(): list(bars.datavalues) for bars in ax.containers}
    down, up = zip(*(varied.impacts["delta_g1z"][n] for n in ("_large $", "small")), strict=True)
    assert drawn == {r"$-1\sigma$": list(down), r"$+1\sigma$": list(up)}
    upper = ax.figure.axes[-1]
    assert upper.lines[0].get_xdata()[0] == varied.pulls["_large $"].value
    assert "2 of 3" in upper.get_xlabel()
    with pytest.raises(hc.InputError, match="no systematic errors"):
        hc.plot.impacts(result)


def rows(ax):
    """The ends of each row's interval and its value, by its label's first word."""
    found = {}
    for line in ax.lines:
        if line.get_transform() == ax.transData:
            label = ax.get_yticklabels()[int(line.get_ydata()[0])].get_text()
            found.setdefault(label.split()[0], []).extend(line.get_xdata())
    return found


def test_summary_shows_deltas(result, ax):
    hc.plot.summary(result, couplings="delta_g1z", labels="Ours", ax=ax)
    found = rows(ax)
    assert found["LEP"] == pytest.approx([-0.036, 0.002, -0.016])
    assert found["Ours"] == [*result.interval("delta_g1z")[0], result.values["delta_g1z"]]
    assert "Particle Data Group" in ax.get_title("right")


@pytest.mark.parametrize(
    ("coupling", "published", "standard"),
    [
        ("delta_g1z", "g1z", 1),
        ("delta_kappa_gamma", "kappa_gamma", 1),
        ("lambda_gamma", "lambda_gamma", 0),
    ],
)
def test_summary_against_the_table(shared, fit, ax, coupling, published, standard):
    found = rows(hc.plot.summary(fit(coupling, method="grid"), ax=ax))
    with (shared / "reference/lep2/tgc_results.csv").open() as file:
        table = [r for r in csv.DictReader(file) if r["parameter"] == published]
    final = [row for row in table if row["in_pdg_fit"] != "0"]
    assert len(final) == 5
    for row in final:
        value = float(row["value"]) - standard
        expected = [value - float(row["err_minus"]), value + float(row["err_plus"]), value]
        assert found[row["experiment"]] == pytest.approx(expected)


def test_other_parameters_have_no_published_values(fit):
    result = fit("alpha_w", method="grid", parametrisation=hc.parametrisation("alpha"))
    with pytest.raises(hc.InputError, match="without a parametrisation"):
        hc.plot.summary(result, published=True)
