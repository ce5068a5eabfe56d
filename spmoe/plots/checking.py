"""Checks of a fit as a whole: the number of experts, and the predictive distribution."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri

from spmoe.inference.prediction.predictive import quantile_residuals
from spmoe.plots import _axes

_OBJECTIONS = {"degenerate": ("x", "Degenerate"), "point_mass": ("+", "On a tied value")}


class HasCriteria(Protocol):
    @property
    def best(self) -> _axes.Model: ...

    @property
    def table(self) -> pd.DataFrame: ...


def plot_criteria(selection: HasCriteria, *, ax: Axes | None = None) -> Axes:
    """Draw BIC and ICL against the number of experts, with a line at the number chosen.

    Where several families were compared, each number of experts shows its best.

    Parameters
    ----------
    selection : the result of `select_model`
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = selection.table.sort_values("n_experts")
    ax = _axes.given_or_new(ax)
    ax.plot(table["n_experts"], table["bic"], "o-", color="#1f2328", label="BIC")
    ax.plot(table["n_experts"], table["icl"], "s--", color="#808890", mfc="none", label="ICL")
    for flag, (marker, label) in _OBJECTIONS.items():
        if len(marked := table[table[flag]]):
            ax.plot(marked["n_experts"], marked["bic"], marker, ms=12, color="k", label=label)
    ax.axvline(
        _axes.fitted_of(selection.best).n_experts, linestyle=":", label="Chosen", **_axes.GUIDE
    )
    ax.set(xlabel="Number of experts", ylabel="Criterion (lower is better)")
    ax.set_xticks(table["n_experts"])
    ax.legend()
    return ax


def plot_qq(
    model: _axes.Model,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the quantile residuals (Dunn and Smyth, 1996) against standard Normal quantiles.

    Under a correct model of any error family the points follow the line. The band is pointwise,
    at 95%, and takes the parameters as known. It is left out for weighted rows.

    Parameters
    ----------
    model : MixtureOfExperts
    X : array-like of shape (n, p)
    y : array-like of shape (n,)
    sample_weight, censoring, groups : array-like of shape (n,), optional
        As in `fit`. A censored row is hollow: its residual is a random draw beyond its limit.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = _axes.fitted_of(model)
    rows = fitted.columns.observe(X, y, sample_weight, censoring, groups).of_positive_weight()
    residuals = quantile_residuals(fitted, rows)
    order = np.argsort(residuals)
    weights = rows.weights[order]
    ranks = _axes.thinned(np.arange(len(order)))
    expected = ndtri((np.cumsum(weights) - weights / 2)[ranks] / weights.sum())

    ax = _axes.given_or_new(ax)
    if np.ptp(weights) == 0:
        band = [ndtri(betaincinv(ranks + 1, len(order) - ranks, p)) for p in (0.025, 0.975)]
        ax.fill_between(expected, *band, color="#d1d9e0", alpha=0.7, linewidth=0)
    ax.axline((0, 0), slope=1, **_axes.GUIDE)
    shown = residuals[order[ranks]]
    drawn = np.zeros(len(shown), bool)
    if rows.censoring is not None:
        drawn = rows.censoring[order[ranks]] != 0
        hollow: dict[str, Any] = {
            "facecolors": "none",
            "edgecolors": "#808890",
            "label": "Censored, drawn",
        }
        ax.scatter(expected[drawn], shown[drawn], s=14, linewidths=0.6, **hollow)
        ax.legend()
    ax.scatter(expected[~drawn], shown[~drawn], s=9, color="#1f2328", linewidths=0)
    ax.set(xlabel="Standard Normal quantile", ylabel="Quantile residual")
    return ax
