import awkward as ak
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc

W_FIT = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}


def numbers(result):
    return [*result.values.values(), *result.errors.values()]


@pytest.mark.parametrize("method", ["cluster", "kmeans", "grid", hc.Cluster(share_bins=False)])
def test_categories_with_no_or_one_data_event_and_repeated_events(method):
    events = toy.data(kind=0)
    events = ak.concatenate([events, events[:20], toy.data(kind=1, seed=4)[:1]])
    signal = [toy.signal(kind=0), toy.signal(kind=1, seed=5), toy.signal(kind=2, seed=6)]
    for rare in signal[1:]:
        rare["weight_coefficients"] = ak.zip(
            {n: rare.weight_coefficients[n] / 300 for n in toy.terms(0)}
        )
    with pytest.warns(hc.HepclusterWarning, match="about 7% of the events repeat"):
        result = toy.fit(events, ak.concatenate(signal), method=method, categories="kind")
    assert result.valid
    assert result.delta_nll(a=0, b=0) < 11.8


def test_events_whose_is_signal_is_false_are_background():
    signal, background = toy.signal(is_signal=True), toy.background(total=0.02, is_signal=False)
    constant = {name: background.weight * (name == "sm") for name in toy.terms(0)}
    background["weight_coefficients"] = ak.zip(constant)
    apart = toy.fit(simulation=signal, background=background)
    together = toy.fit(simulation=ak.concatenate([signal, background[signal.fields]]))
    assert numbers(together) == pytest.approx(numbers(apart), abs=1e-7)


def test_each_energy_has_its_own_luminosity():
    events = ak.concatenate([toy.data(100, sqrt_s=182.65), toy.data(400, seed=4, sqrt_s=189.0)])
    signal = ak.concatenate(
        [toy.signal(sqrt_s=np.float32(182.65)), toy.signal(seed=5, sqrt_s=189.0)]
    )
    result = toy.fit(events, signal, luminosity={182.65: 100, 189: 400}, method=toy.grid())
    totals = {name: part.signal.values().sum() for name, part in result.contents(a=0, b=0).items()}
    assert totals == pytest.approx({"182.65 GeV": 100, "189 GeV": 400})
    with pytest.warns(hc.HepclusterWarning) as caught:
        toy.fit(events, signal, luminosity=250)
    assert "same luminosity" in str(caught[0].message)
    for luminosity, message in [
        ({189: 400}, "at 182.65 GeV"),
        ({182.65: 1, 189: 1, 200: 1}, "at 200 GeV"),
    ]:
        with pytest.raises(hc.InputError, match=message):
            toy.fit(events, signal, luminosity=luminosity)


def without(events, field):
    return ak.without_field(events, field)


