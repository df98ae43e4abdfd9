import json
import re
import shutil
from collections import Counter

import awkward as ak
import numpy as np
import pytest

import hepcluster as hc
from hepcluster.cli import holding
from hepcluster.io.sample.chunks import Chunk

LEFT, RIGHT = (-0.8, 0.3), (0.8, -0.3)
NAMES = ["delta_kappa_z", "g4_z"]
QUICK = ["--channels", "mu", "--detector", "perfect", "--no-isr", "--diagrams", "cc03"]
MODEL = ["--vertex", "general", "--couplings", ",".join(NAMES), "--json", "out.json"]


def stored(tmp_path):
    return json.loads((tmp_path / "out.json").read_text())


@pytest.fixture(scope="module")
def helicities(tmp_path_factory):
    folder = tmp_path_factory.mktemp("helicities")
    options = {"sqrt_s": 250, "channels": "mu", "detector": "perfect", "isr": False}
    for seed, beams in enumerate([(-1, 1), (1, -1)]):
        events = hc.simulate(30_000, polarisation=beams, diagrams="cc03", seed=seed, **options)
        hc.write(events, folder / f"{seed}.root")
    return [folder / "0.root", folder / "1.root"]


@pytest.fixture(scope="module")
def information(helicities):
    """Of the unbinned fit, with 1/ab of LEFT and 2/ab of RIGHT."""
    total = 0
    for beams, luminosity in ((LEFT, 1e6), (RIGHT, 2e6)):
        events = hc.combine(*map(hc.read, helicities), polarisation=beams)
        options = {"perfect": True, "diagrams": "cc03", "vertex": "general", "couplings": NAMES}
        terms = hc.attach_coefficients(events, **options).reco_coefficients
        optimal = np.array([ak.to_numpy(terms[name] / terms.sm) for name in NAMES])
        total += luminosity * (optimal * ak.to_numpy(events.weight)) @ optimal.T
    return total


def assert_near_the_limit(content, printed, information):
    """Cells lose up to 4%, and these samples give an error to 2%."""
    alone, together = np.diag(information) ** -0.5, np.diag(np.linalg.inv(information)) ** 0.5
    assert [*content["errors_one_at_a_time"].values()] == pytest.approx(alone, rel=0.08)
    for name, limit in zip(NAMES, together, strict=True):
        shown = re.search(rf"^{name} +(\S+e-\d+) +(\S+e-\d+)$", printed, re.MULTILINE)
        assert float(shown[1]) == pytest.approx(content["errors_one_at_a_time"][name], rel=0.01)
        assert float(shown[2]) == pytest.approx(limit, rel=0.08)
    assert "Correlations" in printed


def test_from_the_generator(run, tmp_path, information):
    runs = ["--luminosity", "250,-0.8,0.3=1e6,250,0.8,-0.3=2e6"]
    code, printed, errors = run("expected", *runs, *QUICK, *MODEL, "--events", 30_000)
    assert (code, errors) == (0, "")
    assert_near_the_limit(stored(tmp_path), printed, information)


def test_from_files_by_flags_or_an_analysis_file(run, tmp_path, helicities, information):
    flags = [
        *("--signal", helicities[0], "--signal", helicities[1], "--diagrams", "cc03", "--perfect"),
        *("--reweight-to", "-0.8,0.3", "--reweight-to", "0.8,-0.3"),
        *("--luminosity", "-0.8,0.3=1e6", "--luminosity", "(0.8, -0.3)=2e6"),
        *("--polarisation-error", "1e-6,2e-6"),
    ]
    code, printed, _ = run("expected", *flags, *MODEL)
    assert code == 0
    assert_near_the_limit(by_flags := stored(tmp_path), printed, information)
    assert by_flags["options"]["polarisation_error"] == [1e-6, 2e-6]
    (tmp_path / "ilc.toml").write_text(f"""
        vertex = "general"
        diagrams = "cc03"
        perfect = true
        terms = {NAMES}
        couplings = {NAMES}
        polarisation_error = [1e-6, 2e-6]
        luminosity = {{ "-0.8,0.3" = 1e6, "0.8,-0.3" = 2e6 }}
        [signal]
        combine = {[str(path) for path in helicities]}
        reweight_to = [[-0.8, 0.3], [0.8, -0.3]]
    """)
    assert run("expected", "ilc.toml", "--json", "out.json")[0] == 0
    assert stored(tmp_path)["errors_one_at_a_time"] == by_flags["errors_one_at_a_time"]


