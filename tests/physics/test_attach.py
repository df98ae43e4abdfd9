import awkward as ak
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from physics.w_pairs import (
    ALL_LEPTONS,
    as_array,
    as_field,
    changed,
    events_from,
    fermions,
    only,
    signal,
    squared,
    table,
    value,
    with_background,
    without,
)

import hepcluster as hc
from hepcluster._support.checks import warn
from hepcluster._support.field_names import BESIDE_RECORDS, GENERATED_AT, MEASURED, RECORDS, TRUTH
from hepcluster.physics import renewal
from hepcluster.physics.attach_options import Options

DATA = (*MEASURED, "lepton_pdgid", "sqrt_s")
POINT = {"delta_g1z": 0.5, "delta_kappa_gamma": -0.7, "lambda_gamma": 1.0}


def ensure_coefficients(events, **options):
    complete = {**hc.attach_coefficients.__kwdefaults__, **options}
    return renewal.ensure_coefficients(events, Options.checked(**complete), warn)


@pytest.fixture(scope="module")
def events():
    return signal(1, 6000, **POINT)


def truth_of(events):
    return np.array([as_array(events[name]) for name in TRUTH])


ATTACHED = (*RECORDS, *BESIDE_RECORDS)


def assert_identical(first, second, names=ATTACHED):
    for name in names:
        read = table if first[name].fields else np.asarray
        assert read(first[name]).tobytes() == read(second[name]).tobytes(), name


def assert_close(record, expected, tolerance=1e-9):
    assert np.max(np.abs(table(record) - expected) / np.abs(expected).max(axis=0)) < tolerance


def test_keeps_the_events_and_their_attributes(events):
    tagged = ak.Array(ak.with_field(events, [[1, 2]] * len(events), "hits"), attrs={"run": 7})
    attached = hc.attach_coefficients(tagged)
    assert attached.fields == [*tagged.fields, *ATTACHED]
    assert attached.attrs["run"] == 7
    assert attached.hits.tolist() == tagged.hits.tolist()
    assert_array_equal(attached.jet1.pt, events.jet1.pt)
    assert "reco_coefficients" not in tagged.fields
    assert hc.attach_coefficients(tagged[:0]).fields == attached.fields


def test_each_kind_of_sample_gets_its_own_records(events):
    whole = hc.attach_coefficients(events)
    for sample, records in [
        (only(events, *DATA), []),
        (only(events, *DATA, "weight"), ["weight_coefficients"]),
        (without(events, "weight"), ["true_coefficients"]),
    ]:
        attached = hc.attach_coefficients(sample)
        assert [name for name in attached.fields if name in ATTACHED[1:3]] == records
        assert_identical(attached, whole, [ATTACHED[0], *ATTACHED[3:-1]])


def test_background_has_a_constant_weight(events):
    mixed = hc.attach_coefficients(with_background(events))
    rest = mixed[~mixed.is_signal]
    for sample in (rest, hc.attach_coefficients(rest), only(events, *DATA, "weight")):
        weights = table(ensure_coefficients(sample).weight_coefficients)
        assert_array_equal(weights[0], sample.weight)
        assert not weights[1:].any()
    assert not table(rest.true_coefficients).any()
    assert_identical(mixed[mixed.is_signal], hc.attach_coefficients(events)[mixed.is_signal])


@pytest.mark.parametrize("diagrams", ["all", "cc03"])
def test_weights_follow_the_matrix_element_from_each_events_own_point(events, diagrams):
    rng, size = np.random.default_rng(2), len(events)
    cc03, lam, weight = rng.random(size) < 0.5, rng.normal(size=size), rng.normal(size=size)
    for name, values in {"gen_cc03": cc03, "gen_lambda_gamma": lam, "weight": weight}.items():
        events = ak.with_field(events, values, name)
    records = {
        name: squared(truth_of(events), events.true_lepton_pdgid, diagrams=name)
        for name in ("all", "cc03")
    }
    attached = hc.attach_coefficients(events, diagrams=diagrams)
    assert_close(attached.true_coefficients, table(records[diagrams]))
    for at in range(0, size, 37):
        own = records["cc03" if cc03[at] else "all"][at : at + 1]
        generated = value(own, **{**POINT, "lambda_gamma": lam[at]})
        expected = weight[at] / generated * table(records[diagrams][at : at + 1])
        assert_close(attached.weight_coefficients[at : at + 1], expected)


