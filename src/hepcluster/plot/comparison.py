"""Data against the prediction in one variable."""

from collections.abc import Iterable, Sequence

import numpy as np
from hist.intervals import poisson_interval
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats
from hepcluster.inference.inputs.categories import Luminosity
from hepcluster.inference.inputs.couplings import LinearMap
from hepcluster.inference.inputs.processes import Processes
from hepcluster.inference.inputs.samples import Events
from hepcluster.plot import stack, style
from hepcluster.plot.arguments import flattened
from hepcluster.plot.prediction import (
    Point,
    Prediction,
    Setting,
    Variable,
    Yield,
    predict,
    setting_of,
)

_RATIO_SHARE = 0.24
_MOST_IN_TWO_COLUMNS = 6
_ALTERNATIVES = (style.VERMILION, style.BLUE, style.PURPLE, style.GREEN)


def distribution(
    data: Events,
    signal: Processes,
    variable: Variable,
    *,
    background: Processes | None = None,
    luminosity: Luminosity,
    categories: str | Iterable[str] | None = None,
    at: Point | None = None,
    compare: Point | Sequence[Point] = (),
    parametrisation: LinearMap | None = None,
    bins: int | ArrayLike | None = None,
    xlabel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data over the stacked processes, above a panel with their ratio.

    Error bars are Garwood's 68% Poisson intervals, and the hatched band is the simulation's
    statistical error. The prediction has no systematic shifts, fitted or not.

    Args:
        data, signal, background, luminosity: as for `hc.fit`. Each named process is a layer: the
            signals above the backgrounds, and the first of each on top.
        categories: as for `hc.fit`; needed if `luminosity` goes by one of them. They are added up.
        variable: a field, such as "cos_theta_w" or "lepton.pt", or a function of the events.
        at: the couplings that the simulation is reweighted to, or a result for its fitted ones
            with those that it fixed. The default is 0.
        compare: further such points, each drawn as a line.
        parametrisation: as for `hc.fit`, for points that are given by their couplings.
        bins: their number, or their edges. The outer bins take in what lies beyond them.
        xlabel: in matplotlib's notation. The default is the field's name.
        ax: the axes to draw on, which are returned. The ratio panel takes their lowest part, and
            becomes the last of the figure's axes.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files().values()
        >>> data, signal, background = (hc.Source(file, diagrams="cc03") for file in files)
        >>> setup = {"background": background, "luminosity": 50.23}
        >>> other = {"delta_g1z": 1}
        >>> ax = hc.plot.distribution(data, signal, "cos_theta_w", **setup, compare=other)
        >>> ratio = ax.figure.axes[-1]
        >>> ratio.get_ylabel()
        'Data / pred.'
    """
    points: list[Point] = flattened([compare])
    setting, *others = (setting_of(point, parametrisation) for point in (at, *points))
    edges, counts, (nominal, *compared) = predict(
        data,
        signal,
        background,
        variable,
        luminosity=luminosity,
        categories=categories,
        settings=[setting, *others],
        bins=bins,
    )
    below, above = (_added(part.values(), edges) for part in (nominal.background, nominal.signal))
    total, error = below.values + above.values, np.sqrt(below.variances + above.variances)
    alternatives = [
        _added([*x.signal.values(), *x.background.values()], edges).values for x in compared
    ]

    ax = style.axes_for(ax, (5.8, 5.4))
    ratio = _panel_below(ax)
    # An unnamed signal stands under the point that it is drawn at. Otherwise the title says it.
    unnamed = list(nominal.signal) == ["signal"]
    _draw_prediction(ax, edges, nominal, _named(setting) if unnamed else None)
    # A bin that expects nothing has no ratio.
    inverse = np.divide(1.0, total, out=np.full(len(total), np.nan), where=total > 0)
    for panel, scale in ((ax, np.ones(len(total))), (ratio, inverse)):
        _draw_band(panel, edges, total * scale, error * scale)
        for number, (other, values) in enumerate(zip(others, alternatives, strict=True)):
            panel.stairs(
                values * scale,
                edges,
                baseline=None,
                color=_ALTERNATIVES[number % len(_ALTERNATIVES)],
                linestyle=style.dashes(number + 1),
                linewidth=1.8,
                label=_named(other),
            )
        stack.draw_data(panel, edges, counts.values, scale)

    columns = 3 if len(nominal.signal) + len(nominal.background) > _MOST_IN_TWO_COLUMNS else 2
    highest = np.max([poisson_interval(counts.values)[1], total, *alternatives])
    style.headroom(ax, highest, columns)
    ax.set_ylim(bottom=min(0.0, np.min([total, *alternatives])))
    ax.set_xlim(edges[0], edges[-1])
    style.legend(ax, "upper left", columns=columns)
    if not unnamed:
        ax.set_title(_named(setting), loc="left", fontsize="small")
    style.label_axes(ax, y="Events / bin")
    _frame_ratio(ratio, np.array([counts.values, *alternatives]) * inverse)
    named = style.axis_label(variable) if isinstance(variable, str) else ""
    style.label_axes(ratio, named if xlabel is None else xlabel)
    if counts.beyond or below.beyond or above.beyond:
        ax.set_title("The outer bins include the overflow", loc="right", fontsize="small")
    return ax


def _added(parts: Iterable[Yield], edges: Floats) -> Yield:
    values, variances, beyond = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1), 0
    for part in parts:
        values, variances = values + part.values, variances + part.variances
        beyond += part.beyond
    return Yield(values, variances, beyond)


def _draw_prediction(ax: Axes, edges: Floats, prediction: Prediction, signal: str | None) -> None:
    """`signal` is a label in place of the signal's name."""
    layers = [
        stack.Layer(role, (role == "signal" and signal) or stack.process_label(name), part.values)
        for role, processes in prediction._asdict().items()
        for name, part in processes.items()
    ]
    stack.draw_stack(ax, edges, layers)


def _named(setting: Setting) -> str:
    values = {**dict(zip(setting.model.fitted, setting.values, strict=True)), **setting.model.fixed}
    parts = [f"{style.symbol(name)} = {_rounded(x)}" for name, x in values.items() if x]
    if len(parts) > 3:
        return f"{len(parts)} couplings differ from 0"
    return ", ".join(parts) or "Standard Model"


def _rounded(value: float) -> str:
    return Formatter.fix_minus(f"{value:.2g}" if abs(value) < 1 else f"{value:.3g}")


def _panel_below(ax: Axes) -> Axes:
    """Give the lowest part of the axes' place to new ones, which share their x axis."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        left, bottom, width, height = ax.get_position().bounds
        split = _RATIO_SHARE * height
        ax.set_position((left, bottom + split, width, height - split))
        panel = figure.add_axes((left, bottom, width, 0.9 * split), sharex=ax)
    else:
        grid = place.subgridspec(2, 1, height_ratios=[1 - _RATIO_SHARE, _RATIO_SHARE], hspace=0.04)
        ax.set_subplotspec(grid[0])
        panel = figure.add_subplot(grid[1], sharex=ax)
    ax.tick_params(labelbottom=False)
    return style.axes_for(panel)


def _draw_band(ax: Axes, edges: Floats, centre: Floats, error: Floats) -> None:
    low, high = (np.repeat(centre + side * error, 2) for side in (-1, 1))
    ax.fill_between(
        np.repeat(edges, 2)[1:-1],
        low,
        high,
        facecolor="none",
        edgecolor=style.GREY,
        hatch="//////",
        linewidth=0,
        label="Simulation's error",
    )


def _frame_ratio(ax: Axes, ratios: Floats) -> None:
    """Every point and line stays in view."""
    reach = max(0.15, 1.25 * np.abs(ratios[np.isfinite(ratios)] - 1).max(initial=0.0))
    ax.set_ylim(max(ratios[np.isfinite(ratios)].min(initial=0.0), 1 - reach), 1 + reach)
    ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="upper"))
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.set_ylabel("Data / pred.")
