"""The experts' lines and the gate's probabilities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from spmoe.escaping import plain
from spmoe.model.fitted import Fitted
from spmoe.plots import _axes

_ARROWS = {-1: (r"$\downarrow$", "At most"), 1: (r"$\uparrow$", "At least")}


def plot_fit(
    model: _axes.Model,
    X: ArrayLike,
    y: ArrayLike,
    *,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    feature: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows, marked by cluster, with the experts' lines.

    A row is left out if the data do not determine its expert's line there.

    Parameters
    ----------
    model : MixtureOfExperts
    X : array-like of shape (n, p)
    y : array-like of shape (n,)
    censoring, groups : array-like of shape (n,), optional
        As in `fit`. A censored row is an arrow at its limit, towards its unseen response.
    feature : str or int, optional
        Name or position of the column on the horizontal axis. Each response is then adjusted,
        by its own expert, to the means of the other columns. By default, a model whose experts
        have several columns is drawn as the response against its own expert's prediction.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = _axes.fitted_of(model)
    response = plain(getattr(y, "name", None) or "Response")
    observed = fitted.columns.observe(X, y, None, censoring, groups)
    X, y = observed.X, observed.y
    if feature is None and len(fitted.columns.experts) == 1:
        feature = int(fitted.columns.experts[0])
    column = None if feature is None else _position(fitted, feature)
    cluster = fitted.posterior(observed).argmax(axis=1)
    every = np.arange(len(y))
    own = fitted.means(X)[every, cluster]
    order = np.argsort(y - own)
    free = np.broadcast_to(fitted.free_directions.moves_lines(X), (len(y), fitted.n_experts))
    shown = _axes.thinned(order[~free[order, cluster[order]]])
    # The means of other columns must not take in a category whose coefficient is free.
    typical = ~free.any(axis=1) if not free.any(axis=1).all() else every

    ax = _axes.given_or_new(ax)
    if column is None:
        across, up = own, y
        ax.axline((own[typical].mean(),) * 2, slope=1, **_axes.GUIDE)
        ax.set(xlabel="Prediction of the row's own expert", ylabel=response)
    else:
        across, centre = X[:, column], X[typical].mean(axis=0)
        heights, slopes = fitted.intercept + fitted.coef @ centre, fitted.coef[:, column]
        up = heights[cluster] + slopes[cluster] * (across - centre[column]) + y - own
        for k in np.unique(cluster):
            ends = np.array([across[cluster == k].min(), across[cluster == k].max()])
            ax.plot(ends, heights[k] + slopes[k] * (ends - centre[column]), **_axes.line_style(k))
        adjusted = any(other != column for other in fitted.columns.experts)
        ax.set_xlabel(plain(fitted.columns.names[column]))
        ax.set_ylabel(f"{response}, other columns at their means" if adjusted else response)
    sides = np.zeros(len(y)) if observed.censoring is None else observed.censoring
    size = 18 if len(y) <= 500 else 7
    for k in range(fitted.n_experts):
        rows = shown[(cluster[shown] == k) & (sides[shown] == 0)]
        style: dict[str, Any] = _axes.point_style(k) | {"label": _axes.expert_label(k)}
        ax.scatter(across[rows], up[rows], s=size, alpha=0.6, linewidths=0, **style)
    for side, (arrow, meaning) in _ARROWS.items():
        if len(rows := shown[sides[shown] == side]):
            colours = [_axes.point_style(k)["color"] for k in cluster[rows]]
            style = {"s": 20 + 2 * size, "marker": arrow, "linewidths": 0}
            ax.scatter(across[rows], up[rows], c=colours, alpha=0.7, **style)
            ax.scatter([], [], color=_axes.GUIDE["color"], label=meaning, **style)
    count = f"{len(shown):,} of {len(y):,} rows" if len(shown) < len(y) else None
    ax.legend(title=count, frameon=True)  # Unframed, its markers would pass for rows.
    return ax


def plot_gate(
    model: _axes.Model, X: ArrayLike, *, feature: str | int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each expert's gate probability against one column.

    The curves hold the other columns at their means. If the gate uses other columns, faint
    points give each row's own probabilities. A column of two values, such as a dummy variable,
    gets a marker at each in place of a curve.

    Parameters
    ----------
    model : MixtureOfExperts
    X : array-like of shape (n, p)
    feature : str or int, optional
        Name or position of the column. By default, the one that moves the log-odds most.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = _axes.fitted_of(model)
    X = fitted.columns.matrix(X)
    if not X.shape[1]:
        raise ValueError("The model has no covariates to draw the gate against.")
    if not (free := fitted.free_directions.moves_gate(X)).all():
        X = X[~free]
    if feature is None:
        column = int(np.argmax(np.ptp(fitted.gate_coef, axis=0) * X.std(axis=0)))
    else:
        column = _position(fitted, feature)
    values = np.unique(X[:, column])
    is_dummy = len(values) <= 2
    across = values if is_dummy else np.linspace(values[0], values[-1], 400)
    grid = np.tile(X.mean(axis=0), (len(across), 1))
    grid[:, column] = across
    if is_dummy:
        # A column that is zero wherever this one is one, such as another level of the category,
        # must not keep its overall mean.
        for point, value in zip(grid, values, strict=True):
            own = X[X[:, column] == value]
            fixed = np.ptp(own, axis=0) == 0
            point[fixed] = own[0, fixed]
    rows = X[_axes.thinned(np.argsort(X[:, column]))]
    curves, points = fitted.gate(grid), fitted.gate(rows)

    ax = _axes.given_or_new(ax)
    faint: dict[str, Any] = {"s": 6, "alpha": 0.3 if len(rows) <= 500 else 0.1, "linewidths": 0}
    for k in range(fitted.n_experts):
        style, shift = _axes.line_style(k), 0.0
        if is_dummy:  # the experts stand side by side
            style = _axes.point_style(k) | {"linestyle": "none", "markersize": 8, "mec": "white"}
            shift = 0.3 * np.ptp(values) * ((k + 0.5) / fitted.n_experts - 0.5)
        ax.plot(across + shift, curves[:, k], label=_axes.expert_label(k), **style)
        if any(other != column for other in fitted.columns.gate):
            ax.scatter(rows[:, column] + shift, points[:, k], **faint, **_axes.point_style(k))
    if is_dummy:
        ax.set_xticks(values)
        ax.margins(x=0.25)
    ax.set(
        xlabel=plain(fitted.columns.names[column]),
        ylabel="Gate probability",
        ylim=(-0.03, 1.03),
    )
    ax.legend(frameon=is_dummy)  # Unframed, its markers would pass for probabilities.
    return ax


def _position(fitted: Fitted, feature: str | int) -> int:
    names = list(fitted.columns.names)
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if feature in range(len(names)):
        return int(feature)
    raise ValueError(
        f"feature must be a column's name or position, not {feature!r}. The columns are {names}."
    )
