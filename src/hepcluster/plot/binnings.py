"""The bins of a fit: grids, cluster cells, and how the iteration moved its grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import hist
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import require_known
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram
from hepcluster.errors import InputError
from hepcluster.inference.inputs.couplings import names_of
from hepcluster.inference.results.result import FitResult
from hepcluster.inference.results.views import Contents
from hepcluster.plot import style
from hepcluster.plot.arguments import one_result
from hepcluster.plot.stack import Layer, draw_processes, process_label
from hepcluster.polynomial.records import PAIR

_CONTENTS = {
    "data": "Data events",
    "signal": "Expected signal",
    "background": "Expected background",
}
_STACKED = "processes"
# An outer bin is shown at most this many times as wide as the widest inner one.
_OUTER_WIDTH = 1.5
_MOST_WITH_BORDERS = 50
# Cells are exact out to about this many times the size of the view.
_GUARD_DISTANCE = 100.0


class Chosen(NamedTuple):
    """A binning to draw, its title, and what it holds. `processes` are to be stacked below it."""

    binning: object
    heading: str
    quantity: str
    processes: Sequence[Layer] = ()


def bins(
    source: "FitResult | Histogram",
    *,
    category: str | None = None,
    variables: str | Sequence[str] | None = None,
    content: str = "data",
    ax: Axes | None = None,
) -> Axes:
    """The grid of an "iterative" or "grid" fit, coloured by its contents.

    Further axes are summed over, and a grid with one axis is drawn as a histogram. Outer bins
    that reach far into the tails are cut short.

    Args:
        source: a result, or one of the histograms of its `binnings` or `contents`.
        category: a key of the result's `binnings`. The default is the first.
        variables: the axes along x and y, by name. The default is the first two.
        content: of a result: "data", or at the fitted couplings "signal", "background" or the
            name of a process. "processes" stacks them all below the data, along one variable.
        ax: the axes to draw on, which are returned. The default is a new figure.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> angles = hc.Grid(variables=["cos_theta_w", "cos_theta_l"], bins=[6, 4])
        >>> result = hc.expected(signal, luminosity=50, couplings="delta_g1z", method=angles)
        >>> ax = hc.plot.bins(result, category="mu, 183 GeV", content="signal")
    """
    grid, heading, quantity, processes = _chosen(source, category, content)
    if not isinstance(grid, hist.Hist):
        raise InputError(
            f"bins draws a grid, not a {type(grid).__name__}. For clusters, use hc.plot.cells."
        )
    names = [axis.name or f"x{number}" for number, axis in enumerate(grid.axes, 1)]
    shown = _positions(names, variables, bool(processes))
    others = tuple(axis for axis in range(len(names)) if axis not in shown)
    values = grid.values().sum(axis=others).transpose(np.argsort(shown))
    edges = [np.asarray(grid.axes[axis].edges) for axis in shown]

    ax = style.axes_for(ax)
    if processes:
        layers = [layer._replace(values=layer.values.sum(axis=others)) for layer in processes]
        # The data's points stand in the middle of what is seen of the outer bins.
        draw_processes(ax, np.clip(edges[0], *_view(edges[0])), layers, values)
        style.label_axes(ax, _variable(names[shown[0]]), quantity)
    elif len(shown) == 1:
        ax.stairs(values, edges[0], fill=True, color=style.SKY)
        ax.vlines(edges[0][1:-1], 0, np.minimum(values[1:], values[:-1]), color="white", lw=0.8)
        style.label_axes(ax, _variable(names[shown[0]]), quantity)
    else:
        x, y = edges
        mesh = ax.pcolormesh(x, y, values.T, cmap=style.COLOUR_MAP)
        if max(values.shape) <= _MOST_WITH_BORDERS:
            ax.vlines(x, y[0], y[-1], color="white", linewidth=0.4)
            ax.hlines(y, x[0], x[-1], color="white", linewidth=0.4)
        _colour_bar(ax, mesh, values, quantity)
        ax.set_ylim(*_view(edges[1]))
        style.label_axes(ax, *(_variable(names[axis]) for axis in shown))
    ax.set_xlim(*_view(edges[0]))
    ax.set_title(heading, loc="left")
    return ax


def cells(
    source: FitResult | ClusterBinning,
    *,
    category: str | None = None,
    variables: Sequence[str] | None = None,
    content: str = "signal",
    ax: Axes | None = None,
) -> Axes:
    """The centres of cluster cells in two of their coordinates, coloured by the cells' contents.

    Cells in two dimensions are drawn with their borders. In more, their projections overlap, so
    only the centres are shown. With `content="processes"` each cell is one bin of a stacked
    histogram, in the order of their centres along one variable.

    Args:
        source: a result of a cluster or K-means method, or a `ClusterBinning`.
        category, variables, content, ax: as for `bins`.

    Examples:
        >>> import hepcluster as hc
        >>> binning = hc.ClusterBinning([[0, 0], [1, 0], [0, 2]], names=["x", "y"])
        >>> ax = hc.plot.cells(binning.fill([0.1, 0.2, 0.9], [0.0, 0.3, 0.1]))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('x', 'y')
    """
    binning, heading, quantity, processes = _chosen(source, category, content)
    if not isinstance(binning, ClusterBinning):
        raise InputError(
            f"cells draws clusters, not a {type(binning).__name__}. For a grid, use hc.plot.bins."
        )
    shown = _positions(binning.names, variables, bool(processes))
    centres, values = binning.centres[:, shown], binning.values()

    ax = style.axes_for(ax)
    labels = [_variable(binning.names[axis]) for axis in shown]
    ax.set_title(heading, loc="left")
    if processes:
        order, edges = np.argsort(centres[:, 0]), np.arange(0.5, len(values) + 1, dtype=float)
        layers = [layer._replace(values=layer.values[order]) for layer in processes]
        draw_processes(ax, edges, layers, values[order])
        ax.set_xlim(edges[0], edges[-1])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        style.label_axes(ax, f"Cell, ordered by {labels[0]}", quantity)
        return ax
    if len(shown) == 1:
        ax.plot(centres[:, 0], values, "o", color=style.BLUE, markersize=4)
        style.label_axes(ax, labels[0], quantity)
        return ax
    margin = 0.06 * np.where(np.ptp(centres, axis=0) > 0, np.ptp(centres, axis=0), 1.0)
    low, high = centres.min(axis=0) - margin, centres.max(axis=0) + margin
    x, y = centres.T
    coloured: ScalarMappable
    if len(binning.names) == 2 and _is_definite(binning.metric):
        polygons = _polygons(centres, binning.metric[np.ix_(shown, shown)], high - low)
        # Of centres that coincide, the first holds the events, so it is drawn last.
        coloured = patches = PolyCollection(
            polygons[::-1], array=values[::-1], cmap=style.COLOUR_MAP, ec="white", lw=0.4
        )
        ax.add_collection(patches, autolim=False)
        ax.scatter(x, y, s=7, color="white", edgecolors="black", linewidths=0.4)
    else:
        coloured = ax.scatter(
            x, y, c=values, s=26, cmap=style.COLOUR_MAP, edgecolors="black", linewidths=0.3
        )
    _colour_bar(ax, coloured, values, quantity)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.locator_params(nbins=6)
    style.label_axes(ax, *labels)
    return ax


def iteration(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """The iterative method's first expansion point (step 0), then its estimate at each step.

    The last has the fit's errors, to judge the steps by. A fit that did not settle is drawn too.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files().values()
        >>> data, signal, background = (hc.Source(file, diagrams="cc03") for file in files)
        >>> setup = {"background": background, "luminosity": 50.23}
        >>> method = hc.Iterative(around={"lambda_gamma": 1})
        >>> result = hc.fit(data, signal, **setup, couplings="lambda_gamma", method=method)
        >>> ax = hc.plot.iteration(result)
    """
    if not one_result(result, "iteration").history:
        raise InputError(
            f'A result of {result.method!r} has no steps. Fit one data set with method="iterative".'
        )
    ax = style.axes_for(ax)
    size, last = len(result.couplings), len(result.history) - 1
    for number, name in enumerate(result.couplings):
        path = [point[name] for point in result.history]
        steps = np.arange(last + 1) + 0.04 * (number - (size - 1) / 2)
        colour = style.colour(number)
        ax.plot(steps, path, color=colour, marker=style.marker(number), label=style.symbol(name))
        ax.errorbar(steps[-1], path[-1], result.errors[name], color=colour, capsize=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.tick_params(axis="x", which="minor", bottom=False, top=False)
    if not result.valid:
        ax.set_title("Not settled" if not result.flags["settled"] else "Not valid", loc="left")
    style.label_axes(ax, "Step", "Estimate")
    style.legend(ax)
    return ax


def _chosen(source: Any, category: str | None, content: str) -> Chosen:
    if not isinstance(source, FitResult):
        require_known(content, Contents._fields, "content")
        if category is not None:
            raise InputError("category picks among the bins of a result. Leave it out here.")
        return Chosen(source, "", "Content")
    if not source.binnings:
        raise InputError(f"A result of {source.method!r} has no bins.")
    if content != "data":
        source._require_minimum(f"expected {content}")
    contents = source.contents()
    name = (
        next(iter(contents)) if category is None else require_known(category, contents, "category")
    )
    heading = "" if name == "all" else style.escaped(name)
    if content in Contents._fields:
        return Chosen(getattr(contents[name], content), heading, _CONTENTS[content])
    processes = source.processes()[name]
    if content == _STACKED:
        (view,) = (view for view in source._views if view.name == name)
        layers = [Layer(role, process_label(n), processes[n].values()) for role, n in view.sums]
        return Chosen(contents[name].data, heading, "Events", layers)
    require_known(content, dict.fromkeys([*Contents._fields, _STACKED, *processes]), "content")
    return Chosen(processes[content], heading, f"Expected {style.escaped(content)}")


def _positions(
    names: Sequence[str], wanted: str | Sequence[str] | None, stacked: bool
) -> list[int]:
    most, spelled = (1, "one") if stacked else (2, "one or two")
    chosen = names[:most] if wanted is None else names_of(wanted, "variables")
    if not 1 <= len(chosen) <= most:
        raise InputError(f"variables must name {spelled} of {', '.join(names)}.")
    return [names.index(require_known(name, names, "variable")) for name in chosen]


def _variable(name: str) -> str:
    """Optimal variables bear the names of their terms, and must not be taken for couplings."""
    if len(name) == 2 and name[0] in "uz" and name[1] in "123456789":
        return f"${name[0]}_{name[1]}$"
    factors = name.split(PAIR)
    if all(factor in style.COUPLINGS for factor in factors):
        return f"Optimal variable of {' '.join(map(style.symbol, factors))}"
    return style.axis_label(name)


def _view(edges: Floats) -> tuple[float, float]:
    reach = _OUTER_WIDTH * np.diff(edges[1:-1]).max() if len(edges) > 3 else np.inf
    return max(edges[0], edges[1] - reach), min(edges[-1], edges[-2] + reach)


def _colour_bar(ax: Axes, coloured: ScalarMappable, values: Floats, quantity: str) -> None:
    coloured.set_clim(min(0.0, values.min()), values.max() if values.max() > 0 else 1.0)
    ticks = MaxNLocator(6, integer=not (values % 1).any())
    ax.figure.colorbar(coloured, ax=ax, label=quantity, ticks=ticks, pad=0.02)


def _is_definite(metric: Floats) -> bool:
    return bool(metric[0, 1] ** 2 < (1 - 1e-8) * metric[0, 0] * metric[1, 1])


def _polygons(centres: Floats, metric: Floats, extent: Floats) -> list[Floats]:
    """The Voronoi cells of centres in a plane. Four distant points close the outer ones."""
    from scipy.spatial import Voronoi

    root, middle = np.linalg.cholesky(metric), centres.mean(axis=0)
    size = np.linalg.norm(extent[:, None] * root)
    guards = _GUARD_DISTANCE * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    diagram = Voronoi(np.vstack([(centres - middle) @ root / size, guards]))
    corners = size * diagram.vertices @ np.linalg.inv(root) + middle
    return [corners[diagram.regions[region]] for region in diagram.point_region[: len(centres)]]