def test_simulating_polarised_beams_at_a_general_point(run):
    beams = ["--polarisation", "-0.8,0.3", "--vertex", "general", "--at", "g4_z=0.1"]
    assert run("simulate", "out.root", "--events", 50, *QUICK, *beams)[0] == 0
    events = hc.read("out.root")
    assert (events.polarisation_electron[0], events.gen_g4_z[0]) == (-0.8, 0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--luminosity", 5], "an energy to generate at"),
        (["--luminosity", "240=5", "--sqrt-s", 250], "repeats"),
        (["--luminosity", "240=5", "--cut", "x > 1"], "option of files"),
        (["--luminosity", "240=5", "--polarisation", "-0.8"], "such as -0.8,0.3"),
        (["--luminosity", "250,-80,30=5"], "polarisation"),
        (["--luminosity", 5, "--signal", hc.demo_files()["signal"], "--events", 9], "generator"),
    ],
)
def test_bad_flags(run, flags, message):
    code, _, errors = run("expected", "--couplings", "delta_g1z", *flags)
    assert code == 2
    assert message in errors


def test_the_generators_signal_is_said_to_be_alone_only_without_background(run):
    flags = ["--luminosity", "183=500", "--couplings", "delta_g1z", "--events", 5000]
    flags += ["--detector", "delphi", "--diagrams", "cc03", "--channels", "e,mu,tau"]
    assert "Signal alone" in run("expected", *flags)[1]
    code, printed, _ = run("expected", *flags, "--background", hc.demo_files()["background"])
    assert code == 0
    assert "The signal is from" in printed
    assert "Signal alone" not in printed


@pytest.mark.parametrize(("room", "readings"), [(2**29, 1), (0, 3)])
def test_files_are_read_once_if_there_is_room(run, tmp_path, monkeypatch, room, readings):
    read, load = Counter(), Chunk.load_quietly

    def counted(chunk):
        read[chunk.path, chunk.start] += 1
        return load(chunk)

    monkeypatch.setattr(Chunk, "load_quietly", counted)
    monkeypatch.setattr(holding, "MOST_BYTES_IN_MEMORY", room)
    files = hc.demo_files()
    shutil.copy(files["background"], "varied.root")
    flags = ["--shape", "fakes:background=varied.root", "--json", "out.json"]
    assert run("expected", *run.model, *flags)[0] == 0
    assert [*read.values()] == [readings] * 3
    signal, background = (hc.Source(files[n], diagrams="cc03") for n in ("signal", "background"))
    setup = {"background": background, "luminosity": 50.23, "simulation_error": False}
    for name, error in stored(tmp_path)["errors_one_at_a_time"].items():
        assert error == pytest.approx(hc.expected(signal, couplings=name, **setup).errors[name])


def test_no_error_is_larger_alone_than_together(run, tmp_path):
    """Bins for one coupling tell it less well from the polarisation than those for both."""
    flags = ["--luminosity", "240=5e6,250,-0.8,0.3=9e5,250,0.8,-0.3=9e5", *QUICK]
    names = "delta_kappa_gamma,delta_g1z"
    flags += ["--polarisation-error", 0.0025, "--couplings", names, "--json", "out.json"]
    assert run("expected", *flags, "--events", 30_000)[0] == 0
    content = stored(tmp_path)
    fixed = np.diag(np.linalg.inv(content["covariance"])) ** -0.5
    assert all([*content["errors_one_at_a_time"].values()] <= fixed * (1 + 1e-9))


def test_simulating_background_refuses_the_signals_options(run):
    command = ["simulate", "out.root", "--events", 100, "--background"]
    for flags in (["--no-isr"], ["--at", "delta_g1z=1"], ["--detector", "ild"]):
        code, _, errors = run(*command, *flags)
        assert code == 2
        assert "--background takes only" in errors
    code, _, errors = run(*command, "--max-cos-electron", 0.9)
    assert code == 0
    assert "no effect" in errors
