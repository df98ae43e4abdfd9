"""A row of intervals for each coupling, legible whatever their number and sizes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hepcluster.inference.results.result import FitResult
from hepcluster.inference.search.profile import Interval
from hepcluster.plot import style
from hepcluster.plot.arguments import Entry

_INNER, _OUTER = 0.683, 0.95
_INNER_WIDTH, _OUTER_WIDTH = 4.0, 1.3
_OPACITY = {"profiled": 1.0, "fixed": 0.45}
# Couplings share one unit unless some reach this many times as far from 0 as others.
_SIMILAR = 5.0
_ROUND_FACTORS = (5, 2, 1)
# The view goes this much further than the farthest end, which sets open ends apart.
_MARGIN = 1.12
_SHORTEST_SEEN = 0.02
_MOST_PIECES_SPELLED = 2


class Line(NamedTuple):
    """The two intervals of one coupling in one result. `value` is NaN if none is to be marked."""

    number: int
    others: str
    value: float
    inner: Interval
    outer: Interval


def estimate_of(result: FitResult, name: str) -> float:
    """NaN inside a flat direction, where the fit's value is one of many."""
    return result.values[name] if math.isfinite(result.errors[name]) else math.nan


def lines_of(entries: Sequence[Entry], names: Sequence[str]) -> dict[str, list[Line]]:
    """By coupling: each result's profiled intervals, and its fixed ones if it has others."""
    lines: dict[str, list[Line]] = {name: [] for name in names}
    for number, entry in enumerate(entries):
        result, own = entry.result, [name for name in names if name in entry.couplings]
        has_others = entry.construction is None and len(result.couplings) > 1
        for others in ("profiled", "fixed") if has_others else ("profiled",):
            inner, outer = (_intervals(entry, own, cl, others) for cl in (_INNER, _OUTER))
            for name in own:
                value = estimate_of(result, name) if others == "profiled" else math.nan
                lines[name].append(Line(number, others, value, inner[name], outer[name]))
    return lines


def _intervals(entry: Entry, names: list[str], cl: float, others: str) -> Mapping[str, Interval]:
    if entry.construction is not None:
        return {name: entry.construction.interval(name, cl) for name in names}
    return entry.result._intervals(names, cl, others) if names else {}


def draw_intervals(ax: Axes, lines: Mapping[str, list[Line]], entries: Sequence[Entry]) -> None:
    """Line after line from the top, with an empty one between couplings."""
    reaches = {name: _reach(row) for name, row in lines.items()}
    factors = _factors(reaches)
    edge = _MARGIN * (max(factors[name] * reaches[name] for name in lines) or 1.0)
    top, middles, spelled = 0, [], {}
    for rank, (name, row) in enumerate(lines.items()):
        if rank % 2:
            ax.axhspan(top - 1, top + len(row), color="0.94", linewidth=0, zorder=0)
        for y, line in enumerate(row, top):
            _draw_line(ax, line, y, factors[name], edge)
            spelled[y] = _spelled(line.outer)
        middles.append(top + (len(row) - 1) / 2)
        top += len(row) + 1
    ax.axvline(0, color="black", linewidth=1, linestyle=":", zorder=1)
    ax.set(xlim=(-edge, edge), ylim=(top - 1, -1))
    ax.set_yticks(middles, [_row_label(name, factors[name]) for name in lines])
    ax.tick_params(axis="y", which="both", left=False, right=False, pad=7)
    style.column_beside(ax, spelled, f"{style.percent(_OUTER)} interval", "x-small")
    scaled = any(factor != 1 for factor in factors.values())
    style.label_axes(ax, "Coupling times its factor" if scaled else "Coupling")
    _legend(ax, entries, {line.others for row in lines.values() for line in row})


def draw_interval(ax: Axes, interval: Interval, y: float, edge: float, **look: Any) -> None:
    """Each piece as a line. An open end runs to -`edge` or `edge`, and gets an arrow there."""
    for low, high in interval:
        # A piece too short to be seen as a line is a stroke across it.
        stroke = {"marker": "|", "markersize": 1.5 + look["linewidth"]}
        ends = stroke if high - low < _SHORTEST_SEEN * edge else {}
        ax.plot(np.clip([low, high], -edge, edge), [y, y], solid_capstyle="butt", **ends, **look)
        for end, arrow in ((low, "<"), (high, ">")):
            if math.isinf(end):
                tip = math.copysign(edge, end)
                ax.plot(tip, y, arrow, color=look["color"], markersize=8, clip_on=False, zorder=3)


def _draw_line(ax: Axes, line: Line, y: int, factor: float, edge: float) -> None:
    colour = style.paler(style.colour(line.number), _OPACITY[line.others])
    for interval, width in ((line.outer, _OUTER_WIDTH), (line.inner, _INNER_WIDTH)):
        scaled = [(factor * low, factor * high) for low, high in interval]
        draw_interval(ax, scaled, y, edge, color=colour, linewidth=width)
    if math.isfinite(line.value):
        shape = style.marker(line.number)
        ax.plot(factor * line.value, y, shape, color=colour, mfc="white", markersize=4.5, zorder=3)


def _reach(row: Iterable[Line]) -> float:
    """How far from 0 its finite ends and values lie."""
    ends = [x for line in row for x in (line.value, *np.ravel(line.inner + line.outer))]
    return max((abs(x) for x in ends if math.isfinite(x)), default=0.0)


def _factors(reaches: Mapping[str, float]) -> dict[str, float]:
    """For each coupling, the largest round factor that keeps its reach within 1."""
    bounded = [reach for reach in reaches.values() if reach]
    if not bounded or max(bounded) <= _SIMILAR * min(bounded):
        return dict.fromkeys(reaches, 1.0)
    return {name: _round_below(1 / reach) if reach else 1.0 for name, reach in reaches.items()}


def _round_below(x: float) -> float:
    power = 10.0 ** math.floor(math.log10(x))
    return next((step * power for step in _ROUND_FACTORS if step * power <= x), power)


def _row_label(name: str, factor: float) -> str:
    label = style.axis_label(name)
    return label if factor == 1 else rf"{label} {style.TIMES} {factor:g}"


def _spelled(interval: Interval) -> str:
    """With two digits of half a piece's width, so that a narrow piece far from 0 keeps its ends."""
    if len(interval) > _MOST_PIECES_SPELLED:
        return f"{len(interval)} pieces in {_spelled([(interval[0][0], interval[-1][1])])}"
    pieces = [
        f"[{style.rounded(low, (high - low) / 2)}, {style.rounded(high, (high - low) / 2)}]"
        for low, high in interval
    ]
    return ", ".join(pieces) or "empty"


def _legend(ax: Axes, entries: Sequence[Entry], kinds: set[str]) -> None:
    for number, entry in enumerate(entries):
        look = {"color": style.colour(number), "marker": style.marker(number), "mfc": "white"}
        ax.plot([], [], label=entry.label, **look)  # type: ignore[arg-type]
    for level, width in ((_INNER, _INNER_WIDTH), (_OUTER, _OUTER_WIDTH)):
        style.key(ax, f"{style.percent(level)} CL", color=style.GREY, linewidth=width)
    if "fixed" in kinds:
        for kind, text in (("profiled", "Others profiled"), ("fixed", "Others fixed at 0")):
            style.key(ax, text, color=style.paler("black", _OPACITY[kind]), linewidth=_INNER_WIDTH)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)