def test_perfect_folds_the_true_matrix_element(events):
    true, pdgid = truth_of(events), events.true_lepton_pdgid
    folded = table(squared(true, pdgid)) + table(squared(true[[0, 1, 3, 2]], pdgid))
    attached = hc.attach_coefficients(without(events, *DATA), perfect=True)
    assert_close(attached.reco_coefficients, folded)
    assert ak.all(attached.kinematic_fit_ok)

    negative_w = np.where(pdgid > 0, true[0] + true[1], true[2] + true[3])
    assert_allclose(attached.cos_theta_w, negative_w[2] / np.linalg.norm(negative_w[:3], axis=0))
    assert_allclose(attached.cos_theta_l, np.sign(pdgid) * true[0, 2] / true[0, 3])
    assert ak.mean(attached.cos_theta_w) > 0.1


def test_perfect_leaves_background_as_measured(events):
    mixed = with_background(events)
    perfect = hc.attach_coefficients(mixed, perfect=True)
    for rows, other in [
        (mixed.is_signal, hc.attach_coefficients(events, perfect=True)),
        (~mixed.is_signal, hc.attach_coefficients(events)),
    ]:
        assert_identical(perfect[rows], other[rows], ["reco_coefficients", "cos_theta_w"])


def test_an_exact_measurement_gives_the_perfect_coefficients():
    rng = np.random.default_rng(3)
    true = fermions(rng, 600, spread=0.0)
    exact = events_from(rng, true, np.resize(ALL_LEPTONS, 600))
    for name, p in zip(MEASURED, true[[0, 2, 3]], strict=True):
        exact = ak.with_field(exact, as_field(p), name)
    perfect = hc.attach_coefficients(exact, perfect=True)
    expected = table(perfect.reco_coefficients)
    # On both poles and at chi^2 = 0, the flat term is tau_background g^8 / Gamma_W^4.
    g2 = 4 * np.sqrt(2) * 1.1663787e-5 * 80.4**2
    expected[0] += 0.1 * (g2 / 2.09) ** 4 * (np.abs(exact.lepton_pdgid.to_numpy()) == 15)
    resolutions = hc.Resolutions(jet_response=1, tau_background=0.1)
    fitted = hc.attach_coefficients(exact, resolutions=resolutions)
    assert_close(fitted.reco_coefficients, expected, 1e-2)
    assert_allclose(fitted.cos_theta_w, perfect.cos_theta_w, atol=1e-3)
    assert_allclose(fitted.cos_theta_l, perfect.cos_theta_l, atol=1e-12)


def test_both_charges_are_reconstructed_alike(events):
    mirrored = ak.with_field(only(events, *DATA), -events.lepton_pdgid, "lepton_pdgid")
    for name in MEASURED:
        reversed_momentum = as_array(events[name]) * [[-1], [-1], [-1], [1]]
        mirrored = ak.with_field(mirrored, as_field(reversed_momentum), name)
    one, other = hc.attach_coefficients(events), hc.attach_coefficients(mirrored)
    assert_close(one.reco_coefficients, table(other.reco_coefficients), 1e-7)
    assert_allclose(one.cos_theta_w, other.cos_theta_w, atol=1e-9)


