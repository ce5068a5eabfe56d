"""The experts' error distributions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

from spmoe.model import gradient_function
from spmoe.model.validation import as_weights
from spmoe.plots import _axes


def plot_error_density(
    model: Any,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    expert: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted error densities, over histograms of the residuals if data are given.

    Parameters
    ----------
    model : MixtureOfExperts
    X, y, sample_weight : array-like, optional
        A row counts towards each expert's histogram by its posterior probability.
    expert : int, optional
        Draw only this expert, counted from 1.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    experts = _axes.chosen_experts(model, expert)
    if (X is None) != (y is None):
        raise ValueError("Give both X and y to draw the residuals, or neither.")
    if X is not None:
        X, y = model._check_Xy(X, y)
        mass = as_weights(sample_weight, len(y))[:, None] * model.posterior(X, y)
        residuals = y[:, None] - model.predict_experts(X)
    reach = {k: _reach(model, k) for k in experts}
    # Squaring puts the grid's points where a narrow expert's peak needs them.
    steps = np.linspace(-1, 1, 601)
    grid = max(reach.values()) * steps * np.abs(steps)

    ax = _axes.given_or_new(ax)
    for k in experts:
        style = _axes.line_style(k)
        ax.plot(grid, np.exp(model._errors[k].logpdf(grid)), label=_axes.expert_label(k), **style)
        if X is not None and (total := mass[:, k].sum()) > 0:
            n_bins = 2 * int(np.clip(np.sqrt(total), 4, 30)) + 1
            edges = np.linspace(-reach[k], reach[k], n_bins + 1)
            counts = np.histogram(residuals[:, k], edges, weights=mass[:, k])[0]
            heights = counts / (total * np.diff(edges))
            ax.stairs(heights, edges, fill=True, alpha=0.25, color=style["color"], linewidth=0)
    ax.set(xlabel="Error", ylabel="Density", ylim=(0, None))
    ax.locator_params(axis="x", nbins=6)
    ax.legend()
    return ax


def plot_scales(model: Any, *, expert: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw each expert's scales with their weights, and the lower bound on scales.

    Under NPMLE this is the estimated mixing distribution. Normal and t experts have one scale.

    Parameters
    ----------
    model : MixtureOfExperts
    expert : int, optional
        Draw only this expert, counted from 1.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    experts = _axes.chosen_experts(model, expert)
    ax = _axes.given_or_new(ax)
    for k in experts:
        scales, weights = model.scales_[k], model.scale_weights_[k]
        ax.vlines(scales, 0, weights, **_axes.line_style(k))
        ax.scatter(scales, weights, zorder=3, label=_axes.expert_label(k), **_axes.point_style(k))
    ax.axvline(model.min_scale_, linestyle=":", label="Lower bound", **_axes.GUIDE)
    ax.set(ylabel="Weight", ylim=(0, 1.05))
    _scale_axis(ax, model.min_scale_, max(model.scales_[k].max() for k in experts))
    # Above the axes, because matplotlib's search for a free corner does not see the stems.
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0, columnspacing=1)
    return ax


def plot_gradient(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    expert: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw NPMLE's gradient function, the gain in likelihood from a little mass at each scale.

    At the maximum it is nowhere above zero, and touches zero at the fitted scales (marked).

    Parameters
    ----------
    model : MixtureOfExperts
        Fitted with ``errors="npmle"``.
    X, y, sample_weight : array-like
        The data that it was fitted to.
    expert : int, optional
        Draw only this expert, counted from 1.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if model.errors != "npmle":
        raise ValueError(
            f"Only NPMLE has a gradient function, and this model has {model.errors!r} errors. "
            "Fit it with errors='npmle'."
        )
    experts = _axes.chosen_experts(model, expert)
    largest = 2 * max(model.scales_[k].max() for k in experts)

    def gradient(k: int, scales: NDArray[np.float64]) -> NDArray[np.float64]:
        return gradient_function(model, X, y, k, scales, sample_weight=sample_weight)

    ax = _axes.given_or_new(ax)
    ax.axhline(0, **_axes.GUIDE)
    for k in experts:
        support = model.scales_[k]
        grid = np.union1d(np.geomspace(model.min_scale_, largest, 200), support)
        ax.plot(grid, gradient(k, grid), label=_axes.expert_label(k), **_axes.line_style(k))
        ax.scatter(support, gradient(k, support), zorder=3, **_axes.point_style(k))
    # The function falls far beyond the last scale, which would flatten the part that matters.
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel="Directional derivative", ylim=(None, max(0.3, ax.dataLim.y1 * 1.5)))
    _scale_axis(ax, model.min_scale_, largest)
    ax.legend()
    return ax


def _reach(model: Any, k: int) -> float:
    """A half-width that holds nearly all of the expert's errors, yet leaves its peak visible."""
    widths = model.scales_[k].min() * np.geomspace(0.1, 1e6, 400)
    tails = 2 * model._errors[k].sf(widths)
    quartile, extreme = np.interp([-0.5, -0.002], -tails, widths)
    return float(min(extreme, 10 * quartile))


def _scale_axis(ax: Axes, low: float, high: float) -> None:
    ax.set(xscale="log", xlabel="Scale", xlim=(low / 1.3, high * 1.3))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
