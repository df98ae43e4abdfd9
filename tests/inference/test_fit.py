import dataclasses
import json
import re
import shutil

import awkward as ak
import hist
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc

SOUND = ["cluster", "kmeans", "cluster-mc", "iterative", "grid"]
W_FIT = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}


def numbers(result):
    return [*result.values.values(), *result.errors.values()]


@pytest.mark.parametrize("method", [*SOUND, hc.Cluster(share_bins=False), hc.KMeans(variables="x")])
def test_each_method_recovers_the_couplings_through_smearing_and_background(method):
    rng = np.random.default_rng(0)
    noise = toy.background(rng.poisson(0.2 * 1000), seed=5)[["x", "reco_coefficients"]]
    events = ak.concatenate([toy.data(1000, a=0.6, b=-0.4, smear=0.2), noise])
    result = toy.fit(
        events,
        toy.signal(80_000, smear=0.2),
        background=toy.background(),
        luminosity=1000,
        method=method,
    )
    assert result.valid
    assert result.delta_nll(a=0.6, b=-0.4) < 11.8  # 99.7% for two couplings
    assert result.delta_nll(a=0.0, b=0.0) > 100


@pytest.mark.parametrize("method", SOUND[:4])
@pytest.mark.parametrize(
    ("name", "luminosity", "truth"), [("plus1", 1932.9, 1), ("minus1", 1852.49, -1)]
)
@pytest.mark.filterwarnings("ignore:At the fitted couplings the simulated signal is worth")
def test_madgraph_samples_give_back_their_couplings(shared, method, name, luminosity, truth):
    data, signal = (
        hc.Source(shared / f"samples/madgraph-{n}.root") for n in (f"lambda-{name}", "sm")
    )
    result = hc.fit(data, signal, **{**W_FIT, "luminosity": luminosity}, method=method)
    assert result.valid
    assert abs(result.values["lambda_gamma"] - truth) < 2 * result.errors["lambda_gamma"]
    assert abs(result.values["delta_g1z"]) < 2 * result.errors["delta_g1z"]


def test_candidates_from_particle_lists_can_be_fitted(shared):
    events = hc.read(
        shared / "samples/pythia-delphi-layout.root", cross_section=16.0, generated_diagrams="cc03"
    )
    events = hc.attach_coefficients(events, diagrams="cc03")
    luminosity = 2000 / 16.0
    with pytest.warns(hc.HepclusterWarning, match="simulated signal is worth"):
        result = hc.fit(events, events, **{**W_FIT, "luminosity": luminosity})
    assert result.delta_nll(lambda_gamma=0, delta_g1z=0) < 0.5  # The data are the simulation.
    (contents,) = result.contents().values()
    assert contents.background.values().sum() == pytest.approx(ak.sum(~events.is_signal))


def test_the_printed_estimator_warns_and_the_bins_are_hist_and_cluster_objects(demo):
    with pytest.warns(hc.HepclusterWarning, match="biased"):
        printed = hc.fit(**demo, **W_FIT, method="cluster-paper")
    assert {name: len(cells) for name, cells in printed.binnings.items()} == {
        "e, 183 GeV": 82,
        "mu, 183 GeV": 84,
        "tau, 183 GeV": 63,
    }
    assert all(len(cells.names) == 5 for cells in printed.binnings.values())
    angles = hc.Grid(variables=["cos_theta_w", "cos_theta_l"], bins=[5, 4])
    for method, shape in [(hc.Iterative(bins=6), (6, 6)), (angles, (5, 4))]:
        binnings = hc.fit(**demo, **W_FIT, method=method).binnings.values()
        assert all(isinstance(h, hist.Hist) and h.values().shape == shape for h in binnings)
        assert sum(h.values().sum() for h in binnings) == 229


def test_the_iteration_keeps_its_history_and_is_not_valid_until_it_settles():
    events = toy.data(a=0.8)
    settled = toy.fit(events, method="iterative")
    assert settled.history[0] == {"a": 0, "b": 0}
    assert settled.history[-1] == settled.values
    stopped = toy.fit(events, method=hc.Iterative(max_iterations=1))
    assert (settled.valid, stopped.valid, stopped.flags["settled"]) == (True, False, False)


