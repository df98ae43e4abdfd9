"""Files on an HTTP server and on a real XRootD server. The same files on disk are the reference."""

import gzip
import io
import pickle
import tempfile
import traceback
from contextlib import contextmanager
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hepcluster as hc
from hepcluster._support.files import without_secrets
from hepcluster.io.remote import protocol
from hepcluster.io.sample.chunks import plan_chunks
from hepcluster.io.sample.paths import expand

from . import made
from .made import assert_same
from .servers import TOKEN, XrootdServer, http_server

pytest.importorskip("requests")

QUERY = f"?authz=Bearer%20{TOKEN}"
LHE_EVENT = "<event>\n1 1 0.5 91 0 0\n25 1 0 0 0 0 0 0 {} 200 125 0 9\n</event>\n"


@pytest.fixture(autouse=True)
def _no_pauses_or_proxies(monkeypatch):
    monkeypatch.setattr(protocol, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def folder():
    # xrootd does not run as root, and pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sub/deep").mkdir(parents=True)
        for seed, (name, kind) in enumerate(
            {"a1.root": "TTree", "a2.root": "RNTuple", "sub/deep/a[3].root": "Parquet"}.items()
        ):
            made.save(folder / name, made.columns(seed=seed, truth=False), kind)
        wide = np.random.default_rng(0).random((20, 5000))
        for kind in ("TTree", "RNTuple", "Parquet"):
            table = ak.Array({f"x{n}": values for n, values in enumerate(wide)})
            hc.write(table, folder / f"wide.{kind}", format=kind)
        x = np.linspace(-1, 1, 2000)
        terms = ak.zip({"sm": 0 * x + 5e-4, "c": 1e-3 * x, "c__c": 5e-4 * x**2})
        hc.write(ak.zip({"x": x, "weight_coefficients": terms}, depth_limit=1), folder / "s.root")
        hc.write(ak.zip({"x": x[10::20]}), folder / "d.root")
        lhe = '<LesHouchesEvents version="1.0">\n<init>\n2212 2212 6500 6500 0 0 0 0 4 1\n'
        lhe += "0.5 0.01 0.5 1\n</init>\n" + "".join(map(LHE_EVENT.format, range(30)))
        (folder / "h.lhe.gz").write_bytes(gzip.compress(f"{lhe}</LesHouchesEvents>\n".encode()))
        for path in (folder, *folder.rglob("*")):
            path.chmod(0o755)
        yield folder


@pytest.fixture
def http(folder):
    with http_server(folder) as server:
        yield server


@pytest.fixture(scope="module")
def xrootd(folder):
    pytest.importorskip("XRootD.client")
    server = XrootdServer(folder)
    server.start()
    yield server
    server.stop()


@pytest.fixture(params=["http", "xrootd"])
def url(request):
    return request.getfixturevalue(request.param).url


@contextmanager
def refused_without_token(text):
    with pytest.raises(hc.InputError, match=text) as caught:
        yield
    error = caught.value
    assert TOKEN not in "".join(traceback.format_exception(error))
    while error:  # Also what a traceback hides.
        assert TOKEN not in repr(error)
        error = error.__cause__ or error.__context__


@pytest.mark.parametrize("pattern", ["a?.root", "**/a*.root", "sub/deep/a[3].root"])
def test_files_and_patterns_give_what_the_disk_gives(folder, url, pattern):
    if url.startswith("http"):
        pattern = pattern.replace("?", "[12]")
    events = hc.read(f"{url}/{pattern}{QUERY}")
    assert_same(events, hc.read(folder / pattern))
    assert TOKEN not in repr(dict(events.attrs))


def test_les_houches(folder, url):
    assert_same(hc.read_lhe(f"{url}/*.lhe.gz{QUERY}"), hc.read_lhe(folder / "h.lhe.gz"))


def test_webdav_and_a_server_without_ranges(folder, http):
    http.dav, http.ranges = True, False
    assert_same(hc.read(f"{http.url}/**/a*.root{QUERY}"), hc.read(folder / "**/a*.root"))
    assert http.requests == 3


@pytest.mark.parametrize("kind", ["TTree", "RNTuple", "Parquet"])
def test_only_the_needed_branches_are_fetched(folder, http, kind):
    events = hc.read(f"{http.url}/wide.{kind}{QUERY}", keep=["x7"])
    assert_same(events, hc.read(folder / f"wide.{kind}", keep=["x7"]))
    assert http.sent < 0.35 * (folder / f"wide.{kind}").stat().st_size


def test_a_stream_is_like_a_file(folder, http):
    content = (folder / "wide.TTree").read_bytes()
    (file,) = expand(f"{http.url}/wide.TTree{QUERY}")
    moves = st.tuples(st.none() | st.integers(0, len(content) + 9), st.integers(-1, 9000))

    @settings(derandomize=True, database=None, deadline=None, max_examples=15)
    @given(st.lists(moves, max_size=6))
    def check(moves):
        with file.open("rb") as remote, io.BytesIO(content) as local:
            for position, size in moves:
                if position is not None:
                    assert remote.seek(position) == local.seek(position)
                assert (remote.read(size), remote.tell()) == (local.read(size), local.tell())

    check()


@pytest.mark.parametrize("fault", [503, "breaks off", "other bytes"])
def test_a_fault_that_passes_costs_only_time(folder, http, fault):
    http.fault = lambda request: fault if request % 3 == 0 else None
    assert_same(hc.read(f"{http.url}/a1.root{QUERY}"), hc.read(folder / "a1.root"))


@pytest.mark.parametrize("name", ["d.root", "a2.root", "sub/deep/a%5B3%5D.root", "h.lhe.gz"])
def test_a_server_that_drops_out_at_any_time_gives_an_error(http, name):
    address = f"{http.url}/{name}{QUERY}"
    read = hc.read_lhe if "lhe" in name else hc.inspect
    read(address)
    needed = http.requests
    for last in range(0, needed, 1 + needed // 5):
        http.requests, http.fault = 0, lambda n, last=last: "breaks off" if n > last else None
        with refused_without_token("failed in 4 attempts"):
            read(address)
        assert http.requests == last + 4


def test_a_broken_download_is_not_kept(folder, http):
    http.ranges, http.fault = False, lambda request: "breaks off" if request == 1 else None
    assert_same(hc.read(f"{http.url}/a1.root{QUERY}"), hc.read(folder / "a1.root"))


def test_xrootd_stops_and_comes_back(folder, xrootd):
    address = f"{xrootd.url}/a1.root{QUERY}"
    chunks = pickle.loads(pickle.dumps(plan_chunks(address, chunk_size=30)))
    assert TOKEN not in repr(chunks) + repr(chunks[0].part)
    with expand(address)[0].open("rb") as stream:
        xrootd.stop()
        try:
            with refused_without_token("failed in 4 attempts"):
                chunks[1].load()
        finally:
            xrootd.start()
        assert stream.read() == (folder / "a1.root").read_bytes()
    assert_same(ak.concatenate([chunk.load() for chunk in chunks]), hc.read(folder / "a1.root"))


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("absent.root", "no such file"),
        ("absent*.root", "no file matches"),
        ("sub/", "a folder"),
        ("a1.root:Events", "with `tree`"),
    ],
)
def test_bad_addresses(url, path, cause):
    address = f"{url}/{path}{QUERY}"
    with refused_without_token(cause):
        hc.read(address)


