"""What all figures share: colours, typeset labels, escaping and the look of the axes.

Everything is set on the axes at hand, never in matplotlib's global settings.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.ticker import AutoLocator, Formatter

from hepcluster.errors import InputError

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY = "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY = "#666666"
COLOUR_MAP = "cividis"
TIMES = "\N{MULTIPLICATION SIGN}"
_MARKERS = "osD^vPX"
_MOST_DECIMALS = 5
_DASHES = ("-", "--", ":", "-.")

COUPLINGS = {
    "delta_g1z": r"$\Delta g_1^Z$",
    "delta_kappa_gamma": r"$\Delta\kappa_\gamma$",
    "lambda_gamma": r"$\lambda_\gamma$",
    "delta_g1_gamma": r"$\Delta g_1^\gamma$",
    "delta_kappa_z": r"$\Delta\kappa_Z$",
    "lambda_z": r"$\lambda_Z$",
    **{
        f"{name}_{boson}": symbol % letter
        for boson, letter in (("gamma", r"\gamma"), ("z", "Z"))
        for name, symbol in (
            ("g4", "$g_4^%s$"),
            ("g5", "$g_5^%s$"),
            ("kappa_tilde", r"$\tilde\kappa_%s$"),
            ("lambda_tilde", r"$\tilde\lambda_%s$"),
        )
    },
    "alpha_w": r"$\alpha_W$",
    "alpha_w_phi": r"$\alpha_{W\phi}$",
    "alpha_b_phi": r"$\alpha_{B\phi}$",
    "c_w": r"$c_W/\Lambda^2$",
    "c_b": r"$c_B/\Lambda^2$",
    "c_www": r"$c_{WWW}/\Lambda^2$",
}
_TYPESET = {
    **COUPLINGS,
    "cos_theta_w": r"$\cos\theta_W$",
    "cos_theta_l": r"$\cos\theta_\ell$",
    "sqrt_s": r"$\sqrt{s}$",
}
_UNITS = {**dict.fromkeys(("c_w", "c_b", "c_www"), "TeV$^{-2}$"), "sqrt_s": "GeV"}
_TEX_SPECIAL = re.compile(r"[\\{}$&#^_%~<>|]")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def paler(colour: str, opacity: float) -> str:
    """The colour as it would look on white, but opaque, so that lines may overlap."""
    red, green, blue = (1 - opacity * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def marker(number: int) -> str:
    """Shapes tell results apart where colours cannot: in print, or beyond six results."""
    return _MARKERS[number % len(_MARKERS)]


def dashes(number: int) -> str:
    return _DASHES[number % len(_DASHES)]


def escaped(text: object) -> str:
    """Text that matplotlib shows as it is written."""
    if mpl.rcParams["text.usetex"]:
        return _TEX_SPECIAL.sub(lambda found: rf"\texttt{{\char{ord(found[0])}}}", str(text))
    plain = str(text).replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return f" {plain}" if plain.startswith("_") else plain


def symbol(name: str) -> str:
    """A known coupling or variable typeset, and any other name as it is written."""
    return _TYPESET.get(name) or escaped(name)


def axis_label(name: str) -> str:
    """The symbol with its unit, if that is known."""
    return f"{symbol(name)} [{_UNITS[name]}]" if name in _UNITS else symbol(name)


def percent(level: float) -> str:
    """A confidence level as it is spoken: 0.683 is "68%"."""
    return escaped("68%" if round(level, 3) == 0.683 else f"{100 * level:g}%")


def rounded(value: float, error: float) -> str:
    """To the second digit of `error`, or to its own if that is not finite."""
    if math.isinf(value):
        infinity = r"$\infty$" if mpl.rcParams["text.usetex"] else "\N{INFINITY}"
        return Formatter.fix_minus("-" * (value < 0) + infinity)
    size = error if 0 < error < math.inf else abs(value) or 1.0
    decimals = 1 - math.floor(math.log10(size))
    value = round(value, decimals)
    plain = abs(decimals) <= _MOST_DECIMALS
    return Formatter.fix_minus(f"{value:z.{max(decimals, 0)}f}" if plain else f"{value:zg}")


class _RoomyLocator(AutoLocator):
    """Fewer ticks along x where many decimals make their labels long."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        room = self.axis.get_tick_space() if isinstance(self.axis, Axis) else 9
        # matplotlib leaves room for five characters, as in -0.25.
        characters = max(5, 4 - math.floor(math.log10(abs(vmax - vmin) or 1.0)))
        self.set_params(nbins=max(5 * min(room, 9) // characters, 2))
        return super().tick_values(vmin, vmax)


def axes_for(ax: Axes | None, size: tuple[float, float] = (5.6, 4.4)) -> Axes:
    """The user's axes, or those of a new figure of this size in inches, with ticks inside."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one set of matplotlib axes, not {type(ax).__name__}.")
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(_RoomyLocator())
    ax.minorticks_on()
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def label_axes(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    """Labels at the ends of the axes, as in particle physics. The texts are not escaped here."""
    size = mpl.rcParams["axes.labelsize"]
    size = "x-large" if size == mpl.rcParamsDefault["axes.labelsize"] else size
    if x is not None:
        ax.set_xlabel(x, loc="right", fontsize=size)
    if y is not None:
        ax.set_ylabel(y, loc="top", fontsize=size)


def once(ax: Axes, label: str) -> str | None:
    """The label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def key(ax: Axes, label: str, **style: Any) -> None:
    """An entry of the legend that draws nothing. It outlives a user's own call of `ax.legend`."""
    ax.plot([], [], label=once(ax, label), **style)


def headroom(ax: Axes, highest: float, columns: int = 1) -> None:
    """Run the y axis from 0 to far enough above `highest` for the legend."""
    rows = -(-len(ax.get_legend_handles_labels()[1]) // columns)
    ax.set_ylim(0, (highest or 1.0) / max(0.94 - 0.075 * rows, 0.4))


def rows_along_y(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), labels)
    ax.tick_params(axis="y", which="both", left=False, right=False)


def column_beside(ax: Axes, texts: Mapping[int, str], heading: str, size: str) -> None:
    """A column to the right of the axes, with a text at each of these heights."""
    look: dict[str, Any] = {"xytext": (8, 0), "textcoords": "offset points", "size": size}
    for y, text in texts.items():
        ax.annotate(text, (1, y), xycoords=ax.get_yaxis_transform(), va="center", **look)
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", weight="bold", **look)


def legend(
    ax: Axes,
    loc: Literal["best", "upper left", "upper center", "lower right"] = "best",
    *,
    columns: int = 1,
) -> None:
    ax.legend(
        loc=loc,
        ncols=columns,
        frameon=True,
        edgecolor="none",
        framealpha=0.8,
        columnspacing=1.2,
    )
