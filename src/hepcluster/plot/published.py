"""Results beside LEP's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hepcluster.inference.search.profile import Interval
from hepcluster.plot import style
from hepcluster.plot.arguments import Entry
from hepcluster.plot.intervals import draw_interval, estimate_of


class Measurement(NamedTuple):
    """A published value with its total errors."""

    value: float
    plus: float
    minus: float


REFERENCES = {
    "ALEPH": "Phys. Lett. B 614, 7",
    "DELPHI": "Eur. Phys. J. C 66, 35",
    "L3": "Phys. Lett. B 586, 151",
    "OPAL": "Eur. Phys. J. C 33, 463",
    "LEP": "Phys. Rept. 532, 119",
}
# g1z, kappa_gamma and lambda_gamma, as the Particle Data Group's `pdg` package quotes those papers.
_QUOTED = {
    "delta_g1z": {
        "ALEPH": Measurement(1.001, 0.030, 0.030),
        "DELPHI": Measurement(0.975, 0.033, 0.030),
        "L3": Measurement(0.966, 0.037, 0.035),
        "OPAL": Measurement(0.987, 0.034, 0.033),
        "LEP": Measurement(0.984, 0.018, 0.020),
    },
    "delta_kappa_gamma": {
        "ALEPH": Measurement(0.971, 0.063, 0.063),
        "DELPHI": Measurement(1.024, 0.077, 0.081),
        "L3": Measurement(1.013, 0.072, 0.069),
        "OPAL": Measurement(0.88, 0.09, 0.08),
        "LEP": Measurement(0.982, 0.042, 0.042),
    },
    "lambda_gamma": {
        "ALEPH": Measurement(-0.012, 0.029, 0.029),
        "DELPHI": Measurement(0.002, 0.035, 0.035),
        "L3": Measurement(-0.021, 0.039, 0.038),
        "OPAL": Measurement(-0.060, 0.034, 0.033),
        "LEP": Measurement(-0.022, 0.019, 0.019),
    },
}
LEP_COUPLINGS = tuple(_QUOTED)
_STANDARD_MODEL = {"delta_g1z": 1.0, "delta_kappa_gamma": 1.0, "lambda_gamma": 0.0}
_SOURCE = "Published values as quoted by the Particle Data Group"
_LEVEL = 0.683


class Row(NamedTuple):
    label: str
    value: float
    interval: Interval
    colour: str
    marker: str


def draw_published(ax: Axes, groups: Mapping[str, list[Row]]) -> None:
    """Rows of values and intervals, under the name of each coupling."""
    ends = [x for rows in groups.values() for r in rows for x in (0, *np.ravel(r.interval))]
    reach = 1.1 * max(abs(x) for x in ends if np.isfinite(x))
    texts: list[str] = []
    for name, rows in groups.items():
        top = len(texts)
        if top:
            ax.axhline(top - 0.3, color="black", linewidth=0.8)
        beside = ax.get_yaxis_transform()
        ax.text(0.02, top, style.symbol(name), transform=beside, va="top", fontsize="x-large")
        texts.append("")
        for row in rows:
            draw_interval(ax, row.interval, len(texts), reach, color=row.colour, linewidth=2)
            ax.plot(row.value, len(texts), row.marker, color=row.colour, markersize=5)
            texts.append(row.label)
    ax.axvline(0, color="black", linewidth=1, linestyle=":", zorder=1)
    style.rows_along_y(ax, texts)
    ax.set(xlim=(-reach, reach), ylim=(len(texts) - 0.3, -0.3))
    ax.set_title(_SOURCE, loc="right", fontsize="small", color=style.GREY)
    style.label_axes(ax, f"Value and {style.percent(_LEVEL)} interval")


def published_rows(name: str, entries: list[Entry]) -> list[Row]:
    """Those of the experiments, then one for each result that fits this coupling."""
    rows = []
    for experiment, (quoted, plus, minus) in _QUOTED[name].items():
        value = quoted - _STANDARD_MODEL[name]
        colour, shape = ("black", "s") if experiment == "LEP" else (style.GREY, "o")
        label = f"{experiment} ({REFERENCES[experiment]})"
        rows.append(Row(label, value, [(value - minus, value + plus)], colour, shape))
    for number, entry in enumerate(entries):
        if name in entry.couplings:
            interval = (entry.construction or entry.result).interval(name, _LEVEL)
            colour, shape = style.colour(number), style.marker(number)
            rows.append(Row(entry.label, estimate_of(entry.result, name), interval, colour, shape))
    return rows
