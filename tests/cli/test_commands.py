import json
import re
import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
import uproot

import hepcluster as hc

FILES = hc.demo_files()
W_FIT = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}


def values(name="out.json"):
    return json.loads(Path(name).read_text())["values"]


def test_the_demo_says_that_it_is_simulated_and_draws_a_picture(run):
    code, out, err = run("demo")
    assert (code, err) == (0, "")
    assert re.search(
        "simulated.*Standard Model.*cluster fit.*valid.*iterative fit.*valid", out, re.DOTALL
    )
    assert Path("hepcluster-demo.png").read_bytes().startswith(b"\x89PNG")
    assert sum(file.stat().st_size for file in FILES.values()) < 3e6


def test_fit_equals_the_library_and_writes_every_output(run, demo):
    outputs = {
        "--json": "out.json",
        "--plot": "out.pdf",
        "--save": "out.npz",
        "--hs3": "hs3.json",
        "--histograms": "out.root",
    }
    code, out, err = run("fit", *run.demo, "--method", "iterative", *np.ravel([*outputs.items()]))
    expected = hc.fit(**demo, **W_FIT, method="iterative")
    assert (code, err) == (0, "")
    assert out.startswith(str(expected))
    assert values() == pytest.approx(dict(expected.values)) == dict(hc.load("out.npz").values)
    assert sorted(path.name for path in Path().iterdir()) == sorted(outputs.values())


def test_options_of_the_model_reach_the_fit(run, demo):
    options = (
        "--method grid --variables cos_theta_w,cos_theta_l --bins 4 --luminosity-error 0.02 "
        "--background-error 0.3 --fix delta_kappa_gamma=0.2 --json out.json"
    )
    arguments = [str(x).replace("50.23", "183=50.23") for x in run.demo]
    assert run("fit", *arguments, *options.split())[0] == 0
    expected = hc.fit(
        **demo,
        **W_FIT,
        method=hc.Grid(variables=["cos_theta_w", "cos_theta_l"], bins=4),
        fixed={"delta_kappa_gamma": 0.2},
        luminosity_error=0.02,
        systematics=[hc.Normalisation("b", 0.3, applies_to="background", per_category=True)],
    )
    assert values() == pytest.approx(dict(expected.values))


def test_files_with_other_branch_names_and_stored_coefficients_give_the_same_fit(run, demo):
    for name in ("data", "signal"):
        with uproot.open(FILES[name]) as file:
            columns = file["Events"].arrays(library="np")
        renamed = {
            re.sub("^lepton_p([xyz])|^lepton_e", lambda m: f"mu_{m[0][7:]}", k): x
            for k, x in columns.items()
        }
        if "weight" in renamed:
            renamed["xs"] = renamed.pop("weight")
        with uproot.recreate(f"my_{name}.root") as file:
            file.mktree("ntuple", {k: x.dtype for k, x in renamed.items()}).extend(renamed)
    common = [
        "--luminosity",
        50.23,
        "--couplings",
        "lambda_gamma",
        "--diagrams",
        "cc03",
        "--json",
        "out.json",
    ]
    mapping = ["--branch", "lepton=mu", "--branch", "weight=xs"]
    expected = hc.fit(
        demo["data"], demo["signal"], luminosity=50.23, couplings="lambda_gamma"
    ).values
    assert run("fit", "my_data.root", "--signal", "my_signal.root", *common, *mapping)[0] == 0
    assert values() == pytest.approx(dict(expected))
    Path("layout.toml").write_text('[branches]\nlepton = "mu"\nweight = "xs"\n')
    layout = ["--layout", "layout.toml"]
    assert (
        run("coefficients", "my_signal.root", "ready.root", "--diagrams", "cc03", *layout)[0] == 0
    )
    assert "weight_coefficients" in hc.read("ready.root").fields
    assert run("fit", FILES["data"], "--signal", "ready.root", *common)[0] == 0
    assert values() == pytest.approx(dict(expected))
    code, out, _ = run("inspect", "my_data.root", "--save-layout", "start.toml")
    assert code == 0
    assert "mu_px" in out
    assert "lepton" in Path("start.toml").read_text()


def test_mixed_signals_added_backgrounds_and_a_varied_sample(run, demo):
    signal, background = demo["signal"], demo["background"]
    muons = abs(signal.true_lepton_pdgid) == 13
    varied = hc.attach_coefficients(
        ak.with_field(signal, 1.05 * signal.weight, "weight"), diagrams="cc03"
    )
    parts = {
        "mu": signal[muons],
        "rest": signal[~muons],
        "b1": background[:999],
        "b2": background[999:],
        "up": varied,
    }
    for name, events in parts.items():
        hc.write(events, f"{name}.root")
    Path("fakes.toml").write_text('[branches]\nweight = "2 * weight"\n')
    options = (
        "--signal mu.root --signal rest.root --background b1.root --background b2.root "
        "--shape rate=up.root --background-layout fakes.toml --json out.json"
    )
    code, _, err = run("fit", FILES["data"], *run.model[4:], *options.split())
    doubled = hc.attach_coefficients(
        ak.with_field(background, 2 * background.weight, "weight"), diagrams="cc03"
    )
    expected = hc.fit(
        demo["data"], signal, background=doubled, **W_FIT, systematics=[hc.Shape("rate", up=varied)]
    )
    assert (code, err[:23]) == (0, "Mixing 2 signal samples")
    assert values() == pytest.approx(dict(expected.values), abs=1e-6)


