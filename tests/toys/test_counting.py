"""Experiments that are only counts, against those that are drawn and fitted event by event."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import random_fits
import toy_process as toy
from scipy import stats
from stored_studies import STUDIES

import hepcluster as hc
from hepcluster.inference.drawing import Bootstrap, Truth, urns
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.toys.counting import Counter, FixedBins
from hepcluster.toys.ensemble import Ensemble

pytestmark = pytest.mark.filterwarnings("ignore::hepcluster.HepclusterWarning")

TOY = {"luminosity": 200, "couplings": ["a", "b"], "method": toy.grid()}


@pytest.fixture
def both_ways(monkeypatch):
    """The outcome of some work from counts alone, and that from events."""

    def run(work):
        with monkeypatch.context() as patch:
            patch.delattr(Ensemble, "_one")
            counted = work()
        with monkeypatch.context() as patch:
            patch.setattr(FixedBins, "of", lambda *_: None)
            return counted, work()

    return run


def assert_same_fits(one, other):
    assert np.array_equal(one.valid, other.valid)
    assert one.values == pytest.approx(other.values, abs=1e-4)
    assert one.delta_nll == pytest.approx(other.delta_nll, abs=1e-5)
    assert one.covariances == pytest.approx(other.covariances, rel=2e-3, nan_ok=True)
    assert not one.valid.any() or one.several_minima == other.several_minima


def test_w_pairs_with_rival_minima_give_the_same_fits(demo, both_ways):
    options = {"luminosity": 50.23, "couplings": ["delta_kappa_gamma", "delta_g1z"]}
    options |= {"method": "cluster-mc", "background": demo["background"], "luminosity_error": 0.02}
    counted, drawn = both_ways(
        lambda: hc.study(demo["signal"], **options, experiments=30, workers=1)
    )
    assert_same_fits(counted, drawn)
    assert drawn.several_minima.value > 0.2


def test_w_pairs_with_a_floating_rate_give_the_same_fits(demo, both_ways):
    options = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"], "shape_only": True}
    options |= {"method": "cluster-mc", "experiments": 30, "workers": 1}
    counted, drawn = both_ways(lambda: hc.study(demo["signal"], **options))
    assert counted.values == pytest.approx(drawn.values, abs=1e-4)
    assert counted.delta_nll == pytest.approx(drawn.delta_nll, abs=1e-5)
    # Each has a valley to infinite couplings, and only some a real second minimum.
    assert max(counted.several_minima.value, drawn.several_minima.value) < 0.9


def test_slopes_to_infinite_couplings_are_not_counted_as_minima(demo, both_ways):
    options = {"luminosity": 5, "couplings": "lambda_gamma", "shape_only": True}
    options |= {"method": "cluster-mc", "experiments": 20, "workers": 1}
    # With two dozen events each has such a slope, too low to be given up.
    for study in both_ways(lambda: hc.study(demo["signal"], **options)):
        assert study.several_minima.value < 0.9


@pytest.mark.parametrize(
    "options",
    [
        {
            "systematics": [
                hc.Shape("tilt", up="up"),
                hc.Normalisation("fakes", 0.3, applies_to="background"),
            ]
        },
        {"shape_only": True, "at": {"a": 0.4}},
        {"sampling": "disjoint", "luminosity": 40},
        {"folds": 1, "simulation_error": False, "linear": True, "luminosity": 15},
        {"folds": 1},
        {"categories": "side", "method": hc.Grid(variables=["x"], bins=4)},
        {"couplings": ["u", "v"], "parametrisation": {"a": {"u": 1.0, "v": 2.0}}},
        {"method": "cluster", "luminosity": 2000},
    ],
    ids=["shifts", "shape", "disjoint", "linear", "jitter", "categories", "flat", "mega-bins"],
)
def test_the_same_seed_gives_the_same_fits(options, both_ways):
    samples = {"signal": toy.signal(3000), "background": toy.background(600)}
    for events in samples.values():
        events["up"], events["side"] = 1 + 0.1 * events.x, (events.x > 0.3) * 1
    arguments = {**samples, **TOY, "experiments": 12, "workers": 1, **options}
    assert_same_fits(*both_ways(lambda: hc.study(**arguments)))


def test_feldman_cousins_and_goodness_of_fit_get_the_same_statistics(both_ways):
    result = toy.fit(simulation=toy.signal(4000), method=toy.grid(), luminosity_error=0.05)
    few = {"experiments": 12, "workers": 1}
    for work in (
        lambda: hc.feldman_cousins(result, points={"b": [-0.2, 0.3]}, **few).statistics,
        lambda: hc.goodness_of_fit(result, **few).statistics,
    ):
        counted, drawn = both_ways(work)
        assert counted == pytest.approx(drawn, abs=1e-3)


@pytest.mark.parametrize("jitter", [False, True])
def test_large_experiments_draw_counts_that_are_distributed_as_those_of_events(jitter):
    setup = Setup(signal=toy.signal(2000), luminosity=6000, couplings="a", method=toy.grid(3))
    analysis, rng = Preparation(setup).analysis(), np.random.default_rng(0)
    source = Bootstrap(urns(analysis.predictor, Truth(np.array([1.5]), np.zeros(0))), jitter)
    (urn,) = source.urns
    events = [urn.variables[0, source.picks(rng, 0)[0]] for _ in range(400)]
    drawn = np.array([np.histogram(x, 3, (-1, 1))[0] for x in events])
    counter = Counter(source, [FixedBins.of(analysis, source)])
    source.picks = None
    (counted,) = counter.in_rows([counter.draw(rng, number) for number in range(20_000)])
    assert stats.ks_2samp(drawn, counted).pvalue.min() > 1e-3
    means, squares = (
        np.histogram(urn.variables[0], 3, (-1, 1), weights=urn.expected**power)[0]
        for power in (1, 2)
    )
    assert counted.var(axis=0) == pytest.approx(
        means + jitter * squares, rel=4 * (2 / 20_000) ** 0.5
    )


@pytest.mark.parametrize("couplings", [1, 3])
def test_the_joint_search_finds_the_minima_that_single_searches_find(couplings):
    """`benchmarks/search.py --together` has many more."""
    rng = np.random.default_rng(couplings)
    for _ in range(2):
        problem = random_fits.random_problem(rng, couplings)
        together, alone = random_fits.together_and_alone(rng, problem, 4)
        assert together[:, :2] == pytest.approx(alone[:, :2], abs=2e-3)


@pytest.mark.parametrize("name", STUDIES)
def test_a_checkpoint_of_a_release_resumes_to_the_study_that_it_would_have_finished(name, tmp_path):
    folder = Path(__file__).parents[1] / "data/toys"
    file = shutil.copy(folder / f"{name}-interrupted.json", tmp_path)
    begun = json.loads(Path(file).read_text())["batches"]
    hc.study(**STUDIES[name](), checkpoint=file, workers=1)
    ours, theirs = (
        json.loads(path.read_text())["batches"]
        for path in (Path(file), folder / f"{name}-finished.json")
    )
    assert ours[: len(begun)] == begun
    assert list(map(len, ours)) == list(map(len, theirs))
    assert np.vstack(ours) == pytest.approx(np.vstack(theirs), rel=2e-3, abs=1e-4)
