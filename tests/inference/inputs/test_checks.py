"""Stale coefficients, repeated events, weighted data and unsigned leptons."""

from functools import reduce
from operator import add
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
import vector

import hepcluster as hc
from hepcluster._support.event_arrays import Column
from hepcluster.inference.inputs.repeats import repeated_share, windows_of
from hepcluster.inference.inputs.symptoms import Symptoms
from hepcluster.inference.preparation import Preparation, Setup

VERSION_1 = Path(__file__).parents[2] / "data/physics/attached-version1.root"
ANGLES = hc.Grid(variables=["cos_theta_w"], bins=4)


def attach(events, **options):
    return hc.attach_coefficients(events, **{"diagrams": "cc03", **options})


def load(signal, data=None, **options):
    """The signal's weights in the order of its events, and the warnings."""
    setup = {"luminosity": 1.0, "couplings": "lambda_gamma", "categories": [], **options}
    preparation = Preparation(Setup(signal=signal, **setup))
    analysis = preparation.analysis() if data is None else preparation.with_data(data)[0]
    blocks = analysis.predictor.samples["signal"].pool.values()
    return np.hstack([block.weights for block in blocks]), " ".join(preparation.doubts(analysis))


def times(events, name, factor):
    values = events[name]
    if not values.fields:
        return ak.with_field(events, values * factor, name)
    scaled = {part: values[part] * factor for part in values.fields}
    kind = values.layout.purelist_parameter("__record__")
    return ak.with_field(events, ak.zip(scaled, with_name=kind), name)


@pytest.fixture(scope="module")
def signal(demo):
    return attach(demo["signal"][:1500], diagrams="all")  # Generated with CC03.


@pytest.fixture
def stored(tmp_path):
    def source(events, **options):
        hc.write(events, tmp_path / "events.root")
        return hc.Source(tmp_path / "events.root", chunk_size=1000, **options)

    return source


def test_a_changed_weight_counts_once_wherever_it_is_put(signal, stored):
    factor = 1 + 0.3 * signal.cos_theta_w.to_numpy()
    factor[:3] = 0, -1, 1
    weight, record = (times(signal, name, factor) for name in ("weight", "weight_coefficients"))
    expected = load(hc.attach_coefficients(weight))[0]
    both = times(weight, "weight_coefficients", factor)
    for events in (weight, record, both, stored(weight), hc.combine(weight)):
        weights, said = load(events)
        np.testing.assert_allclose(weights, expected, rtol=1e-10)
        assert not said
    revived = ak.with_field(attach(weight), signal.weight, "weight")
    for lost in (times(record, "weight", 2.0), revived):
        with pytest.raises(hc.InputError, match="weight changed from 0, or both"):
            load(lost)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: times(e, "jet2", 1 + 0.001 * (np.arange(len(e)) == 5)), "jets changed in 1 ev"),
        (lambda e: times(e, "lepton_pdgid", -1), "lepton or the jets changed in 1,500"),
        (lambda e: times(e, "sqrt_s", 189 / 183), "sqrt_s changed"),
        (lambda e: times(e, "true_quark", 1.01), "true fermions changed"),
        (lambda e: ak.with_field(e, 1.0, "gen_lambda_gamma"), "gen_ fields changed"),
    ],
)
def test_changed_events_are_refused_as_arrays_and_computed_again_from_files(
    signal, stored, change, message
):
    events = change(signal)
    with pytest.raises(hc.InputError, match=message):
        load(events)
    (piece, _), fresh = stored(events)._chunks(None), hc.attach_coefficients(events[:1000])
    loaded, notes = piece.load_quietly()
    assert not any("coefficients" in note for note in notes)
    for name in ("reco_coefficients", "weight_coefficients"):
        assert ak.array_equal(loaded[name].lambda_gamma, fresh[name].lambda_gamma)


def test_what_leaves_the_coefficients_right_raises_no_alarm(signal, demo, stored):
    jet, swapped = signal.jet1, ak.with_field(signal, signal.jet1, "jet2")
    polar = vector.zip({"pt": jet.pt, "eta": jet.eta, "phi": jet.phi, "mass": jet.mass})
    rounded = {"including_unknown": False, "to": np.float32}
    single = ak.with_field(signal, polar, "jet1")
    for name in set(signal.fields) - {"reco_settings"}:
        single[name] = ak.values_astype(single[name], **rounded)
    for events in (
        single,
        stored(single),
        signal[np.random.default_rng(0).permutation(1500)][::2],
        ak.with_field(swapped, signal.jet2, "jet1"),
        times(signal, "sqrt_s", 1.001),
        signal[["reco_coefficients", "weight_coefficients", "weight", "attached_to"]],
        hc.combine(signal, hc.attach_coefficients(demo["signal"][1500:2000])),
        times(attach(signal, perfect=True), "jet1", 2.0),
    ):
        assert load(events)[1] == ""
    assert load(times(signal, "jet1", 2.0), method=hc.Grid(variables="jet1.pt"))[1] == ""


