"""Blocks of events joined into columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.io.formats.lhe.events import Block

# The rows of `Block.particles`.
PARTICLE = {"id": "int64", "status": "int64", **dict.fromkeys(("px", "py", "pz", "e"), "float64")}


@dataclass(frozen=True)
class Table:
    """Events as written. Those of event i are the particles from offsets[i] to offsets[i + 1]."""

    weight: Floats
    offsets: Ints
    particles: dict[str, np.ndarray[Any, Any]]
    # A row for each name that was asked for.
    weights: Floats

    def lists(self, flat: ak.Array) -> ak.Array:
        """Values for each particle, as a list for each event."""
        layout = ak.contents.ListOffsetArray(ak.index.Index64(self.offsets), flat.layout)
        return ak.Array(layout, behavior=flat.behavior)


def joined(blocks: Sequence[Block], names: Sequence[str], keep: slice = slice(None)) -> Table:
    """The events `keep` of these blocks, counted from the first block's start."""
    weight = np.concatenate([block.weight for block in blocks])
    start, stop, _ = keep.indices(len(weight))
    offsets = np.concatenate([[0], *(block.counts for block in blocks)]).cumsum()[start : stop + 1]
    particles = {
        name: np.concatenate(
            [block.particles[row] for block in blocks], dtype=kind, casting="unsafe"
        )[offsets[0] : offsets[-1]]
        for row, (name, kind) in enumerate(PARTICLE.items())
    }
    weights, at = np.empty((len(names), len(weight))), 0
    for run in (run for block in blocks for run in block.runs):
        column = {name: position for position, name in enumerate(run.names)}
        weights[:, at : at + len(run.values)] = run.values.T[[column[name] for name in names]]
        at += len(run.values)
    return Table(weight[keep], offsets - offsets[0], particles, weights[:, keep])
