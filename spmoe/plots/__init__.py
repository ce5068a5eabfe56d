"""Plots of a fitted mixture of experts. Each draws on the axes `ax`, or new ones, and returns them.

Experts are counted from 1, as in `summary()`, and keep their colour and marker across plots.
"""

from spmoe.plots.checking import plot_criteria, plot_qq
from spmoe.plots.errors import plot_error_density, plot_gradient, plot_scales
from spmoe.plots.regression import plot_fit, plot_gate

__all__ = [
    "plot_criteria",
    "plot_error_density",
    "plot_fit",
    "plot_gate",
    "plot_gradient",
    "plot_qq",
    "plot_scales",
]