def test_cells_give_way_to_mega_bins_when_reweighting_thins_the_simulation():
    signal = toy.signal(16_000)
    assert toy.fit(simulation=signal).notes == ()
    assert "mega-bins" in toy.fit(toy.data(200, a=1.5), signal, luminosity=200).notes[0]


def test_many_data_events_go_over_to_mega_bins():
    result = toy.fit(toy.data(5000, a=0.1), toy.signal(60_000), luminosity=5000)
    assert any("mega-bins" in note for note in result.notes)
    assert len(result.binnings["all"]) <= 512
    assert result.delta_nll(a=0.1, b=0.0) < 11.8


@pytest.mark.parametrize("method", SOUND)
def test_negative_weights_keep_their_sign(method):
    def scaled(events, factor):
        record = ak.zip({n: events.weight_coefficients[n] * factor for n in toy.terms(0)})
        return ak.with_field(events, record, "weight_coefficients")

    extra = toy.signal(20_000, seed=7)
    extra = extra[extra.x > 0]
    other = toy.signal(20_000, seed=8)
    signal = ak.concatenate([toy.signal(), scaled(extra, 0.5), scaled(other[other.x > 0], -0.5)])
    plain, signed = toy.fit(method="unbinned"), toy.fit(simulation=signal, method=method)
    # Dropping the signs would double the rate at x > 0, and move a by five errors.
    assert signed.valid
    assert abs(signed.values["a"] - plain.values["a"]) < plain.errors["a"]


def test_fixing_a_coupling_and_mapping_couplings_follow_the_joint_likelihood():
    joint = toy.fit(method=toy.grid())
    with pytest.warns(hc.HepclusterWarning, match="does not describe"):  # The data have b = 0.
        fixed = toy.fit(method=toy.grid(), couplings="a", fixed={"b": 0.3})
    offset = joint.delta_nll(a=fixed.values["a"], b=0.3)
    assert offset == pytest.approx(joint.delta_nll(b=0.3), abs=1e-6)
    assert fixed.delta_nll(a=0.5) == pytest.approx(joint.delta_nll(a=0.5, b=0.3) - offset)
    linear = {"a": {"u": 2.0, "v": 1.0}, "b": {"v": -3.0}}
    mapped = toy.fit(method=toy.grid(), couplings=["u", "v"], parametrisation=linear)
    assert mapped.delta_nll(u=0.2, v=0.1) == pytest.approx(joint.delta_nll(a=0.5, b=-0.3))


def test_leps_alphas_are_fitted_through_their_map(demo):
    alphas = hc.fit(
        **demo, luminosity=50.23, couplings="alpha_w", parametrisation=hc.parametrisation("alpha")
    )
    ours = hc.fit(**demo, luminosity=50.23, couplings="lambda_gamma")
    assert numbers(alphas) == pytest.approx(numbers(ours), abs=1e-7)


def test_a_result_is_immutable_and_its_json_can_repeat_the_fit(demo, tmp_path):
    result = hc.fit(**demo, **W_FIT)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.values = {}
    with pytest.raises(TypeError):
        result.values["lambda_gamma"] = 1
    with pytest.raises(ValueError, match="read-only"):
        result.covariance[0, 0] = 1
    assert result.minuit.values["delta_g1z"] == result.values["delta_g1z"]
    content = json.loads(result.to_json(tmp_path / "out.json"))
    assert content == json.loads((tmp_path / "out.json").read_text())
    assert content["intervals"]["delta_g1z"]["0.95"] == [
        list(result.interval("delta_g1z", 0.95)[0])
    ]
    samples = {
        name: hc.Source(x["files"], diagrams="cc03") for name, x in content["inputs"].items()
    }
    again = hc.fit(
        **samples,
        luminosity=content["options"]["luminosity"],
        couplings=content["couplings"],
        method=content["method"],
    )
    assert again.values == pytest.approx(content["values"])
    assert again.covariance == pytest.approx(np.array(content["covariance"]))
    copy = shutil.copy(hc.demo_files()["data"], tmp_path)
    own = hc.fit(hc.Source(copy, diagrams="cc03"), demo["signal"], **W_FIT)
    for guarded in (own, hc.combine_results(own)):
        with pytest.raises(hc.InputError, match="also an input"):
            guarded.to_json(copy)


