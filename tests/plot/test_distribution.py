import awkward as ak
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import chi2

import hepcluster as hc

EDGES = np.linspace(-1, 1, 6)


def steps(ax):
    """The top of each layer or line, by its label."""
    handles, labels = ax.get_legend_handles_labels()
    pairs = zip(labels, handles, strict=True)
    return {label: h.get_data().values for label, h in pairs if h in ax.patches}


def measured(ax):
    return ax.containers[-1].lines[0].get_ydata().astype(float)


def small():
    """Weights of 1 + 2a + 3a^2 pb, but for the last event, which is background of 5 pb."""
    record = {"sm": [1.0, 1, 1, 5], "a": [2.0, 2, 2, 0], "a__a": [3.0, 3, 3, 0]}
    signal = {"x": [0.5, 0.5, 1.5, 1.5], "sqrt_s": [183.0, 189, 189, 183]}
    signal |= {"is_signal": [True, True, True, False], "weight_coefficients": ak.zip(record)}
    return ak.Array({"x": [0.5, 0.6, 7.0], "sqrt_s": [183.0, 189, 189]}), ak.Array(signal)


def test_weights_worked_out_by_hand(ax):
    options = {"luminosity": {183: 10, 189: 100}, "at": {"a": 1}, "compare": [{}, {"a": -1}]}
    assert hc.plot.distribution(*small(), "x", **options, bins=[0, 1, 2, 3], ax=ax) is ax
    found = steps(ax)
    np.testing.assert_allclose(found["Background"], [0, 50, 0])
    np.testing.assert_allclose(found["a = 1"], [660, 650, 0])
    np.testing.assert_allclose(found["Standard Model"], [110, 150, 0])
    np.testing.assert_allclose(found["a = \N{MINUS SIGN}1"], [220, 250, 0])
    np.testing.assert_array_equal(measured(ax), [2, 0, 1])
    np.testing.assert_allclose(measured(ax.figure.axes[-1]), [2 / 660, 0, np.nan])
    assert "overflow" in ax.get_title("right")
    band = ax.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 0, 1].max() == pytest.approx(660 + np.hypot(60, 600))
    bars = np.array(ax.containers[-1].lines[2][0].get_segments())[:2, :, 1]
    tail = chi2.sf(1, 1) / 2
    garwood = [[chi2.ppf(tail, 4), chi2.isf(tail, 6)], [0, chi2.isf(tail, 2)]]
    np.testing.assert_allclose(bars, np.array(garwood) / 2)


def test_a_result_brings_its_fixed_couplings_and_parametrisation(events, fit, ax):
    alphas = hc.parametrisation("alpha")
    result = fit("alpha_w", method="grid", parametrisation=alphas, fixed={"alpha_b_phi": 0.5})
    same = {"alpha_w": result.values["alpha_w"], "alpha_b_phi": 0.5}
    options = {"at": result, "compare": same, "parametrisation": alphas, "bins": EDGES}
    hc.plot.distribution(**events, variable="cos_theta_w", luminosity=50.23, **options, ax=ax)

    signal, background = events["signal"], events["background"]
    c, k, lam = signal.weight_coefficients, 0.5, result.values["alpha_w"]
    weights = c.sm + k * c.delta_kappa_gamma + k**2 * c.delta_kappa_gamma__delta_kappa_gamma
    weights = weights + lam * c.lambda_gamma + lam**2 * c.lambda_gamma__lambda_gamma
    weights = weights + k * lam * c.delta_kappa_gamma__lambda_gamma
    total = sum(
        50.23 * np.histogram(np.array(e.cos_theta_w), EDGES, weights=np.array(w))[0]
        for e, w in ((signal, weights), (background, background.weight))
    )
    tops = [patch.get_data().values for patch in ax.patches if "alpha" in patch.get_label()]
    np.testing.assert_allclose(tops, [total, total])
    in_fit = sum(
        c.signal.values().sum() + c.background.values().sum() for c in result.contents().values()
    )
    assert total.sum() == pytest.approx(in_fit)


