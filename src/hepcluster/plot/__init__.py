"""Figures. Each function takes `ax=` and returns the axes; none shows, saves or sets a style."""

from hepcluster.plot.binnings import bins, cells, iteration
from hepcluster.plot.comparison import distribution
from hepcluster.plot.ensembles import coverage, probabilities, pulls
from hepcluster.plot.likelihood import contours, scan
from hepcluster.plot.overview import summary
from hepcluster.plot.systematics import impacts

__all__ = [
    "bins",
    "cells",
    "contours",
    "coverage",
    "distribution",
    "impacts",
    "iteration",
    "probabilities",
    "pulls",
    "scan",
    "summary",
]
