"""Figures 3 and 5: the five optimal variables."""

import awkward as ak
import numpy as np
from matplotlib.figure import Figure

from hepcluster.inference.methods.cluster_paper import PAPER_MARGIN_IN_RMS
from hepcluster.paper.figures.panels import (
    counts,
    draw_points,
    grid,
    legend_instead,
    typeset,
)
from hepcluster.paper.optimal_variables import TERMS, ratios
from hepcluster.paper.programme import Measurements
from hepcluster.paper.published import LUMINOSITY
from hepcluster.paper.samples import is_lepton, standard_model_yield
from hepcluster.plot import style

_INDICES = r"$c_{ij}$ multiplies $\lambda_\gamma^{\,i}\,(\Delta g_1^Z)^{\,j}$"
_DETECTORS = {"delphi": "Parametrised detector", "perfect": "Perfect detector"}


def _ratio(indices: str) -> str:
    return f"$c_{{{indices}}}/c_{{00}}$"


def responses(made: Measurements) -> Figure:
    figure, panels = grid(f"True against measured optimal variables; {_INDICES}", 2, 3)
    for ax, indices in zip(panels, TERMS, strict=False):
        for number, (detector, label) in enumerate(_DETECTORS.items()):
            x, y, errors, _ = made.responses[detector][indices]
            face = "white" if number else None
            ax.errorbar(x, y, errors, fmt="o", color=style.colour(number), mfc=face, label=label)
        found = made.responses["delphi"][indices]
        middle = float(np.nanmean(found.measured))
        ax.axline((middle, middle), slope=1, color="black", linewidth=1, label="Equality")
        ax.set_title(f"slope {typeset(found.slope)}", loc="right", color=style.colour(0))
        style.label_axes(ax, f"measured {_ratio(indices)}", f"mean true {_ratio(indices)}")
    legend_instead(panels[-1], panels[0])
    return figure


def distributions(made: Measurements) -> Figure:
    """One set of the mean size against the simulation, and the range that the paper trims it to."""
    simulated, pool = (
        signal.measured[is_lepton(signal.measured, "mu")]
        for signal in (made.samples.signal, made.samples.true_signal)
    )
    data = pool[: round(standard_model_yield(pool).value)]
    weights = LUMINOSITY * ak.to_numpy(simulated["weight_coefficients", "sm"])
    observed, expected = (ratios(events["reco_coefficients"]) for events in (data, simulated))
    figure, panels = grid(f"The optimal variables of one set's signal muons; {_INDICES}", 2, 3)
    for ax, (indices, values) in zip(panels, observed.items(), strict=False):
        kept = np.array([values.min(), values.max()])
        kept += np.array([-1, 1]) * PAPER_MARGIN_IN_RMS * values.std()
        edges = kept[0] + np.ptp(kept) * np.linspace(-0.1, 1.1, 25)
        prediction = np.histogram(expected[indices], edges, weights=weights)[0]
        ax.stairs(prediction, edges, fill=True, color=style.SKY, label="Simulation")
        draw_points(ax, counts(values, edges), edges, color="black", label=f"{len(data)} events")
        label = 'The range that "cluster-paper" keeps'
        upright = ax.get_xaxis_transform()
        ax.vlines(kept, 0, 1, colors=style.VERMILION, ls="--", label=label, transform=upright)
        ax.set_ylim(bottom=0)
        style.label_axes(ax, _ratio(indices), "Events / bin")
    legend_instead(panels[-1], panels[0])
    return figure
