"""Processes on top of each other, and the data on them."""

from collections.abc import Sequence
from typing import NamedTuple

import mplhep
import numpy as np
from hist.intervals import poisson_interval
from matplotlib.axes import Axes

from hepcluster._support.arrays import Floats
from hepcluster.plot import style

_COLOURS = {
    "signal": (style.SKY, "#BFE3F7", "#3F8FBF", "#A6A6E0", "#7FD4D4"),
    "background": (style.ORANGE, "#7FCEB9", "#F0E442", "#E5BCD3", "#BBBBBB", "#B5835A"),
}
# Once the colours are used up, they come again under these.
_HATCHES = (None, "..", "xx", "oo")
_UNNAMED = {"signal": "Signal", "background": "Background"}


class Layer(NamedTuple):
    """One process: "signal" or "background", its escaped label, and its events in each bin."""

    role: str
    label: str
    values: Floats


def process_label(name: str) -> str:
    return _UNNAMED.get(name) or style.escaped(name)


def draw_stack(ax: Axes, edges: Floats, layers: Sequence[Layer]) -> None:
    """Signals above backgrounds, and the first of each on top."""
    from_top = []
    for role, colours in _COLOURS.items():
        for number, layer in enumerate(layer for layer in layers if layer.role == role):
            rounds, place = divmod(number, len(colours))
            hatch = _HATCHES[rounds % len(_HATCHES)]
            from_top.append((layer.values, layer.label, colours[place], hatch))
    heights, labels, faces, hatches = map(list, zip(*from_top[::-1], strict=True))
    look = {"label": labels, "facecolor": faces, "hatch": hatches, "edgecolor": "white"}
    mplhep.histplot(heights, edges, stack=True, histtype="fill", linewidth=0, ax=ax, **look)


def draw_data(ax: Axes, edges: Floats, counts: Floats, scale: Floats | float = 1.0) -> None:
    """With Garwood's 68% Poisson intervals."""
    bars = np.abs(poisson_interval(counts) - counts) * scale
    centres = (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres, counts * scale, bars, fmt="o", color="black", ms=4, lw=1.2, label="Data")


def draw_processes(ax: Axes, edges: Floats, layers: Sequence[Layer], counts: Floats) -> None:
    """The data over the stacked processes, with a legend above them."""
    draw_stack(ax, edges, layers)
    draw_data(ax, edges, counts)
    total = np.sum([layer.values for layer in layers], axis=0)
    style.headroom(ax, np.max([poisson_interval(counts)[1], total]), 3)
    ax.set_ylim(bottom=min(0.0, total.min()))
    style.legend(ax, "upper left", columns=3)
