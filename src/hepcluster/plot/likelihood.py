"""The likelihood of results: confidence regions and scans."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.inference.results.report import FAR_MINIMUM, LEVELS
from hepcluster.inference.search import profile
from hepcluster.plot import style
from hepcluster.plot.arguments import (
    Entry,
    Labels,
    Results,
    entries_of,
    levels_of,
    origin_label,
    shared_couplings,
)

_SCAN_POINTS = 81
_RESULT = "result-"


def contours(
    *results: Results,
    couplings: str | Iterable[str] | None = None,
    labels: Labels = None,
    levels: float | Iterable[float] = LEVELS,
    ax: Axes | None = None,
) -> Axes:
    """Joint confidence regions of two couplings, with every minimum and the Standard Model.

    Other couplings and systematic errors are profiled. With one coupling, this draws its `scan`.

    Args:
        results: of `hc.fit`, `hc.expected`, `hc.load`, `hc.combine_results` or
            `hc.feldman_cousins`; each an argument, or in one list.
        couplings: those along x and y. The default is the first two that all results fit.
        labels: one for each result, shown as written. The default is its method.
        levels: the confidence levels.
        ax: the axes to draw on, which are returned. The default is a new figure.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> couplings = ["lambda_gamma", "delta_g1z"]
        >>> result = hc.expected(signal, luminosity=50, couplings=couplings, method="grid")
        >>> ax = hc.plot.contours(result, labels="50/pb", levels=0.9)
        >>> ax.figure.savefig("contours.png")
    """
    entries, chosen = entries_of(results, labels, "contours"), levels_of(levels)
    names = shared_couplings(entries, couplings)
    if couplings is not None and len(names) not in (1, 2):
        raise InputError(f"couplings must name the two along x and y, not {len(names)}.")
    if len(names) == 1:
        return _scan(entries, names[0], chosen, ax)
    x, y = names[:2]
    regions = [_outlines(entry, x, y, chosen) for entry in entries]

    ax = style.axes_for(ax, (5.4, 4.8))
    in_view = [np.zeros((1, 2))]
    if np.isfinite(ax.dataLim.get_points()).all():  # What the axes hold already stays in view.
        in_view.append(ax.dataLim.get_points().copy())
    for number, (entry, by_level) in enumerate(zip(entries, regions, strict=True), _drawn(ax)):
        colour, shape = style.colour(number), style.marker(number)
        for rank, outlines in enumerate(by_level):
            _draw_region(ax, outlines, colour, style.dashes(rank), 0.2 / len(entries))
            in_view += outlines
        for rank, (values, height) in enumerate(entry.result.minima):
            face = "white" if rank else colour
            ax.plot(values[x], values[y], shape, color=colour, markerfacecolor=face, zorder=3)
            in_view += [np.array([[values[x], values[y]]])] * (height < FAR_MINIMUM)
        ax.plot([], [], color=colour, marker=shape, label=entry.label, gid=f"{_RESULT}{number}")
    origin = origin_label(entry.result for entry in entries)
    ax.plot(0, 0, "*", color="black", markersize=11, label=style.once(ax, origin), zorder=2.5)
    shown = np.vstack(in_view)
    local = [[at[x], at[y]] for entry in entries for at, _ in entry.result.minima[1:]]
    if any(np.array_equal(np.clip(at, shown.min(axis=0), shown.max(axis=0)), at) for at in local):
        style.key(ax, "Local minimum", color=style.GREY, marker="o", mfc="white", linestyle="none")
    for rank, level in enumerate(chosen):
        style.key(ax, f"{style.percent(level)} CL", color=style.GREY, linestyle=style.dashes(rank))
    _frame(ax, shown)
    style.label_axes(ax, style.axis_label(x), style.axis_label(y))
    return ax


def _drawn(ax: Axes) -> int:
    """How many results earlier calls have drawn, so that new ones get other colours."""
    return sum((line.get_gid() or "").startswith(_RESULT) for line in ax.lines)


def _outlines(entry: Entry, x: str, y: str, levels: Sequence[float]) -> list[list[Floats]]:
    if entry.construction is not None:
        order = [list(entry.construction.points).index(name) for name in (x, y)]
        return [[line[:, order] for line in entry.construction.region(cl)] for cl in levels]
    heights = [profile.threshold(cl, 2) for cl in levels]
    surface = entry.result._surface(x, y, heights[-1])
    return [profile.outlines(*surface, height) for height in heights]


def _draw_region(ax: Axes, outlines: list[Floats], colour: str, line: str, alpha: float) -> None:
    for outline in outlines:
        ax.plot(*outline.T, color=colour, linestyle=line, linewidth=1.8)
    # An outline that runs off the grid has no inside. Holes run the other way, and stay empty.
    if outlines and all(np.array_equal(outline[0], outline[-1]) for outline in outlines):
        path = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
        ax.add_artist(PathPatch(path, facecolor=colour, alpha=alpha, linewidth=0))


def _frame(ax: Axes, points: Floats) -> None:
    """Show these points, with room for the legend above them."""
    low, high = points.min(axis=0), points.max(axis=0)
    span = np.where(high > low, high - low, 1.0)
    rows = (len(ax.get_legend_handles_labels()[1]) + 1) // 2
    ax.set_xlim(low[0] - 0.1 * span[0], high[0] + 0.1 * span[0])
    ax.set_ylim(low[1] - 0.08 * span[1], high[1] + (0.1 + 0.09 * rows) * span[1])
    style.legend(ax, "upper center", columns=2)


def scan(
    *results: Results,
    coupling: str | None = None,
    labels: Labels = None,
    levels: float | Iterable[float] = LEVELS,
    ax: Axes | None = None,
) -> Axes:
    """-2 ln(L / L_max) along one coupling, minimised over all other parameters.

    An interval is where the curve lies below its level's line. For a result of
    `hc.feldman_cousins`, those lines come from its pseudo-experiments.

    Args:
        coupling: the default is the first that all results fit.
        results, labels, levels, ax: as for `contours`.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> result = hc.expected(signal, luminosity=50, couplings="lambda_gamma")
        >>> ax = hc.plot.scan(result, levels=[0.683, 0.95, 0.99])
    """
    entries = entries_of(results, labels, "scan")
    names = shared_couplings(entries, coupling)
    if coupling is not None and len(names) != 1:
        raise InputError(f"coupling must be one name, not {coupling!r}.")
    return _scan(entries, names[0], levels_of(levels), ax)


def _scan(entries: Sequence[Entry], name: str, levels: Sequence[float], ax: Axes | None) -> Axes:
    calibrated = [_thresholds(entry, levels) for entry in entries]
    heights = [profile.threshold(cl, 1) for cl in levels]
    top = 2 * max(heights[-1], 4.0, *(line.max() for lines in calibrated for line in lines))
    curves = [_curve(entry, name, top) for entry in entries]

    ax = style.axes_for(ax)
    scans = zip(entries, curves, calibrated, strict=True)
    for number, (entry, curve, lines) in enumerate(scans, _drawn(ax)):
        colour = style.colour(number)
        at_minima = np.isin(curve[0], [values[name] for values, _ in entry.result.minima])
        ax.plot(
            *curve,
            color=colour,
            linewidth=2,
            marker=style.marker(number),
            markevery=at_minima.tolist(),
            label=entry.label,
            gid=f"{_RESULT}{number}",
        )
        if entry.construction is not None:
            for line in lines:
                ax.plot(entry.construction.points[name], line, ".--", color=colour, linewidth=1)
    if any(calibrated):
        style.key(ax, "Calibrated levels", color=style.GREY, linestyle="--", marker=".")
    for level, height in zip(levels, heights, strict=True):
        ax.axhline(height, color=style.GREY, linewidth=0.8, zorder=1)
        beside = ax.get_yaxis_transform()
        ax.text(0.02, height, style.percent(level), transform=beside, color=style.GREY, va="bottom")
    origin = origin_label(entry.result for entry in entries)
    ax.axvline(0, color="black", linewidth=1, linestyle=":", label=style.once(ax, origin), zorder=1)
    ax.set_ylim(0, top)
    style.label_axes(ax, style.axis_label(name), r"$-2\,\ln(L/L_\mathrm{max})$")
    style.legend(ax, "upper center")
    return ax


def _thresholds(entry: Entry, levels: Sequence[float]) -> list[Floats]:
    if entry.construction is None:
        return []
    if len(entry.construction.points) > 1:
        raise InputError(
            "A Feldman-Cousins construction of two couplings has no scan. Draw the contours of "
            "both, or the scan of its `result`."
        )
    return [entry.construction.thresholds(cl) for cl in levels]


def _curve(entry: Entry, name: str, top: float) -> tuple[Floats, Floats]:
    """The profile wherever it is below `top`, through each minimum there."""
    result = entry.result
    minima = [values[name] for values, height in result.minima if height < top]
    x = np.union1d(result._axis(name, top, _SCAN_POINTS), minima)
    return x, result._profile(name).on_grid(x)
