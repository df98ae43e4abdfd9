"""What pseudo-experiments say about an estimator: pulls, probabilities and coverage."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hepcluster._support.arrays import Bools, Floats
from hepcluster._support.checks import require_known, whole_number
from hepcluster._support.formatting import decimals_for
from hepcluster.errors import InputError
from hepcluster.inference.inputs.couplings import names_of
from hepcluster.inference.results.estimates import Estimate
from hepcluster.plot import style
from hepcluster.plot.arguments import Labels, flattened, labels_for

_LARGEST_PULL = 5.0
_LEVELS = np.linspace(0.005, 0.995, 199)
_KINDS = {"likelihood": "Likelihood ratio", "covariance": "Error matrix"}


class Experiments(Protocol):
    """What the figures need of `hc.Study`, which lies above them."""

    @property
    def method(self) -> str: ...
    @property
    def couplings(self) -> tuple[str, ...]: ...
    @property
    def valid(self) -> Bools: ...
    @property
    def failures(self) -> int: ...
    @property
    def pulls(self) -> Floats: ...
    @property
    def pull_mean(self) -> Mapping[str, Estimate]: ...
    @property
    def pull_width(self) -> Mapping[str, Estimate]: ...
    @property
    def probabilities(self) -> Mapping[str, Floats]: ...
    @property
    def flatness(self) -> Mapping[str, float]: ...
    def coverage(self, cl: float, kind: str) -> Estimate: ...


def pulls(
    study: Experiments,
    *,
    couplings: str | Iterable[str] | None = None,
    bins: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """(estimate - truth) / error in the valid fits of a study, against a unit Gaussian.

    Args:
        study: from `hc.study`.
        couplings: those to draw. The default is all.
        bins: their number from -5 to 5. The outer ones take in what lies beyond.
        ax: the axes to draw on, which are returned. The default is a new figure.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> study = hc.study(signal, luminosity=50, couplings="delta_g1z", experiments=20, seed=1,
        ...                  method="grid", workers=1)
        >>> hc.plot.pulls(study).get_title("left")
        'grid: 20 experiments'
    """
    means, widths = _checked(study, "pulls").pull_mean, study.pull_width
    names = study.couplings if couplings is None else names_of(couplings, "couplings")
    columns = [study.couplings.index(require_known(n, study.couplings, "coupling")) for n in names]
    edges = np.linspace(-_LARGEST_PULL, _LARGEST_PULL, whole_number(bins, "bins", 1, 1000) + 1)
    table = np.clip(study.pulls[study.valid], edges[0], edges[-1])

    ax = style.axes_for(ax)
    x = np.linspace(edges[0], edges[-1], 201)
    gaussian = len(table) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    highest = gaussian.max()
    for number, (name, column) in enumerate(zip(names, columns, strict=True)):
        label = (
            f"{style.symbol(name)}: mean {_spelled(means[name])}, width {_spelled(widths[name])}"
        )
        highest = max(highest, _draw_counts(ax, table[:, column], edges, number, label))
    ax.plot(x, gaussian, color="black", linewidth=1, label="Unit Gaussian")
    _finish(ax, study, edges, highest, "Pull")
    return ax


def probabilities(study: Experiments, *, bins: int = 10, ax: Axes | None = None) -> Axes:
    """The chi-square probability of the true couplings in each valid fit: flat if all is well.

    It is drawn from the likelihood ratio and from the error matrix, each with the
    Kolmogorov-Smirnov p-value of being flat. The band is a flat histogram's standard deviation.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> study = hc.study(signal, luminosity=50, couplings="delta_g1z", experiments=20, seed=1,
        ...                  method="grid", workers=1)
        >>> ax = hc.plot.probabilities(study, bins=4)
    """
    found, flatness = _checked(study, "probabilities").probabilities, study.flatness
    edges = np.linspace(0, 1, whole_number(bins, "bins", 1, 1000) + 1)
    flat = study.valid.sum() / bins
    spread = np.sqrt(flat * (1 - 1 / bins))

    ax = style.axes_for(ax)
    highest = flat + spread
    for number, (kind, values) in enumerate(found.items()):
        label = f"{_KINDS[kind]} (flat with $p$ = {flatness[kind]:.2g})"
        highest = max(highest, _draw_counts(ax, values, edges, number, label))
    ax.axhspan(flat - spread, flat + spread, color="0.88", zorder=0, label=r"Flat, $\pm1\sigma$")
    _finish(ax, study, edges, highest, "Probability of the true couplings")
    return ax


def coverage(
    *studies: Experiments | Sequence[Experiments],
    kind: str = "likelihood",
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """How often the joint region holds the truth, with its error, against the region's level.

    Below the diagonal, the regions are too small or in the wrong place.

    Args:
        studies: from `hc.study`; each an argument, or in one list.
        kind: regions from the "likelihood" ratio, or from the "covariance".
        labels: one for each study, shown as written. The default is its method.
        ax: the axes to draw on, which are returned. The default is a new figure.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> study = hc.study(signal, luminosity=50, couplings="delta_g1z", experiments=20, seed=1,
        ...                  method="grid", workers=1)
        >>> ax = hc.plot.coverage(study, kind="covariance")
    """
    listed = [_checked(study, "coverage") for study in flattened(studies)]
    if not listed:
        raise InputError("coverage needs at least one result of hc.study.")
    texts = labels_for(labels, [study.method for study in listed])
    curves = [np.array([study.coverage(cl, kind) for cl in _LEVELS]).T for study in listed]

    ax = style.axes_for(ax, (5.2, 4.8))
    for number, (study, text, (share, error)) in enumerate(zip(listed, texts, curves, strict=True)):
        colour = style.colour(number)
        label = f"{text} ({study.failures:,} failed fits left out)" if study.failures else text
        ax.plot(_LEVELS, share, color=colour, linestyle=style.dashes(number), label=label)
        ax.fill_between(_LEVELS, share - error, share + error, color=colour, alpha=0.25, lw=0)
    ax.plot([0, 1], [0, 1], color="black", linewidth=0.8, label="Exact coverage")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1.0, 0))
    ax.tick_params(pad=6)
    style.label_axes(ax, "Confidence level", "Coverage")
    style.legend(ax, "upper left")
    return ax


def _checked(study: Experiments, figure: str) -> Experiments:
    if not hasattr(type(study), "coverage"):
        raise InputError(
            f"{figure} takes a result of hc.study, not {type(study).__name__}. The pulls of a "
            "fit's systematic errors are in hc.plot.impacts."
        )
    return study


def _spelled(estimate: Estimate) -> str:
    digits = max(decimals_for(estimate.error) - 1, 0)
    return rf"${estimate.value:.{digits}f} \pm {estimate.error:.{digits}f}$"


def _draw_counts(ax: Axes, values: Floats, edges: Floats, number: int, label: str) -> float:
    """Returns the height of the fullest bin."""
    counts = np.histogram(values, edges)[0]
    line = style.dashes(number)
    ax.stairs(counts, edges, color=style.colour(number), linestyle=line, lw=2, label=label)
    return float(counts.max())


def _finish(ax: Axes, study: Experiments, edges: Floats, highest: float, xlabel: str) -> None:
    failed = f", {study.failures:,} failed fits left out" if study.failures else ""
    ax.set_title(
        f"{style.escaped(study.method)}: {len(study.valid):,} experiments{failed}", loc="left"
    )
    ax.set_xlim(edges[0], edges[-1])
    style.headroom(ax, highest)
    style.label_axes(ax, xlabel, "Experiments / bin")
    style.legend(ax, "upper left")