def test_names_stay_text_in_every_display():
    name = "<b>[red]x\x1b[2J$"
    events, signal, options = toy.counted(
        [121], {"sm": [100], name: [20], f"{name}__{name}": [0]}, 2000
    )
    result = hc.fit(events, signal, couplings=name, **options)
    assert "&lt;b&gt;[red]x" in result._repr_html_()
    assert "<b>[red]x\\x1b[2J$" in str(result)


@pytest.mark.parametrize("method", ["cluster", "cluster-mc", "iterative", toy.grid(20)])
@pytest.mark.parametrize("hole", [(0.2, 0.5), (0.7, 1.0)])
def test_data_where_the_simulation_has_no_events_are_noticed(method, hole):
    signal = toy.signal()
    result, text = toy.messages(
        simulation=signal[(signal.x < hole[0]) | (signal.x > hole[1])], method=method
    )
    assert "where the simulation has no events" in text
    assert not result.flags["data_covered"]


def test_a_luminosity_in_the_wrong_unit_is_noticed():
    result, text = toy.messages(luminosity=3000)
    assert "Check the luminosity" in text
    assert not result.flags["rates_agree"]


def test_an_unbinned_fit_of_smeared_events_warns(demo):
    assert (
        "perfect detector only"
        in toy.messages(simulation=toy.signal(smear=0.3), method="unbinned")[1]
    )
    with pytest.warns(hc.HepclusterWarning, match="perfect detector only"):
        hc.fit(demo["data"], demo["signal"], **W_FIT, method="unbinned")
    perfect = hc.attach_coefficients(demo["signal"], perfect=True, diagrams="cc03")
    assert hc.fit(perfect[:220], perfect, **W_FIT, method="unbinned").notes == ()


def test_an_unbinned_fit_says_that_it_ignores_a_thin_simulation():
    assert (
        "The errors ignore that" in toy.messages(simulation=toy.signal(8000), method="unbinned")[1]
    )


def test_a_fit_of_two_smeft_coefficients_recovers_an_injected_point(shared):
    signal = hc.read_lhe(shared / "public/smeftsim_VBFH-1.lhe.gz")
    jets = signal.particles[(signal.particles.status == 1) & (signal.particles.pdgid != 25)]
    signal["pt"], signal["dphi"] = ak.max(jets.pt, axis=1), abs(jets[:, 0].deltaphi(jets[:, 1]))
    names = signal.weights.fields
    points = [{c: float(f"0.{x}") for c, x in re.findall(r"(c[A-Za-z]+)_0p(.)", n)} for n in names]
    weights = np.transpose([signal.weights[name].to_numpy() for name in names])
    signal["weight_coefficients"] = hc.coefficients_from_weights(weights, points)
    signal = signal[["pt", "dphi", "weight_coefficients"]]
    # The data follow the generator's own weights at one point, so they owe nothing to the records.
    truth, luminosity = {"cHW": 0.1, "cHbox": 0.1}, 400_000
    counts = np.random.default_rng(0).poisson(luminosity * weights[:, points.index(truth)])
    data = signal[["pt", "dphi"]][np.repeat(np.arange(len(signal)), counts)]
    method = hc.Grid(variables=["pt", "dphi"], bins=5)
    with pytest.warns(hc.HepclusterWarning, match="simulated signal is worth"):
        result = hc.fit(
            data,
            signal,
            luminosity=luminosity,
            couplings=list(truth),
            method=method,
            simulation_error=False,
        )
    assert result.delta_nll(**truth) < 11.8
    assert min(result.delta_nll(cHW=0), result.delta_nll(cHbox=0)) > 25
