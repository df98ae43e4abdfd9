"""The quick reproduction of the paper, and the statistics that it adds to a study's."""

import json
import math

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.stats import binom

from hepcluster import InputError
from hepcluster.paper import reproduce, reproduction, samples
from hepcluster.paper.ensembles import Case, run_case
from hepcluster.paper.optimal_variables import response
from hepcluster.paper.programme import measure
from hepcluster.paper.published import Technique
from hepcluster.paper.summaries import core_width, rms_ratio, slope
from hepcluster.paper.tables import compact

LAMBDA, G1, KAPPA = "lambda_gamma", "delta_g1z", "delta_kappa_gamma"
FIGURES = [f"figure{number:02}.png" for number in range(1, 12)]


@pytest.fixture(scope="module")
def measured():
    """The quick programme, with half its sets and a third of its anomalous points.

    The generator takes a second to adapt to each point.
    """
    standard, anomalous = samples._MIXTURE[:2], samples._MIXTURE[2:]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "_MIXTURE", standard + [(3 * n, at) for n, at in anomalous[:2]])
        return measure(samples.QUICK._replace(independent_sets=6, bootstrap_sets=3), 0, 1)


@pytest.fixture(scope="module")
def run(measured, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "folder"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "measure", lambda sizes, *_: {samples.QUICK: measured}[sizes])
        return folder, reproduce(folder, quick=True, workers=1)


@pytest.fixture(scope="module")
def numbers(run):
    return json.loads((run[0] / "numbers.json").read_text())


def figures(numbers, table, technique, source, coupling=None):
    (row,) = (
        row
        for row in numbers["tables"][str(table)]
        if (row["technique"], row["source"]) == (technique, source)
        and coupling in (None, row["couplings"][0])
    )
    return {name: (x["value"], x["error"]) for name, x in row["figures"].items()}


def our_rows(numbers):
    rows = [row for table in numbers["tables"].values() for row in table]
    return [row for row in rows if row["source"] != "paper"]


def test_writes_three_tables_eleven_figures_and_nothing_else(run):
    folder, _ = run
    tables = ["table1.md", "table2.md", "table3.md"]
    assert sorted(path.name for path in folder.iterdir()) == [*FIGURES, "numbers.json", *tables]
    assert len({(folder / name).read_bytes() for name in FIGURES}) == 11
    for name in FIGURES:
        image = imread(folder / name)[..., :3]
        # Axes and text are grey, so colour means that something is plotted.
        assert (np.ptp(image, axis=-1) > 0.2).mean() > 0.002, name


def test_tables_show_the_papers_numbers_beside_ours(run, numbers):
    folder, comparison = run
    text, table = str(comparison), (folder / "table1.md").read_text()
    assert all(f"Table {number}: " in text for number in (1, 2, 3))
    assert "| paper | 0.23(1) | 0.22(1) | -0.74(6) |" in table
    assert "| paper | 0.35(3) | 0.14(1) | -0.22(8) |" in (folder / "table2.md").read_text()
    assert "| paper | -0.02(9) | 0.47(7) |  | 1.13(15) |" in (folder / "table3.md").read_text()
    assert "biased" in table
    line = next(line for line in table.splitlines() if line.startswith("| unbinned |"))
    shown = line.split(" | ")[1]
    value, error = figures(numbers, 1, "unbinned, perfect", "unbinned")[f"spread/{LAMBDA}"]
    assert float(shown.partition("(")[0]) == pytest.approx(value, abs=error / 4)
    assert shown in text
    assert comparison.numbers == numbers


def test_no_fit_fails_and_every_figure_of_ours_has_an_uncertainty(numbers):
    rows = our_rows(numbers)
    assert len(rows) == 7 + 7 + 15
    assert len(numbers["bootstrap"]) == 4
    for row in rows + numbers["bootstrap"]:
        assert row["failures"] == 0
        assert all(x["error"] > 0 and math.isfinite(x["value"]) for x in row["figures"].values())


def test_the_mixture_is_40_40_20_and_gives_the_papers_yields(numbers):
    mixture, size = numbers["mixture"], numbers["sizes"]["simulated"]
    shares = [mixture[part] / size for part in ("cc03", "standard_model", "anomalous")]
    assert shares == pytest.approx([0.4, 0.4, 0.2])
    for kind, printed in {"signal": (82, 101, 39), "background": (8.0, 1.4, 8.3)}.items():
        for lepton, events in zip(("e", "mu", "tau"), printed, strict=True):
            found, tuning = numbers["yields"][kind][lepton], 0.02 * events
            assert found["paper"] == events
            for role in ("simulation", "pseudo_data"):
                gap = abs(found[role]["value"] - events)
                assert gap < 4 * found[role]["error"] + tuning, (kind, lepton, role)


@pytest.mark.parametrize(
    ("table", "technique", "source", "coupling"),
    [
        (1, "unbinned, perfect", "unbinned", LAMBDA),
        (1, "clusters", "cluster", LAMBDA),
        (1, "iterative", "iterative", LAMBDA),
        (2, "unbinned, perfect", "unbinned", KAPPA),
        (3, "unbinned, perfect", "unbinned", G1),
        (3, "clusters, angles", "cluster", G1),
    ],
)
def test_errors_are_near_the_papers_sensitivities(numbers, table, technique, source, coupling):
    """A few sets measure the mean error well, unlike the spread."""
    ours = figures(numbers, table, technique, source, coupling)[f"mean_error/{coupling}"]
    theirs = figures(numbers, table, technique, "paper", coupling)[f"spread/{coupling}"]
    assert abs(ours[0] - theirs[0]) < 4 * math.hypot(ours[1], theirs[1])


