from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import toy_process as toy
from unlucky import Unlucky

import hepcluster as hc
from hepcluster import source
from hepcluster.inference.inputs import cache, samples

W_FIT = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}


@pytest.fixture(autouse=True)
def _stream_small_samples(monkeypatch, tmp_path):
    monkeypatch.setattr(samples, "MOST_ENTRIES_IN_MEMORY", 1000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def sources(chunk_size=5000):
    files = hc.demo_files()
    return {name: hc.Source(files[name], diagrams="cc03", chunk_size=chunk_size) for name in files}


def same(one, other, tolerance):
    point = dict.fromkeys(one.couplings, 0.3)
    assert one.values == pytest.approx(other.values, abs=tolerance)
    assert one.delta_nll(**point) == pytest.approx(other.delta_nll(**point), abs=100 * tolerance)


@pytest.mark.parametrize("method", ["cluster", "cluster-mc", "iterative"])
def test_a_stream_gives_the_fit_in_memory_and_computes_each_chunk_once(demo, method, monkeypatch):
    calls = Counter()

    def counting(events, options, report):
        calls["events"] += len(events)
        return hc.attach_coefficients(events, **options.arguments())

    monkeypatch.setattr(source, "ensure_coefficients", counting)
    same(hc.fit(**sources(), **W_FIT, method=method), hc.fit(**demo, **W_FIT, method=method), 1e-8)
    assert calls["events"] == sum(map(len, demo.values()))


def test_samples_larger_than_the_sketch_stream_too_and_the_cache_is_removed(tmp_path):
    events, signal = toy.data(3000, a=0.3, smear=0.1), toy.signal(90_000, smear=0.1)
    hc.write(events, tmp_path / "data.root")
    hc.write(signal, tmp_path / "signal.root")
    streams = [
        hc.Source(tmp_path / f"{name}.root", chunk_size=20_000) for name in ("data", "signal")
    ]
    with ThreadPoolExecutor(2) as executor:
        streamed = toy.fit(*streams, luminosity=3000, method="iterative", executor=executor)
    same(streamed, toy.fit(events, signal, luminosity=3000, method="iterative"), 1e-8)
    assert not list(tmp_path.glob("hepcluster-*"))


def test_combined_sources_equal_combined_events(demo, tmp_path):
    parts = [demo["signal"][::2], demo["signal"][1::2]]
    parts[1] = parts[1][abs(parts[1].true_lepton_pdgid) == 13]
    for number, part in enumerate(parts):
        part["weight"] = 2 * part.weight
        parts[number] = hc.attach_coefficients(part, diagrams="cc03")
        hc.write(parts[number], tmp_path / f"{number}.root")
    streams = [hc.Source(tmp_path / f"{n}.root", diagrams="cc03", chunk_size=4000) for n in (0, 1)]
    streamed = hc.fit(demo["data"], hc.combine(*streams), **W_FIT)
    same(streamed, hc.fit(demo["data"], hc.combine(*parts), **W_FIT), 1e-8)
    with pytest.raises(hc.InputError, match="given twice"):
        hc.combine(streams[0], streams[0])


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # The killed worker leaves its sockets open.
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(demo, tmp_path, run):
    distributed = pytest.importorskip("distributed")
    local = hc.fit(**sources(4000), **W_FIT)
    options = {**W_FIT, "experiments": 30, "folds": 2}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
            silence_logs=60,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = Unlucky(client.get_executor(), tmp_path / "killed")
        remote = hc.fit(**sources(4000), **W_FIT, executor=executor)
        study = hc.study(demo["signal"], **options, executor=client.get_executor())
        code, out, _ = run("fit", *run.demo, "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    same(remote, local, 1e-10)
    assert remote.effective_sample_size == pytest.approx(local.effective_sample_size, rel=1e-10)
    assert study.values == pytest.approx(
        hc.study(demo["signal"], **options, workers=1).values, abs=1e-8
    )
    assert (code, out.strip()) == (0, str(local))


def test_pseudo_experiments_draw_from_all_of_a_stream(tmp_path):
    events, signal = toy.data(3000), toy.signal(70_000)
    hc.write(signal, tmp_path / "signal.root")
    streamed, whole = (
        hc.goodness_of_fit(toy.fit(events, sample, luminosity=3000, method="grid"), experiments=4)
        for sample in (hc.Source(tmp_path / "signal.root", chunk_size=20_000), signal)
    )
    assert streamed.statistics == pytest.approx(whole.statistics)


@pytest.mark.parametrize("fault", ["no folder", "full", "cut short", "flipped bit", "forbidden"])
def test_a_cache_that_fails_costs_only_time(fault, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    def refusing(mode):
        def opened(path, *how, **options):
            if path.suffix == ".chunk" and how == (mode,):
                refused.append(path)
                refuse()
            return open_path(path, *how, **options)

        return opened

    def damaging(blocks, path):
        store(blocks, path)
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0x40
        path.write_bytes(content if fault == "flipped bit" else content[:-99])

    store, open_path, signal, refused = cache.store, Path.open, toy.signal(), []
    hc.write(signal, tmp_path / "signal.root")
    source = hc.Source(tmp_path / "signal.root", chunk_size=7000)
    expected = toy.fit(simulation=signal, method=toy.grid())
    if fault == "no folder":
        monkeypatch.setattr("tempfile.mkdtemp", refuse)
    elif fault in ("full", "forbidden"):
        monkeypatch.setattr(Path, "open", refusing("wb" if fault == "full" else "rb"))
    else:
        monkeypatch.setattr(cache, "store", damaging)
    same(toy.fit(simulation=source, method=toy.grid()), expected, 1e-10)
    assert bool(refused) == (fault in ("full", "forbidden"))


def test_plain_variables_need_no_coefficients(tmp_path):
    events = {
        "events": toy.data()[["x"]],
        "background": toy.background(total=0.02)[["x", "weight"]],
    }
    for name, sample in events.items():
        hc.write(sample, tmp_path / f"{name}.root")
    streams = {name: hc.Source(tmp_path / f"{name}.root") for name in events}
    same(toy.fit(**streams, method=toy.grid()), toy.fit(**events, method=toy.grid()), 1e-8)