def test_no_message_holds_a_secret(http, tmp_path):
    address = f"{http.url}/a1.root{QUERY}"
    login = http.url.replace("//", f"//me:{TOKEN}@")
    assert len(hc.read(f"{login}/a1.root")) == 50
    for cause, call in {
        "given twice": lambda: hc.read([address, f"{login}/sub/../a1.root"]),
        "is not valid": lambda: hc.read(login.replace(TOKEN, f"{TOKEN}%E2%82%AC") + "/a1.root"),
        "no branch": lambda: hc.read(address, cut="y > 0"),
        "no valid host": lambda: hc.read(login.replace(TOKEN, f"{TOKEN}/x") + "/a1.root"),
        "not as a Path": lambda: hc.read(Path(address)),
        "Only root://": lambda: hc.read(address.replace("http", "s3")),
        "one at a time": lambda: hc.inspect(address.replace("a1", "a*")),
        "only local files": lambda: hc.write(ak.zip({"x": [1.0]}), f"{login}/b.root{QUERY}"),
        "must be local": lambda: hc.read(address, layout=address),
        "does not let you": lambda: hc.read(f"{http.url}/a1.root"),
        "does not list": lambda: hc.read(f"{http.url}/absent/*.root{QUERY}"),
    }.items():
        with refused_without_token(cause):
            call()
    assert without_secrets(f"see {login}/a{QUERY} now") == f"see {http.url}/a now"


def test_a_query_may_choose_the_file(http):
    first, second = expand([f"{http.url}/get?file={n}&token={TOKEN}" for n in "ab"])
    assert str(first) != str(second)


def test_a_fit_on_the_command_line(folder, url, run, tmp_path):
    model = ["--luminosity", 100, "--couplings", "c", "--method", "grid", "--variables", "x"]
    data, signal = (f"{url}/{name}.root{QUERY}" for name in "ds")
    outputs = ["--json", "fit.json", "--save", "fit.npz"]
    (tmp_path / "fit.json").write_text("old")
    code, out, err = run("fit", data, "--signal", signal, *model, *outputs)
    assert (code, err) == (0, "")
    local = hc.fit(
        *(hc.read(folder / f"{name}.root") for name in "ds"),
        luminosity=100,
        couplings="c",
        method=hc.Grid(variables=["x"]),
    )
    saved = hc.load(tmp_path / "fit.npz")
    assert saved.errors["c"] == pytest.approx(local.errors["c"])
    texts = [out, (tmp_path / "fit.json").read_text(), saved.to_json(), *run("inspect", data)[1:]]
    assert f"{url}/s.root" in texts[1]
    assert TOKEN not in "".join(texts) + repr(hc.Source(signal))
