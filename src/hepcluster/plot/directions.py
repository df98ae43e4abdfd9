"""The principal directions of results: what each is made of, and how well it is measured."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, LogLocator

from hepcluster.plot import style
from hepcluster.plot.arguments import Entry

# A component below this would be printed as 0.00.
_NEGLIGIBLE = 0.005
# The characters that fit across the panel.
_LONGEST = 72
_BAR_OPACITY = 0.3
# The logarithmic axis goes this factor beyond the smallest and the largest error.
_ROOM = 3.0
_FEW_DECADES = 200


def draw_directions(ax: Axes, entries: Sequence[Entry]) -> None:
    """A bar as long as each direction's error, with its largest components written on it."""
    errors = [d.error for entry in entries for d in entry.result.directions]
    finite = [error for error in errors if math.isfinite(error)] or [1.0]
    left, right = min(finite) / _ROOM, max(finite) * _ROOM
    beside = ax.get_yaxis_transform()
    y, estimates = 0, {}
    for number, entry in enumerate(entries):
        colour = style.colour(number)
        ax.text(0.01, y, entry.label, transform=beside, va="center", color=colour, weight="bold")
        y += 1
        for combination, value, error in entry.result.directions:
            flat = math.isinf(error)
            pale = style.paler(colour, _BAR_OPACITY)
            ax.barh(y, min(error, right) - left, 0.84, left, color=pale, linewidth=0)
            if flat:
                ax.plot(right, y, ">", color=colour, markersize=6, clip_on=False, zorder=3)
            text = ("Flat: " if flat else "") + _spelled(combination)
            ax.text(0.01, y, text, transform=beside, va="center", size="small", in_layout=False)
            spelled = (style.rounded(x, error) for x in (value, error))
            estimates[y] = "not measured" if flat else " \N{PLUS-MINUS SIGN} ".join(spelled)
            y += 1
    ax.set(xscale="log", xlim=(left, right), ylim=(y - 0.3, -0.8), yticks=[])
    ax.tick_params(axis="y", which="both", left=False, right=False)
    if right / left < _FEW_DECADES:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    style.column_beside(ax, estimates, "Estimate", "small")
    style.label_axes(ax, "Error")
    ax.set_title("Principal directions", loc="left")


def _spelled(combination: Mapping[str, float]) -> str:
    """Its components from the largest down, and a count of those that there is no room for."""
    ranked = sorted(combination.items(), key=lambda item: -abs(item[1]))
    kept = [(name, size) for name, size in ranked if abs(size) >= _NEGLIGIBLE]
    if len(kept) == 1 and kept[0][1] > 0:
        return style.symbol(kept[0][0])
    text, length = "", 0
    for shown, (name, size) in enumerate(kept):
        length += len(f" + 0.00 {name}")
        if shown and length > _LONGEST - len(" + 00 more"):
            return f"{text} + {len(kept) - shown} more"
        sign = Formatter.fix_minus("-") if size < 0 else "+"
        lead = f" {sign} " if shown else sign.strip("+")
        text += f"{lead}{abs(size):.2f} {style.symbol(name)}"
    return text
