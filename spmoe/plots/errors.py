"""The experts' error distributions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

from spmoe.inference.optimality import gradient_function
from spmoe.model.arrays import Array
from spmoe.model.families import ErrorDistribution
from spmoe.plots import _axes


def plot_error_density(
    model: _axes.Model,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    expert: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted error densities, over histograms of the residuals if data are given.

    Parameters
    ----------
    model : MixtureOfExperts
    X, y, sample_weight, censoring, groups : array-like, optional
        A row counts towards each expert's histogram by its posterior probability. A censored row
        is spread beyond its limit, in proportion to the fitted density.
    expert : int, optional
        Draw only this expert, counted from 1.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = _axes.fitted_of(model)
    experts = _axes.chosen_experts(fitted, expert)
    if (X is None) != (y is None):
        raise ValueError("Give both X and y to draw the residuals, or neither.")
    if X is not None and y is not None:
        rows = fitted.columns.observe(X, y, sample_weight, censoring, groups)
        mass = rows.weights[:, None] * fitted.posterior(rows)
        residuals = [each.error_at(rows.y) for each in fitted.experts(rows.X)]
    spans = {k: _span(fitted.errors[k]) for k in experts}
    ends = np.min(list(spans.values())), np.max(list(spans.values()))

    ax = _axes.given_or_new(ax)
    for k in experts:
        style, mode = _axes.line_style(k), fitted.errors[k].mode
        # Squaring puts the grid's points where a narrow expert's peak needs them.
        steps = np.linspace(0, 1, 301) ** 2
        grid = np.union1d(*(mode + (end - mode) * steps for end in ends))
        ax.plot(grid, np.exp(fitted.errors[k].logpdf(grid)), label=_axes.expert_label(k), **style)
        if X is not None and (total := mass[:, k].sum()) > 0:
            n_bins = 2 * int(np.clip(np.sqrt(total), 4, 30)) + 1
            edges = np.linspace(*spans[k], n_bins + 1)
            counts = _counts(fitted.errors[k], edges, residuals[k], mass[:, k], rows.censoring)
            heights = counts / (total * np.diff(edges))
            ax.stairs(heights, edges, fill=True, alpha=0.25, color=style["color"], linewidth=0)
    ax.set(xlabel="Error", ylabel="Density", ylim=(0, None))
    ax.locator_params(axis="x", nbins=6)
    ax.legend()
    return ax


def plot_scales(model: _axes.Model, *, expert: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw each expert's scales with their weights, and its lower bound on scales.

    Under NPMLE this is the estimated mixing distribution. Other families have one scale.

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
    fitted = _axes.fitted_of(model)
    experts = _axes.chosen_experts(fitted, expert)
    ax = _axes.given_or_new(ax)
    for k in experts:
        scales, weights = fitted.errors[k].scales, fitted.errors[k].weights
        ax.vlines(scales, 0, weights, **_axes.line_style(k))
        ax.scatter(scales, weights, zorder=3, label=_axes.expert_label(k), **_axes.point_style(k))
        ax.axvline(fitted.min_scales[k], ls=":", lw=0.8, color=_axes.line_style(k)["color"])
    ax.plot([], [], linestyle=":", label="Lower bound", **_axes.GUIDE)
    ax.set(ylabel="Weight", ylim=(0, 1.05))
    largest = max(fitted.errors[k].scales.max() for k in experts)
    _scale_axis(ax, fitted.min_scales[list(experts)].min(), largest)
    # Above the axes, because matplotlib's search for a free corner does not see the stems.
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0, columnspacing=1)
    return ax


def plot_gradient(
    model: _axes.Model,
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    expert: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw NPMLE's gradient function, the gain in likelihood from a little mass at each scale.

    At the maximum it is nowhere above zero, and touches zero at the fitted scales (marked).

    Parameters
    ----------
    model : MixtureOfExperts
        Fitted with ``errors="npmle"`` or ``"skew-npmle"``.
    X, y : array-like
        The data that it was fitted to.
    sample_weight, censoring, groups : array-like, optional
        Those of the fit, if it had any.
    expert : int, optional
        Draw only this expert, counted from 1.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = _axes.fitted_of(model)
    if not fitted.family.nonparametric:
        raise ValueError(
            f"Only NPMLE has a gradient function, and this model has {fitted.family.name!r} "
            "errors. Fit it with errors='npmle'."
        )
    experts = _axes.chosen_experts(fitted, expert)
    rows = fitted.columns.observe(X, y, sample_weight, censoring, groups)
    largest = 2 * max(fitted.errors[k].scales.max() for k in experts)

    def gradient(k: int, scales: Array) -> Array:
        return gradient_function(fitted, rows, k, scales)

    ax = _axes.given_or_new(ax)
    ax.axhline(0, **_axes.GUIDE)
    for k in experts:
        support = fitted.errors[k].scales
        grid = np.union1d(np.geomspace(fitted.min_scales[k], largest, 200), support)
        ax.plot(grid, gradient(k, grid), label=_axes.expert_label(k), **_axes.line_style(k))
        ax.scatter(support, gradient(k, support), zorder=3, **_axes.point_style(k))
    # The function falls far beyond the last scale, which would flatten the part that matters.
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel="Directional derivative", ylim=(None, max(0.3, ax.dataLim.y1 * 1.5)))
    _scale_axis(ax, fitted.min_scales[list(experts)].min(), largest)
    ax.legend()
    return ax


def _counts(
    errors: ErrorDistribution,
    edges: Array,
    residuals: Array,
    mass: Array,
    censoring: NDArray[np.int8] | None,
) -> Array:
    """The mass of the residuals between `edges`, which are evenly spaced."""
    sides = np.zeros(len(mass)) if censoring is None else censoring
    span = edges[0], edges[-1]
    counts = np.histogram(residuals, len(edges) - 1, span, weights=mass * (sides == 0))[0]
    for side in (-1, 1):
        log_tails, masses = errors.log_tail(residuals[sides == side], side), mass[sides == side]
        at_edges = errors.log_tail(edges, side)
        beyond = [masses @ np.exp(np.minimum(at - log_tails, 0)) for at in at_edges]
        counts = counts - side * np.diff(beyond)
    return counts


def _span(errors: ErrorDistribution) -> tuple[float, float]:
    """An interval that holds nearly all of the errors, yet leaves their peak visible."""
    widths = errors.scales[0] * np.geomspace(0.1, 1e6, 400)
    tails = 2 * errors.symmetric.cdf(-widths)
    quartile, extreme = np.interp([-0.5, -0.002], -tails, widths)
    width = float(min(extreme, 10 * quartile))
    return errors.mode - (1 - errors.skewness) * width, errors.mode + (1 + errors.skewness) * width


def _scale_axis(ax: Axes, low: float, high: float) -> None:
    ax.set(xscale="log", xlabel="Scale", xlim=(low / 1.3, high * 1.3))
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5)) if high < 100 * low else LogLocator(numticks=5)
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