def spoiled(events):
    return ak.with_field(events, np.where(np.arange(len(events)) < 3, np.nan, events.x), "x")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"couplings": ["a", "bb"]}, "Unknown coupling 'bb'. Did you mean 'b'"),
        (lambda: {"couplings": ["a", "a"]}, "twice"),
        (lambda: {"couplings": []}, "number of couplings"),
        (lambda: {"couplings": [f"c{i}" for i in range(41)]}, "limit of 40"),
        (lambda: {"fixed": {"a": 1}}, "both fitted and fixed"),
        (lambda: {"luminosity": 0}, "must be positive"),
        (lambda: {"luminosity": float("nan")}, "finite"),
        (lambda: {"luminosity_error": 2.5}, "write 0.02 for 2%"),
        (lambda: {"luminosity_error": -0.1}, "must be positive"),
        (lambda: {"method": "clutser"}, "Did you mean 'cluster'"),
        (lambda: {"method": hc.ClusterMC(cells=10**9)}, "limit of 100,000"),
        (lambda: {"method": hc.Iterative(bins=1000)}, "limit of 100,000"),
        (lambda: {"method": hc.Grid(bins=[4, 4, 4])}, "one entry for each"),
        (lambda: {"method": hc.Grid(variables="x", bins=[[1, 0]])}, "rise"),
        (lambda: {"method": hc.Cluster(variables="y")}, "Unknown field of the signal: 'y'"),
        (lambda: {"method": hc.Cluster(around={"c": 1})}, "'c'"),
        (lambda: {"method": "unbinned", "background": toy.background()}, "no background"),
        (lambda: {"events": toy.data()[:0]}, "data is empty"),
        (lambda: {"events": "data.root"}, "must be events"),
        (lambda: {"events": without(toy.data(), "reco_coefficients")}, "attach_coefficients"),
        (
            lambda: {"events": spoiled(toy.data()), "method": toy.grid()},
            "x is not finite in 3 events",
        ),
        (lambda: {"simulation": toy.data()}, "no weights"),
        (lambda: {"simulation": toy.background()}, "true fermions"),
        (lambda: {"shape_only": "no"}, "True or False"),
        (lambda: {"systematics": [hc.Normalisation("a", 0.1)]}, "names a coupling and"),
        (lambda: {"systematics": [hc.Normalisation("n", 0.1, categories=[])]}, "no category"),
        (lambda: {"categories": "x"}, "limit of 200 categories"),
        (
            lambda: {
                "events": toy.data(lepton_pdgid=-15),
                "simulation": toy.signal(lepton_pdgid=13),
            },
            "category 'tau', which has no simulated signal",
        ),
        (
            lambda: {"systematics": [hc.Normalisation("n", 0.1, applies_to="background")]},
            "scales nothing",
        ),
        (
            lambda: {"systematics": [hc.Normalisation("n", 0.1, categories="mu")]},
            "Unknown category",
        ),
        (
            lambda: {"simulation": toy.signal(w=1e-4), "systematics": [hc.Shape("s", up="w")]},
            "not a weight",
        ),
    ],
)
def test_bad_input_gets_one_message(changes, message):
    with pytest.raises(hc.InputError, match=message):
        toy.fit(**changes())


def test_a_signal_without_truth_is_named(demo):
    with pytest.raises(hc.InputError, match=r"signal \(background.root\).*true fermions"):
        hc.fit(demo["data"], demo["background"], **W_FIT)


def test_coefficients_made_with_different_options_warn(demo):
    with pytest.warns(hc.HepclusterWarning, match="different options"):
        hc.fit(hc.attach_coefficients(demo["data"]), demo["signal"], **W_FIT)


def test_failed_kinematic_fits_are_counted_and_kept():
    events = toy.data()
    events["kinematic_fit_ok"] = np.arange(len(events)) >= 7
    result = toy.fit(events)
    assert result.failed_kinematic_fits["data"] == 7
    assert result.values == toy.fit().values


def test_data_at_an_energy_without_simulation_are_refused_whatever_the_categories():
    events = ak.concatenate([toy.data(sqrt_s=183.0), toy.data(seed=4, sqrt_s=189.0)])
    with pytest.raises(hc.InputError, match="at 189 GeV, but the signal has none"):
        toy.fit(events, toy.signal(sqrt_s=183.0), categories=[])


def test_background_must_match_the_signals_categories():
    events, signal = toy.data(sqrt_s=183.0), toy.signal(sqrt_s=183.0)
    own, other = (toy.background(total=0.02, sqrt_s=energy) for energy in (183.0, 189.0))
    common = {"events": events, "simulation": signal, "luminosity": 300, "method": "iterative"}
    result, text = toy.messages(background=ak.concatenate([own, other]), **common)
    assert "left out: 189 GeV" in text
    assert result.values == toy.fit(background=own, **common).values
    assert "no events at 183 GeV" in toy.messages(background=other, **common)[1]


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("sqrt_s", [1000.001, 1000.002]),
        ("run", [10**17, 10**17 + 1]),
        ("tag", [b"a", b"b"]),
        ("tag", ["a", "b"]),
        ("cut", [0.1, 0.1 + 1e-16]),
    ],
)
def test_categories_that_are_nearly_alike_stay_apart(field, values):
    def tagged(events):
        return ak.with_field(events, ak.Array(values)[np.arange(len(events)) % 2], field)

    luminosity = dict.fromkeys(values, 300) if field == "sqrt_s" else 300
    result = toy.fit(
        tagged(toy.data()),
        tagged(toy.signal()),
        categories=field,
        method="grid",
        luminosity=luminosity,
    )
    assert [bins.values().sum() for bins in result.binnings.values()] == [136, 136]
