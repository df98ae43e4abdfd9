"""What the paper's figures share: a grid of lettered panels, and histograms."""

from itertools import product
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hepcluster._support.arrays import Floats
from hepcluster._support.formatting import decimals_for
from hepcluster.inference.results.estimates import Estimate

# In inches. A fixed layout draws several times faster than one that matplotlib has to find.
_CELL, _CORNER, _PANEL, _TITLE = (5.3, 4.3), (0.85, 0.65), (4.25, 3.25), 0.4


def grid(title: str, rows: int, columns: int, lettered: bool = True) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    width, height = _CELL[0] * columns, _CELL[1] * rows + _TITLE
    figure = Figure(figsize=(width, height))
    figure.suptitle(title, y=1 - 0.1 / height, fontsize="x-large")
    panels = []
    for row, column in product(reversed(range(rows)), range(columns)):
        x, y = _CELL[0] * column + _CORNER[0], _CELL[1] * row + _CORNER[1]
        ax = figure.add_axes((x / width, y / height, _PANEL[0] / width, _PANEL[1] / height))
        ax.tick_params(direction="in", top=True, right=True)
        panels.append(ax)
    for letter, ax in zip(ascii_lowercase * lettered, panels, strict=False):
        ax.set_title(f"({letter})", loc="left")
    return figure, panels


def legend_instead(ax: Axes, of: Axes) -> None:
    """Give a spare panel to the legend of another."""
    ax.set_axis_off()
    ax.set_title("", loc="left")
    ax.legend(*of.get_legend_handles_labels(), loc="center", frameon=False)


def counts(values: Floats, edges: Floats) -> Floats:
    """The outer bins take in what lies beyond."""
    return np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0].astype(np.float64)


def draw_points(ax: Axes, heights: Floats, edges: Floats, **options: Any) -> None:
    """Counts with their Poisson errors."""
    filled, centres = heights > 0, (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres[filled], heights[filled], np.sqrt(heights[filled]), fmt="o", **options)


def typeset(estimate: Estimate, digits: int | None = None) -> str:
    """By default with two digits of the error."""
    digits = digits or max(decimals_for(estimate.error) - 1, 0)
    return rf"${estimate.value:z.{digits}f} \pm {estimate.error:.{digits}f}$"
