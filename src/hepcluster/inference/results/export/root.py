"""The contents of bins as ROOT histograms."""

from collections.abc import Mapping

import numpy as np
import uproot

from hepcluster._support.files import PathLike, atomic_write
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram, cell_axis, weighted_hist
from hepcluster.errors import InputError
from hepcluster.inference.results.estimates import Estimates
from hepcluster.inference.results.export.names import identifiers


def write(result: Estimates, path: PathLike, couplings: Mapping[str, float]) -> None:
    contents, processes = result.contents(**couplings), result.processes(**couplings)
    if not contents:
        raise InputError("An unbinned fit has no bins to write.")
    with (
        atomic_write(path, result._input_files()) as partial,
        uproot.recreate(partial.open("w+b")) as file,
    ):
        for folder, (label, parts) in zip(identifiers(contents), contents.items(), strict=True):
            histograms = parts._asdict()
            if (own := processes[label]).keys() - histograms.keys():
                names = (f"processes/{name}" for name in identifiers(own))
                histograms |= dict(zip(names, own.values(), strict=True))
            for name, part in histograms.items():
                file[f"{folder}/{name}"] = _writable(part)


def _writable(part: "ClusterBinning | Histogram") -> Histogram:
    if isinstance(part, ClusterBinning):
        return part.to_hist()
    if part.ndim <= 3:
        return part
    values, variances = np.ravel(part.values()), np.ravel(part.variances())
    return weighted_hist([cell_axis(len(values))], values, variances)
