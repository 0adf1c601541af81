"""Plots of networks and fits. Each draws on the Axes ``ax``, or on a new one, and returns it."""

from netreg.plot.classes import composition
from netreg.plot.estimates import coefficients, influence, rank_posterior
from netreg.plot.goodness_of_fit import gof
from netreg.plot.graphs import network
from netreg.plot.scatter import moran, residuals

__all__ = [
    "coefficients",
    "composition",
    "gof",
    "influence",
    "moran",
    "network",
    "rank_posterior",
    "residuals",
]
