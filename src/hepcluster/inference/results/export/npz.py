"""Results on disk: NumPy arrays and a JSON header in a zip. See `docs/saved-results.md`."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hepcluster._support.files import PathLike, atomic_write
from hepcluster.binning.cells import Cells, GridCells, VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.sums import BinSums, columns_per_bin
from hepcluster.errors import InputError
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.inference.results.result import ADVISORY_FLAGS, NEEDED_FLAGS, FitResult, Record
from hepcluster.inference.results.views import View
from hepcluster.inference.search.minimise import Point, Solution
from hepcluster.polynomial.algebra import term_count

FORMAT, VERSION = "hepcluster-result", 1
_HEADER = "header.json"
_CHANNEL_ARRAYS = ("counts", "sums", "moments", "log_factors", "shifts", "shifted_by")
_MOST_BYTES = 2**34


def save(result: FitResult, path: PathLike) -> None:
    likelihood, solution = result._likelihood, result._solution
    arrays = {
        "minima": np.array([[*position, value] for position, value in solution.minima]),
        "covariance": solution.covariance,
    }
    for number, channel in enumerate(likelihood.channels):
        arrays |= {f"channel{number}/{name}": getattr(channel, name) for name in _CHANNEL_ARRAYS}
    views = []
    for number, view in enumerate(result._views):
        own = {
            "counts": view.counts,
            "signal": view.signal.table,
            "background": view.background.table,
        }
        if isinstance(cells := view.cells, VoronoiCells):
            own |= {"centres": cells.binning.centres, "metric": cells.binning.metric}
            views.append({"name": view.name, "kind": "cells", "axes": cells.binning.names})
        elif isinstance(cells, GridCells):
            own |= {f"edges{axis}": edges for axis, edges in enumerate(cells.edges)}
            views.append({"name": view.name, "kind": "grid", "axes": cells.names})
        arrays |= {f"bins{number}/{name}": array for name, array in own.items()}
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "couplings": likelihood.couplings,
        "constraints": likelihood.constraints,
        "channels": [
            {"name": c.name, "nuisances": c.nuisances, "bins": c.bins, "unbiased": c.unbiased}
            for c in likelihood.channels
        ],
        "bins": views,
        **asdict(result._record),
    }
    with (
        atomic_write(path, result._input_files()) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> FitResult:
    """Open a result that `FitResult.save` wrote."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: no such file. Check the name.")
    try:
        with zipfile.ZipFile(file) as archive:
            _expect(sum(member.file_size for member in archive.infolist()) < _MOST_BYTES, "size")
            header = json.loads(archive.read(_HEADER))
            _expect(header["format"] == FORMAT, "format")
            if (version := header["format_version"]) <= VERSION:
                _expect(version == VERSION and archive.testzip() is None, "contents")
                arrays = {
                    name.removesuffix(".npy"): np.load(archive.open(name), allow_pickle=False)
                    for name in archive.namelist()
                    if name != _HEADER
                }
                return _rebuilt(header, arrays)
    except _DAMAGE as error:
        raise InputError(
            f"{path}: this is not a saved hepcluster result, or it is damaged ({error}). Copy it "
            "again, or make it anew with result.save; the JSON summary cannot be loaded."
        ) from error
    raise InputError(
        f"{path}: it was saved in format version {version}, and this hepcluster reads up to "
        f"version {VERSION}. Upgrade hepcluster."
    )


_DAMAGE = (
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, MemoryError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


def _expect(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"unexpected {what}")


def _floats(arrays: Mapping[str, Any], name: str, *shape: int) -> Any:
    """The kernels trust shapes, so each is checked. -1 stands for any length."""
    array = np.array(arrays[name], dtype=np.float64, order="C")
    fits = all(wanted in (-1, length) for wanted, length in zip(shape, array.shape, strict=True))
    _expect(fits and (name in ("minima", "covariance") or np.isfinite(array).all()), name)
    return array


def _rebuilt(header: dict[str, Any], arrays: Mapping[str, Any]) -> FitResult:
    couplings = tuple(map(str, header["couplings"]))
    terms = term_count(len(couplings))
    channels = [
        _channel(entry, arrays, f"channel{number}/", couplings)
        for number, entry in enumerate(header["channels"])
    ]
    likelihood = Likelihood(channels, header["constraints"])
    size = len(likelihood.parameters)
    record = Record(**{name: header[name] for name in Record.__dataclass_fields__})
    _expect(record.flags.keys() >= {*NEEDED_FLAGS, *ADVISORY_FLAGS}, "flags")
    minima = tuple(
        Point(row[:-1], float(row[-1])) for row in _floats(arrays, "minima", -1, size + 1)
    )
    flags, (position, value) = record.flags, minima[0]
    _expect(
        not flags["converged"] or np.isclose(likelihood(position), value, 1e-9, 1e-6), "minimum"
    )
    covariance = _floats(arrays, "covariance", size, size)
    solution = Solution(minima, covariance, flags["converged"], flags["positive_covariance"], None)
    views = (_view(entry, arrays, f"bins{i}/", terms) for i, entry in enumerate(header["bins"]))
    return FitResult(likelihood, solution, record, tuple(views))


def _channel(
    entry: dict[str, Any], arrays: Mapping[str, Any], stem: str, couplings: tuple[str, ...]
) -> Channel:
    terms, nuisances = term_count(len(couplings)), tuple(entry["nuisances"])
    sums = _floats(arrays, f"{stem}sums", -1, -1, terms)
    groups, rows, _ = sums.shape
    moments = _floats(arrays, f"{stem}moments", groups, rows, -1)
    shifted_by = _floats(arrays, f"{stem}shifted_by", -1).astype(np.int64)
    _expect(moments.shape[2] in (0, terms * (terms + 1) // 2), "moments")
    _expect(((shifted_by >= 0) & (shifted_by < len(nuisances))).all(), "shifts")
    _expect(0 <= entry["bins"] <= rows, "bins")
    return Channel(
        name=str(entry["name"]),
        couplings=couplings,
        nuisances=nuisances,
        counts=_floats(arrays, f"{stem}counts", rows),
        bins=int(entry["bins"]),
        sums=sums,
        moments=moments,
        log_factors=_floats(arrays, f"{stem}log_factors", groups, len(nuisances)),
        shifts=_floats(arrays, f"{stem}shifts", len(shifted_by), 2, groups, rows, terms),
        shifted_by=shifted_by,
        unbiased=bool(entry["unbiased"]),
    )


def _view(entry: dict[str, Any], arrays: Mapping[str, Any], stem: str, terms: int) -> View:
    axes = tuple(entry["axes"])
    cells: Cells
    if entry["kind"] == "grid":
        cells = GridCells(
            tuple(_floats(arrays, f"{stem}edges{i}", -1) for i in range(len(axes))), axes
        )
    else:
        centres, metric = arrays[f"{stem}centres"], arrays[f"{stem}metric"]
        cells = VoronoiCells(ClusterBinning(centres, metric, names=axes))
    signal, background = (
        BinSums(_floats(arrays, stem + name, cells.size, columns_per_bin(terms)), terms)
        for name in ("signal", "background")
    )
    counts = _floats(arrays, f"{stem}counts", cells.size)
    return View(str(entry["name"]), cells, counts, signal, background)