def test_events_of_format_version_1_open_whole_and_are_checked(stored):
    old = hc.read(VERSION_1)
    fresh = attach(hc.read(hc.demo_files()["signal"])[:40])
    assert set(fresh.fields) - {"attached_to"} <= set(old.fields)
    expected = load(fresh)[0]
    for events in (old, hc.Source(VERSION_1, diagrams="cc03"), hc.combine(old)):
        weights, said = load(events)
        np.testing.assert_allclose(weights, expected, rtol=1e-9)
        assert not said

    bare, factor = ak.without_field(old, "attached_to"), np.linspace(0.5, 2, 40)
    weights, said = load(times(bare, "weight", factor))
    np.testing.assert_allclose(weights, expected * factor, rtol=1e-9)
    assert "now follow the field `weight`" in said
    with pytest.warns(hc.HepclusterWarning, match="are computed again"):
        weights, _ = load(stored(times(bare, "weight", factor), diagrams="cc03"))
    np.testing.assert_allclose(weights, expected * factor, rtol=1e-9)
    with pytest.raises(hc.InputError, match="the lepton or the jets changed"):
        load(times(bare, "lepton_pdgid", -1))
    moved = times(bare, "jet1", 1.1)
    (piece,) = stored(moved, diagrams="cc03")._chunks(None)
    assert ak.array_equal(piece.load_quietly()[0].cos_theta_w, attach(moved).cos_theta_w)


def test_a_scale_factor_beside_a_record_of_ones_own_warns():
    signal = toy.signal(1000)
    record, options = signal.weight_coefficients, {"couplings": "a", "method": toy.grid()}
    for weight, warns in [
        (record.sm, False),
        (record.sm + record.a + record.a__a, False),
        (1.3 * record.sm, True),
        (record.sm * np.where(signal.x > 0, 0.9, 1.0), True),
    ]:
        assert bool(load(ak.with_field(signal, weight, "weight"), **options)[1]) == warns


def test_only_the_options_that_the_angles_depend_on_must_agree(signal, demo):
    assert load(signal, demo["data"], method=ANGLES)[1] == ""
    other = attach(demo["data"], resolutions=hc.Resolutions(jet_energy=0.3))
    assert "different options" in load(signal, other, method=ANGLES)[1]
    assert load(signal, other, method=hc.Grid(variables="jet1.pt"))[1] == ""


def test_mistakes_in_the_data_warn(demo):
    data, signal = demo["data"], demo["signal"][:3000]
    unsigned = attach(ak.with_field(data, abs(data.lepton_pdgid), "lepton_pdgid"))
    for events, message in [
        (data, ""),
        (ak.with_field(data, 1.0, "weight"), ""),
        (ak.with_field(data, 1 + (data.cos_theta_w > 0), "weight"), "weights from 1 to 2"),
        (ak.concatenate([data, data[:1]]), "under 1% of the events repeat"),
        (ak.concatenate([data, data]), "about 50% of the events repeat"),
        (unsigned, "leptons of the data have one charge"),
        (unsigned[:19], ""),
    ]:
        said = load(signal, events)[1]
        assert message in said
        assert bool(said) == bool(message)


def test_a_cut_on_the_charge_is_told_from_a_lost_sign(demo):
    data, signal = demo["data"], demo["signal"][:3000]
    assert load(signal[signal.lepton_pdgid > 0], data[data.lepton_pdgid > 0])[1] == ""
    assert "of the signal have one" in load(signal[signal.lepton_pdgid > 0], data)[1]
    for names in (["lepton_pdgid"], ["lepton_pdgid", "true_lepton_pdgid"]):
        for name in names:
            signal = ak.with_field(signal, abs(signal[name]), name)
        assert "of the signal have one" in load(attach(signal))[1]


def test_repeats_are_found_across_files_samples_and_processes(signal, tmp_path):
    paths = [tmp_path / name for name in ("one.root", "two.root")]
    hc.write(signal[:1000], paths[0])
    hc.write(signal[500:], paths[1])
    for events in (hc.Source(paths, chunk_size=700), hc.combine(*map(hc.Source, paths))):
        assert "about 25% of the events repeat" in load(events)[1]
    noise = toy.background(500)
    said = load(toy.signal(500), couplings="a", background=[noise, noise])[1]
    assert "backgrounds together: about 50%" in said


def share_in(x, chunks=1):
    parts = (ak.Array({"x": part}) for part in np.array_split(x, chunks))
    found = (windows_of(part, ["x"], Column(np.zeros(len(part))), []) for part in parts)
    return repeated_share(reduce(add, map(Symptoms, found)).windows)


COARSE = {
    "single precision": lambda rng, n: (1000 + rng.random(n)).astype(np.float32),
    "rounded": lambda rng, n: rng.exponential(50, n).round(rng.integers(0, 5)),
    "rounded, then transformed": lambda rng, n: np.log1p(rng.exponential(50, n).round(2)),
    "five digits": lambda rng, n: np.char.mod("%.4e", rng.lognormal(0, 2, n)).astype(float),
    "counts": lambda rng, n: rng.poisson(300, n) / 7,
    "uneven levels": lambda rng, n: rng.choice(rng.random(rng.integers(2, 40)), n),
    "a default value": lambda rng, n: np.where(rng.random(n) < 0.4, -999.0, rng.normal(size=n)),
}


@pytest.mark.parametrize("kind", COARSE)
def test_values_that_agree_by_chance_are_no_repeats(kind):
    rng = np.random.default_rng(0)
    sizes = np.geomspace(10, 20_000, 100).astype(int)
    assert sum(share_in(COARSE[kind](rng, size)) > 0 for size in sizes) == 0


@pytest.mark.parametrize("size", [300, 50_000])
def test_repeats_of_one_variable_are_counted_whatever_the_order_and_the_chunks(size):
    rng = np.random.default_rng(1)
    x = rng.normal(size=size).astype(np.float32)
    for events, expected in [(np.append(x, x[::4]), 0.2), (rng.choice(x, size), 1 / np.e)]:
        share = share_in(events)
        assert share == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(min(size, 4096)))
        assert share_in(rng.permutation(events), chunks=7) == share