def test_no_bit_depends_on_the_order_of_jets_or_events_or_on_threads():
    rng, size = np.random.default_rng(4), 10_000
    sample = events_from(rng, fermions(rng, size), rng.choice(ALL_LEPTONS, size), weight=1.0)
    sample = changed(changed(sample, "jet1", 0, [30, 0, 0, 40]), "jet2", 0, [0, 30, 0, 40])
    attached = hc.attach_coefficients(sample)

    swapped = ak.with_field(ak.with_field(sample, sample.jet2, "jet1"), sample.jet1, "jet2")
    assert_identical(hc.attach_coefficients(swapped), attached)
    for rows in (rng.permutation(size), slice(77, 78), slice(5, 300, 3)):
        assert_identical(hc.attach_coefficients(sample[rows]), attached[rows])
    threads = numba.get_num_threads()
    try:
        numba.set_num_threads(1)
        assert_identical(hc.attach_coefficients(sample), attached)
    finally:
        numba.set_num_threads(threads)


def test_any_finite_measurement_gets_a_positive_polynomial():
    rng, size = np.random.default_rng(5), 20_000
    values = [0.0, 0.0, 1e-9, 1.0, -30.0, 30.0, 45.0, -91.5, 1e5]
    columns = {name: as_field(rng.choice(values, (4, size))) for name in MEASURED}
    columns |= {"lepton_pdgid": rng.choice(ALL_LEPTONS, size), "sqrt_s": np.full(size, 183.0)}
    attached = hc.attach_coefficients(ak.zip(columns, depth_limit=1))
    assert 0 < ak.mean(attached.kinematic_fit_ok) < 1
    assert np.isfinite(table(attached.reco_coefficients)).all()
    assert value(attached.reco_coefficients).min() > 0
    assert value(attached.reco_coefficients, **POINT).min() > 0
    assert np.abs([attached.cos_theta_w, attached.cos_theta_l]).max() <= 1


def test_a_failed_fit_is_kept_alike_in_data_and_simulation(events):
    broken = changed(events, "lepton", 3, [0, 0, 0, 0])
    simulation, data = hc.attach_coefficients(broken), hc.attach_coefficients(only(broken, *DATA))
    assert np.flatnonzero(~data.kinematic_fit_ok.to_numpy()).tolist() == [3]
    assert not table(data.reco_coefficients)[1:, 3].any()
    assert_identical(simulation, data, ["reco_coefficients", "kinematic_fit_ok", "cos_theta_w"])
    assert_identical(simulation, hc.attach_coefficients(events), ["weight_coefficients"])


OPTIONS = [
    {},
    {"perfect": True},
    {"diagrams": "cc03"},
    {"parameters": hc.Parameters(m_w=80.3)},
    {"resolutions": hc.Resolutions(jet_axis=0)},
]


def test_every_option_changes_the_coefficients_and_their_checksum(events):
    results = [hc.attach_coefficients(events[:20], **options) for options in OPTIONS]
    checksums = {int(result.reco_settings[0]) for result in results}
    assert len(checksums) == len({r.reco_coefficients.sm[0] for r in results}) == len(OPTIONS)
    assert all(0 <= checksum < 2**31 for checksum in checksums)


@pytest.mark.parametrize("options", OPTIONS[1:])
def test_attaching_again_replaces_and_ensuring_does_so_only_if_needed(events, options):
    before, fresh = hc.attach_coefficients(events), hc.attach_coefficients(events, **options)
    assert_identical(hc.attach_coefficients(before, **options), fresh)
    assert_identical(ensure_coefficients(before, **options), fresh)
    assert_identical(ensure_coefficients(ak.concatenate([fresh[:9], before[9:]]), **options), fresh)
    assert ensure_coefficients(fresh, **options) is fresh


def test_records_follow_the_weights_that_come_and_go(events):
    attached = hc.attach_coefficients(events)
    assert "weight_coefficients" not in hc.attach_coefficients(without(attached, "weight")).fields
    assert_identical(ensure_coefficients(without(attached, "weight_coefficients")), attached)