def test_the_detector_and_then_the_angles_lose_information(numbers):
    rows = [("unbinned, perfect", "unbinned"), ("clusters", "cluster")]
    rows += [("clusters, angles", "cluster")]
    for name in (G1, LAMBDA):
        errors = [figures(numbers, 3, *row, name)[f"mean_error/{name}"][0] for row in rows]
        assert errors[0] < errors[1] < errors[2]


@pytest.mark.parametrize(
    ("technique", "method"),
    [
        (Technique.CLUSTERING, "cluster"),
        (Technique.ITERATIVE, "iterative"),
        (Technique.CLUSTERING, "cluster-paper"),
    ],
)
def test_only_the_estimator_as_printed_fails_to_cover(measured, technique, method):
    """One criterion for all: of 40 regions of 68.3%, fewer than 17 hold the truth once in 4,000."""
    sizes = measured.sizes._replace(bootstrap_sets=40)
    case = Case((LAMBDA, G1), technique, method, "bootstrap")
    covered = round(40 * run_case(case, measured.samples, sizes, 0, 1).coverage(0.683).value)
    assert (binom.cdf(covered, 40, 0.683) < 3e-4) == (method == "cluster-paper"), covered


def test_measured_optimal_variables_predict_the_true_ones(numbers):
    """For a perfect detector the slope is exactly 1. The linear terms have no long tails."""
    for indices in ("10", "01"):
        for detector, approximation in (("perfect", 0.0), ("delphi", 0.05)):
            found = numbers["eq19_slopes"][detector][indices]
            assert found["error"] < 0.05
            assert abs(found["value"] - 1) < 4 * found["error"] + approximation


def test_the_iteration_finds_each_truth_from_any_expansion_point(numbers):
    runs = numbers["iteration"]
    assert [(x["truth"][LAMBDA], x["events"]) for x in runs] == [(0, 6000), (-1, 1000), (1, 1000)]
    for found in runs:
        assert found["valid"]
        grids = np.meshgrid(*found["expansion_points"].values(), indexing="ij")
        for name, grid in zip((LAMBDA, G1), grids, strict=True):
            truth = found["truth"][name]
            assert abs(found["values"][name] - truth) < 4 * found["errors"][name]
            estimates = grid + np.array(found["deviations"][name], float)
            assert np.nanmedian(np.abs(estimates - truth)) < 4 * found["errors"][name]


def test_mega_bins_are_as_good_as_the_iteration(numbers):
    iterative, mega_bins, unbinned = fits = numbers["mega_bins"]
    assert [fit["method"] for fit in fits] == ["iterative", "kmeans", "unbinned"]
    for name in (LAMBDA, G1):
        assert all(f["valid"] and abs(f["values"][name]) < 4 * f["errors"][name] for f in fits)
        assert mega_bins["errors"][name] == pytest.approx(iterative["errors"][name], rel=0.15)
        assert unbinned["errors"][name] < mega_bins["errors"][name]


def test_bad_arguments_are_refused_before_any_work(tmp_path):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "used" / "figure11.png").mkdir(parents=True)
    with pytest.raises(InputError, match="cannot use it as a folder"):
        reproduce(tmp_path / "file")
    with pytest.raises(InputError, match=r"figure11\.png: this is a folder"):
        reproduce(tmp_path / "used")
    with pytest.raises(InputError, match="seed"):
        reproduce(tmp_path / "new", seed=-1)
    with pytest.raises(InputError, match="workers"):
        reproduce(tmp_path / "new", workers=0)
    assert not (tmp_path / "new").exists()
    assert (tmp_path / "file").read_text() == "kept"


def test_statistics_and_their_errors_against_closed_forms():
    rng, size = np.random.default_rng(1), 2500
    x, noise = rng.normal(size=(2, size))
    root = math.sqrt(size)
    density = math.exp(-0.5) / math.sqrt(2 * math.pi)
    tail = math.erfc(math.sqrt(0.5)) / 2
    for found, value, error in (
        (core_width(3 * x), 3, 3 * math.sqrt(tail * (1 - 2 * tail) / 2) / density / root),
        # With y = x + noise, the ratio's relative variance is (1 - rho^2) / n, and rho^2 = 1/2.
        (rms_ratio(x + noise, x), math.sqrt(2), 1 / root),
        # The density 2 p is the line 1 + 2 (p - 1/2), and its variance is 1/18.
        (slope(np.sqrt(rng.random(size))), 2, math.sqrt(8) / root),
        (response(x, 0.5 * x + noise).slope, 0.5, 1 / math.sqrt(0.98 * 0.873) / root),
    ):
        assert abs(found.value - value) < 4 * error
        assert found.error == pytest.approx(error, rel=0.3)


def test_errors_in_brackets():
    assert compact(0.2114, 0.0068, 3) == "0.211(7)"
    assert compact(-0.0004, 0.02, 2) == "0.00(2)"
    assert compact(99.9, 0.2, 0) == "100(1)"
