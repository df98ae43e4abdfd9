"""What each systematic error does to a coupling."""

import numpy as np
from matplotlib.axes import Axes

from hepcluster._support.checks import require_known, whole_number
from hepcluster.errors import InputError
from hepcluster.inference.results.result import FitResult
from hepcluster.plot import style
from hepcluster.plot.arguments import one_result


def impacts(
    result: FitResult, *, coupling: str | None = None, most: int = 20, ax: Axes | None = None
) -> Axes:
    """A coupling's shifts when each systematic parameter is fixed one fitted error up or down.

    The points are the parameters' fitted values and errors. They go with the upper scale, whose
    axes become the last of the figure's.

    Args:
        result: of a fit with systematic errors.
        coupling: the default is the first.
        most: how many parameters to show, from the largest impact down.
        ax: the axes to draw on, which are returned. The default is a new figure.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> errors = [hc.Normalisation("efficiency", 0.05), hc.Normalisation("trigger", 0.01)]
        >>> result = hc.expected(signal, luminosity=50, couplings="delta_g1z", systematics=errors)
        >>> [row.get_text() for row in hc.plot.impacts(result).get_yticklabels()]
        ['efficiency', 'trigger']
    """
    couplings = one_result(result, "impacts").couplings
    name = couplings[0] if coupling is None else require_known(coupling, couplings, "coupling")
    if not (shifts := result.impacts[name]):
        raise InputError(
            "The fit has no systematic errors. Give hc.fit `systematics` or `luminosity_error`."
        )
    ranked = sorted(shifts, key=lambda parameter: -max(map(abs, shifts[parameter])))
    shown = ranked[: whole_number(most, "most", 1, 1000)]
    down, up = np.array([shifts[parameter] for parameter in shown]).T
    values, errors = np.array([result.pulls[parameter] for parameter in shown]).T
    rows = np.arange(len(shown))

    ax = style.axes_for(ax, (6.4, 2.2 + 0.4 * len(shown)))
    # Half a row each, so that neither hides the other if both shifts go the same way.
    ax.barh(rows - 0.18, up, 0.36, color=style.SKY, label=r"$+1\sigma$")
    ax.barh(rows + 0.18, down, 0.36, color=style.ORANGE, label=r"$-1\sigma$")
    ax.axvline(0, color="black", linewidth=0.8)
    reach = 1.15 * (np.abs([down, up]).max() or 1.0)
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=6)
    style.label_axes(ax, f"Shift of {style.axis_label(name)}")

    upper = style.axes_for(ax.twiny())
    upper.errorbar(values, rows, xerr=errors, fmt="o", color="black", markersize=5, linewidth=1.2)
    upper.vlines([-1, 1], -0.5, len(shown) - 0.5, color=style.GREY, linestyle=":", linewidth=1)
    reach = max(2.0, 1.1 * (np.abs(values) + errors).max())
    upper.set_xlim(-reach, reach)
    left_out = f" (the largest {len(shown)} of {len(ranked)})" if len(shown) < len(ranked) else ""
    upper.set_xlabel(f"Fitted parameter / prior error{left_out}", loc="right")
    style.rows_along_y(ax, [style.escaped(parameter) for parameter in shown])
    upper.tick_params(which="both", left=False, right=False, bottom=False)
    ax.tick_params(which="both", top=False)
    ax.set_ylim(len(shown) + 0.5, -0.6)
    style.key(ax, "Fitted parameter", color="black", marker="o", markersize=5)
    style.legend(ax, "lower right", columns=3)
    return ax