def test_records_of_other_processes_are_left_alone(events):
    ones = np.ones(len(events))
    own = ak.zip({"sm": ones, "c": ones, "c__c": ones})
    for sample in (only(events, "weight"), events):
        sample = ak.with_field(sample, own, "reco_coefficients")
        assert ensure_coefficients(sample) is sample
    attached = hc.attach_coefficients(events)
    with pytest.warns(hc.HepclusterWarning, match="own reco_coefficients.*are replaced"):
        assert_identical(ensure_coefficients(without(attached, "reco_settings")), attached)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda e: without(e, "jet2"), "no jet2"),
        (lambda e: without(e, "true_neutrino"), "no true_neutrino"),
        (lambda e: ak.with_field(without(e, *TRUTH, "true_lepton_pdgid"), True, "is_signal"),
         "no true_lepton"),
        (lambda e: changed(e, "jet1", 4, [np.nan, 0, 0, 1]), "in 1 of 50 events, jet1 is not fin"),
        (lambda e: changed(e, "true_quark", 4, [0, 0, 0, np.inf]), "true_quark is not finite"),
        (lambda e: changed(e, "weight", 4, np.nan), "weight is not finite"),
        (lambda e: changed(e, "gen_lambda_gamma", 4, np.inf), "gen_lambda_gamma is not finite"),
        (lambda e: changed(e, "gen_lambda_gamma", 4, 1e200), "Check the gen_ fields"),
        (lambda e: changed(e, "sqrt_s", 4, 0.0), "sqrt_s is not positive"),
        (lambda e: changed(e, "lepton_pdgid", 4, 211), "lepton_pdgid must be 11, 13 or 15"),
        (lambda e: changed(e, "true_lepton_pdgid", 4, 0), "true_lepton_pdgid must be"),
        (lambda e: without(with_background(e), "is_signal"), "set is_signal to false"),
        (lambda e: changed(e, "true_quark", 4, [500, 0, 0, 1]), "have no matrix element"),
        (lambda e: ak.with_field(e, ak.mask(e.weight, np.arange(50) > 0), "weight"), "missing"),
        (lambda e: ak.with_field(e, e.weight, "jet1"), "jet1 must hold four-vectors"),
    ],
)  # fmt: skip
def test_bad_events_are_refused_with_their_file(events, spoil, message):
    spoilt = ak.Array(spoil(events[:50]), attrs={"hepcluster_files": ["ww.root"]})
    with pytest.raises(hc.InputError, match=f"^ww.root: .*{message}"):
        hc.attach_coefficients(spoilt)


def test_bad_options_are_refused(events):
    for sample, options, message in [
        ("ww.root", {}, "must be an awkward array"),
        (only(events, *DATA), {"perfect": True}, "these events have none"),
        (events, {"perfect": "no"}, "True or False"),
        (events, {"diagrams": "cc3"}, "Did you mean 'cc03'"),
        (events, {"resolutions": 0.1}, "must be a Resolutions"),
    ]:
        with pytest.raises(hc.InputError, match=message):
            hc.attach_coefficients(sample, **options)


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(st.permutations(range(3)), st.integers(0, 99))
def test_unlike_samples_may_be_joined_before_attaching(events, order, seed):
    parts = [events[:9], without(events[9:20], *GENERATED_AT), only(events[20:30], *DATA, "weight")]
    parts, shuffle = [parts[at] for at in order], np.random.default_rng(seed).permutation(30)
    joined = hc.attach_coefficients(ak.concatenate(parts)[shuffle])
    apart = np.hstack([table(hc.attach_coefficients(p).weight_coefficients) for p in parts])
    assert_array_equal(table(joined.weight_coefficients), apart[:, shuffle])


def test_weights_made_by_other_means_are_not_replaced_in_silence(events):
    record = hc.attach_coefficients(events, diagrams="cc03").weight_coefficients
    own = ak.with_field(events, record, "weight_coefficients")
    hc.attach_coefficients(own, diagrams="cc03")
    edited = ak.with_field(hc.attach_coefficients(events), record.sm, ("weight_coefficients", "sm"))
    for sample in (without(own, *GENERATED_AT), edited):
        with pytest.warns(hc.HepclusterWarning, match="made or changed by other means"):
            hc.attach_coefficients(sample)
