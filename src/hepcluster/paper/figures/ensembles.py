"""Figures 4 and 6 to 10: what the pseudo-experiments say."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hepcluster import plot
from hepcluster._support.arrays import Floats
from hepcluster.inference.results.estimates import Estimate
from hepcluster.paper.ensembles import Case, cases_of
from hepcluster.paper.figures.panels import counts, draw_points, grid, typeset
from hepcluster.paper.programme import Measurements
from hepcluster.paper.published import G1, PAIRS, Technique, printed
from hepcluster.paper.summaries import reported, slope, summary
from hepcluster.plot import style
from hepcluster.toys.summary import Study

_SETS = {"bootstrap": "bootstrap sets", "disjoint": "independent sets"}
_BINS, _PROBABILITY_BINS = 25, 10


def probabilities(made: Measurements, technique: Technique) -> Figure:
    """A row for each pair. A panel holds both kinds of probability, so two of the paper's."""
    rows = [_with_bootstrap(pair, technique) for pair in PAIRS]
    title = rf"$\chi^2$ probabilities of the true couplings: {technique.value}"
    figure, panels = grid(title, len(rows), len(rows[0]), lettered=False)
    for ax, case in zip(panels, (case for row in rows for case in row), strict=True):
        study = made.studies[case]
        plot.probabilities(study, bins=_PROBABILITY_BINS, ax=ax)
        for number, values in enumerate(study.probabilities.values()):
            found, ends = slope(values), np.array([0.0, 1.0])
            line = len(values) / _PROBABILITY_BINS * (1 + found.value * (ends - 0.5))
            label = f"Slope {typeset(found)}"
            ax.plot(ends, line, color=style.colour(number), linewidth=0.8, label=label)
        pair = ", ".join(map(style.symbol, case.couplings))
        ax.set_title(f"{pair}: {_described(study, case)}", loc="left")
        ax.legend(loc="upper center", ncols=2, fontsize=7.5, frameon=False, columnspacing=0.8)
    return figure


def errors(made: Measurements, technique: Technique) -> Figure:
    """The errors and correlations that single fits report, against the scatter of all fits."""
    title = f"Errors and correlations of single fits: {technique.value}"
    figure, panels = grid(title, len(PAIRS), 3)
    for ax, (pair, column) in zip(panels, product(PAIRS, range(3)), strict=True):
        bootstrap, independent, *others = (
            made.studies[case] for case in _with_bootstrap(pair, technique)
        )
        name = [*(f"spread/{coupling}" for coupling in pair), "correlation"][column]
        ours, theirs = summary(independent)[name], printed(pair)[technique][name]
        main = reported(independent)[column]
        edges = _edges([reported(s)[column] for s in (independent, *others)], ours, theirs)

        heights = counts(main, edges)
        draw_points(ax, heights, edges, color="black", markersize=4, label="Independent sets")
        scaled = [counts(reported(s)[column], edges) for s in (bootstrap, *others)]
        scaled = [each * len(main) / each.sum() for each in scaled]
        ax.stairs(scaled[0], edges, fill=True, color=style.SKY, label="Bootstrap sets")
        for study, each in zip(others, scaled[1:], strict=True):
            ax.stairs(each, edges, color=style.PURPLE, linestyle="--", lw=1.5, label=study.method)
        _mark(ax, ours, theirs, "Spread" if column < 2 else "Correlation")
        symbols = [style.symbol(coupling) for coupling in pair]
        label = [*(f"error of {s}" for s in symbols), f"correlation of {', '.join(symbols)}"]
        _finish(ax, edges, np.max([heights + np.sqrt(heights), *scaled]), label[column])
    return figure


def one_coupling(made: Measurements, technique: Technique) -> Figure:
    """A row for each estimator: its estimates, pulls and errors."""
    cases, symbol = cases_of((G1,), technique), style.symbol(G1)
    angles = technique is Technique.CLUSTERING_IN_ANGLES
    space = r"$\cos\theta_W$ and $\cos\theta_\ell$" if angles else "its two optimal variables"
    figure, panels = grid(f"{symbol} alone, by clustering in {space}", len(cases), 3, False)
    theirs = printed((G1,))[technique]
    studies = [made.studies[case] for case in cases]
    for row, (case, study) in enumerate(zip(cases, studies, strict=True)):
        estimates, pulls, widths = panels[3 * row : 3 * row + 3]
        plot.pulls(study, ax=pulls)
        width = theirs[f"pull_width/{G1}"]
        style.key(pulls, f"The paper: width {typeset(width, 2)}", linestyle="none")
        pulls.set_ylim(top=1.1 * pulls.get_ylim()[1])
        pulls.legend(loc="upper left", fontsize="small", frameon=False)
        for ax, field, figure_name, what in (
            (estimates, "values", "mean", "Mean"),
            (widths, "errors", "spread", "Spread"),
        ):
            ours, paper = summary(study)[f"{figure_name}/{G1}"], theirs[f"{figure_name}/{G1}"]
            columns = [getattr(s, field)[s.valid, 0] for s in studies]
            edges = _edges(columns, ours, paper)
            heights = counts(columns[row], edges)
            ax.stairs(heights, edges, fill=True, color=style.SKY)
            _mark(ax, ours, paper, what)
            _finish(ax, edges, heights.max(), symbol if ax is estimates else f"error of {symbol}")
        pulls.set_title("", loc="left")
        estimates.set_title(_described(study, case), loc="left")
    return figure


def _with_bootstrap(pair: tuple[str, ...], technique: Technique) -> list[Case]:
    cases = cases_of(pair, technique)
    return [cases[0]._replace(sampling="bootstrap"), *cases]


def _described(study: Study, case: Case) -> str:
    failed = f" ({study.failures} failed)" if study.failures else ""
    return f"{study.method}, {len(study.valid)} {_SETS[case.sampling]}{failed}"


def _edges(columns: list[Floats], *marks: Estimate) -> Floats:
    """Bins that hold the marks and all but the far tails."""
    ends = [*np.quantile(np.concatenate(columns), [0.005, 0.995])]
    ends += [value + side * error for value, error in marks for side in (-1, 1)]
    margin = 0.05 * np.ptp(ends)
    return np.linspace(min(ends) - margin, max(ends) + margin, _BINS + 1)


def _mark(ax: Axes, ours: Estimate, theirs: Estimate, what: str) -> None:
    for estimate, colour, line, label in (
        (ours, style.VERMILION, "-", f"{what} of the estimates {typeset(ours)}"),
        (theirs, style.GREEN, "--", f"The paper {typeset(theirs, 2)}"),
    ):
        ax.axvline(estimate.value, ymax=0.66, color=colour, linestyle=line, label=label)


def _finish(ax: Axes, edges: Floats, highest: float, xlabel: str) -> None:
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.55 * highest))
    ax.locator_params(nbins=6)
    style.label_axes(ax, xlabel, "Experiments / bin")
    ax.legend(loc="upper left", fontsize="small", frameon=False, labelspacing=0.3)