def test_any_process_is_fitted_and_combined_and_an_invalid_fit_exits_with_1(run):
    hc.write(toy.signal(), "signal.root")
    common = ["--signal", "signal.root", "--luminosity", 300, "--couplings", "a,b"]
    for seed in (3, 4):
        hc.write(toy.data(seed=seed), f"data{seed}.root")
        assert run("fit", f"data{seed}.root", *common, "--save", f"{seed}.npz")[0] == 0
    assert run("combine", "3.npz", "4.npz", "--json", "out.json")[0] == 0
    expected = hc.combine_results(toy.fit(toy.data(seed=3)), toy.fit(toy.data(seed=4)))
    assert values() == pytest.approx(dict(expected.values))
    code, out, _ = run(
        "fit",
        "data3.root",
        *common,
        "--method",
        "grid",
        "--bins",
        1,
        "--shape-only",
        "--plot",
        "x.png",
    )
    assert code == 1
    assert "NOT VALID" in out


def test_simulate_and_study(run):
    code, out, _ = run(
        "simulate",
        "mu.root",
        "--events",
        4000,
        "--channels",
        "mu",
        "--detector",
        "perfect",
        "--no-isr",
        "--at",
        "lambda_gamma=1",
        "--seed",
        1,
    )
    events = hc.read("mu.root")
    assert (code, len(events), set(events.gen_lambda_gamma)) == (0, 4000, {1})
    assert f"{ak.sum(events.weight):.5g}" in out
    assert run("simulate", "fakes.root", "--events", 100, "--background")[0] == 0
    code, out, _ = run(
        "study",
        *run.model,
        "--experiments",
        6,
        "--workers",
        1,
        "--at",
        "delta_g1z=0.5",
        "--json",
        "out.json",
    )
    assert code == 0
    assert "6 pseudo-experiments" in out
    assert json.loads(Path("out.json").read_text())["truth"] == {
        "lambda_gamma": 0,
        "delta_g1z": 0.5,
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (FILES["data"], ["absent.root"], "absent.root"),
        (FILES["data"], ["cut.root"], "cut.root.*(truncated|cut short)"),
        (FILES["data"], [FILES["data"], "--tree", "Evnets"], "Evnets"),
        (FILES["data"], [FILES["data"], "--branch", "jet1=nothing"], "nothing"),
        (FILES["data"], [FILES["data"], "--branch", "jet1"], "NAME=VALUE"),
        (FILES["data"], [FILES["data"], "--cut", "lepton_pt > 1000"], r"\.root.*empty"),
        (
            FILES["data"],
            [FILES["data"], "--background", "copy.root", "--json", "copy.root"],
            "also an input",
        ),
        (FILES["data"], [FILES["data"], "--json", "no/folder.json"], "does not exist"),
        (FILES["data"], [FILES["data"], "--json", "x", "--save", "x"], "two outputs"),
        (FILES["data"], [FILES["data"], "--plot", "x.docx"], r"\.pdf"),
        (FILES["data"], [FILES["data"], "--hs3", "x.json"], "cluster-mc"),
        (FILES["data"], [FILES["data"], "--bins", 5], "takes no --bins"),
        (FILES["data"], [FILES["data"], "--background", FILES["background"]], "given twice"),
        (FILES["signal"], [FILES["background"]], r"background\.root.*true fermions"),
        (FILES["background"], [FILES["data"]], r"data\.root.*no weights"),
        (FILES["signal"], [FILES["signal"], FILES["background"]], "quote a glob"),
        (50.23, [-1], "luminosity.*positive"),
        (50.23, ["50,23"], "number such as"),
        ("lambda_gamma,delta_g1z", ["lambda"], "Did you mean 'lambda_gamma'"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(run, old, new, message):
    Path("copy.root").write_bytes(FILES["background"].read_bytes())
    Path("cut.root").write_bytes(FILES["data"].read_bytes()[:20_000])
    code, _, err = run("fit", *(y for x in run.demo for y in (new if x == old else [x])))
    assert code == 2
    assert re.fullmatch(f"Error: .*{message}.*\n", err)


def test_import_and_help_load_no_heavy_library():
    script = (
        "import sys, hepcluster.cli\n"
        "for command in ([], ['fit'], ['study']):\n"
        "    try: hepcluster.cli.main([*command, '--help'])\n"
        "    except SystemExit as stop: assert stop.code == 0\n"
        "assert not {'numba', 'matplotlib', 'awkward'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_second_run_compiles_nothing(run):
    assert run("fit", *run.demo)[0] == 0
    script = (
        "import sys, hepcluster.cli\n"
        "from numba.core import event\n"
        "with event.install_recorder('numba:run_pass') as compiled:\n"
        "    try: hepcluster.cli.main(sys.argv[1:])\n"
        "    except SystemExit as stop: assert stop.code == 0\n"
        "assert not compiled.buffer, compiled.buffer[0][1].data"
    )
    command = [sys.executable, "-c", script, "fit", *map(str, run.demo)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