def test_sources_and_functions_agree_with_fields(events, ax):
    files = hc.demo_files()
    sources = [hc.Source(files[name], diagrams="cc03") for name in ("data", "signal")]
    hc.plot.distribution(*sources, "lepton.pt", luminosity=50, ax=ax)
    other = Figure().add_axes((0.1, 0.1, 0.8, 0.8))

    def pt(events):
        return np.hypot(events.lepton.px, events.lepton.py)

    hc.plot.distribution(events["data"], events["signal"], pt, luminosity=50, ax=other)
    np.testing.assert_allclose(steps(ax)["Standard Model"], steps(other)["Standard Model"])
    assert steps(ax)["Standard Model"].sum() == pytest.approx(50 * ak.sum(events["signal"].weight))
    assert measured(ax).sum() == measured(other).sum() == len(events["data"])
    assert other.figure.axes[-1].get_position().y1 < other.get_position().y0


@pytest.mark.parametrize(("field", "bins"), [("lepton_pdgid", 31), ("sqrt_s", 1)])
def test_whole_numbers_get_a_bin_each(events, ax, field, bins):
    hc.plot.distribution(**events, variable=field, luminosity=50, ax=ax)
    assert len(measured(ax)) == bins
    assert measured(ax)[-1] == ak.sum(events["data"][field] == ak.max(events["data"][field]))


def test_one_luminosity_for_two_energies_warns(ax):
    with pytest.warns(hc.HepclusterWarning, match="same luminosity"):
        hc.plot.distribution(*small(), "x", luminosity=10, ax=ax)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "y"}, "Unknown field"),
        ({"variable": 3}, "name of a field, or a function"),
        ({"variable": lambda events: 1.0}, "a value for each event"),
        ({"variable": lambda events: events.x * np.nan}, "not finite"),
        ({"luminosity": {183: 10}}, "no luminosity is given"),
        ({"at": {"b": 1}}, "Unknown coupling 'b'"),
        ({"bins": [1, 0]}, "edges that rise"),
        ({"bins": 0}, "bins must be from 1"),
        ({"signal": small()[1][[0, 3]]}, "events at 189 GeV, but the signal has none"),
        ({"data": "data.root"}, "must be events"),
    ],
)
def test_bad_input(options, message):
    data, signal = small()
    sound = {"data": data, "signal": signal, "variable": "x", "luminosity": {183: 10, 189: 100}}
    with pytest.raises(hc.InputError, match=message):
        hc.plot.distribution(**sound | options)


def test_an_invalid_result_is_refused(events, unsettled):
    with pytest.raises(hc.HepclusterError, match="not valid"):
        hc.plot.distribution(**events, variable="cos_theta_w", luminosity=50, at=unsettled)


def named_processes():
    """In two years of 10 and 100 /pb. Each event weighs its process's number in pb."""

    def process(number, x):
        record = ak.zip({"sm": [number] * len(x), "a": [1.0] * len(x), "a__a": [0.0] * len(x)})
        return ak.Array({"x": x, "year": [2017, 2018], "weight_coefficients": record})

    return {
        "signal": {"ttH": process(1.0, [0.5, 1.5]), "tt$W": process(2.0, [1.5, 0.5])},
        "background": {"fakes": process(3.0, [0.5, 0.5]), "ZZ": process(4.0, [1.5, 1.5])},
        "luminosity": {2017: 10, 2018: 100},
        "categories": "year",
    }


def test_each_process_is_stacked_under_its_name(ax):
    data = ak.Array({"x": [0.5, 0.6, 1.5], "year": [2017, 2018, 2018]})
    hc.plot.distribution(
        data, variable="x", **named_processes(), at={"a": 1}, bins=[0, 1, 2], ax=ax
    )
    tops = {"ttH": [760, 780], r"tt\$W": [740, 580], "fakes": [440, 550], "ZZ": [0, 550]}
    assert list(steps(ax)) == list(tops)
    np.testing.assert_allclose(list(steps(ax).values()), list(tops.values()))
    assert len({patch.get_facecolor() for patch in ax.patches}) == 4
    assert ax.get_title("left") == "a = 1"
    np.testing.assert_allclose(measured(ax.figure.axes[-1]), [2 / 760, 1 / 780])
