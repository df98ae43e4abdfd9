"""Figures 1, 2 and 11: the fits of thousands of muon events."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hepcluster.inference.results.estimates import Estimate
from hepcluster.inference.results.result import FitResult
from hepcluster.paper.figures.panels import grid, typeset
from hepcluster.paper.large_samples import Deviations
from hepcluster.paper.programme import Measurements
from hepcluster.paper.published import LAMBDA_G1, MEGA_BINS
from hepcluster.plot import contours, style

_SYMBOLS = [style.symbol(name) for name in LAMBDA_G1]


def deviations(made: Measurements, true_lambdas: Sequence[float]) -> Figure:
    """For each sample and coupling: the deviation of one step, then the line where it vanishes."""
    title = "One step of the iteration: the estimate minus the expansion point"
    figure, panels = grid(title, 2, 2 * len(true_lambdas))
    remaining = iter(panels)
    for value in true_lambdas:
        found, events = made.deviations[value], len(made.samples.muons[value].measured)
        for index in range(len(LAMBDA_G1)):
            surface, line = next(remaining), next(remaining)
            _surface(surface, found, index)
            _zero_line(line, found, index)
            for ax in (surface, line):
                ax.set_title(f"{events} muon events, {_SYMBOLS[0]} = ${value:g}$", loc="right")
                ax.locator_params(nbins=4)
                style.label_axes(ax, *(f"expansion point {symbol}" for symbol in _SYMBOLS))
    return figure


def _surface(ax: Axes, found: Deviations, index: int) -> None:
    heights = found.surfaces[index].T
    levels = np.linspace(-1, 1, 17) * np.ceil(2.5 * np.nanmax(np.abs(heights))) / 2.5
    filled = ax.contourf(found.x, found.y, heights, levels, cmap="RdBu_r")
    ax.contour(found.x, found.y, heights, [0], colors="black", linewidths=1)
    ax.figure.colorbar(filled, ax=ax, pad=0.03, label=f"deviation of {_SYMBOLS[index]}")


def _zero_line(ax: Axes, found: Deviations, index: int) -> None:
    for which, colour, line in ((index, style.BLUE, "-"), (1 - index, style.GREY, ":")):
        ax.contour(found.x, found.y, found.surfaces[which].T, [0], colors=colour, linestyles=line)
        style.key(ax, f"Zero in {_SYMBOLS[which]}", color=colour, linestyle=line)
    end = "Settled" if found.settled.valid else "Last step (not valid)"
    ax.plot(*found.settled.values.values(), "*", color=style.VERMILION, markersize=14, label=end)
    ax.plot(*found.truth, "+", color="black", markersize=12, label="Truth")
    ax.legend(loc="upper left", fontsize="small", edgecolor="none")


def mega_bins(made: Measurements) -> Figure:
    events = len(made.samples.muons[0.0].measured)
    figure, panels = grid(f"Confidence regions from {events} muon events", 1, 3)
    labels = (f"Iterative, {MEGA_BINS} bins", f"{MEGA_BINS} mega-bins", "Unbinned, perfect")
    for ax, result, label in zip(panels, made.mega_bins, labels, strict=True):
        if result.valid:
            contours(result, labels=label, ax=ax)
            ax.set_title(_estimates(result), loc="right", fontsize=9.5)
        else:
            ax.set_title(f"{label}: the fit is not valid", loc="right")
    limits = np.array([ax.axis() for ax in panels if ax.has_data()] or [panels[0].axis()])
    low, high = limits.min(axis=0), limits.max(axis=0)
    for ax in panels:
        ax.axis((low[0], high[1], low[2], high[3]))
        ax.locator_params(nbins=5)
    return figure


def _estimates(result: FitResult) -> str:
    return ",  ".join(
        f"{style.symbol(name)} = {typeset(Estimate(value, result.errors[name]))}"
        for name, value in result.values.items()
    )
