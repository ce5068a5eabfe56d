"""The experts' lines and the gate's probabilities."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from spmoe.escaping import plain
from spmoe.model.arrays import Array, Positions
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.plots import _axes

_ARROWS = {-1: (r"$\downarrow$", "At most"), 1: (r"$\uparrow$", "At least")}
_MOST_PATHS = 300
_OVER_PATHS: dict[str, Any] = {
    "lw": 2.5,
    "zorder": 4,
    "path_effects": [withStroke(linewidth=5, foreground="white")],
}


class Profile(NamedTuple):
    """The design along the horizontal axis, with everything else held at its mean."""

    name: str
    of_rows: Array  # (n,): where each row is
    grid: Array  # (G,), ascending
    X: Array  # (G, p)
    adjusted: bool  # whether anything else had to be held

    @classmethod
    def of_column(cls, fitted: Fitted, X: Array, column: int, used: ArrayLike) -> "Profile":
        # The means of other columns must not take in a category whose coefficient is free.
        free = fitted.free_directions.moves_lines(X).any(axis=1)
        centre, values = X[~free | free.all()].mean(axis=0), np.unique(X[:, column])
        grid = values if len(values) <= 2 else np.linspace(values[0], values[-1], 400)
        along = np.tile(centre, (len(grid), 1))
        along[:, column] = grid
        adjusted = bool(np.not_equal(used, column).any())
        return cls(fitted.columns.names[column], X[:, column], grid, along, adjusted)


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

    A row is left out if the data do not determine its expert's line there. With random effects,
    a thin line joins the rows of each group.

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
    observed = fitted.columns.observe(X, y, None, censoring, groups)
    if feature is None and (slopes := fitted.columns.random) is not None and len(slopes):
        feature = int(slopes[0])
    if feature is None and len(fitted.columns.experts) == 1:
        feature = int(fitted.columns.experts[0])
    profile = None
    if feature is not None:
        column = position_of(fitted, feature)
        profile = Profile.of_column(fitted, observed.X, column, fitted.columns.experts)
    return draw_fit(fitted, observed, getattr(y, "name", None) or "Response", profile, ax)


def draw_fit(
    fitted: Fitted,
    observed: Observations,
    response: str,
    profile: Profile | None,
    ax: Axes | None,
    bands: Array | None = None,
    undo: Callable[[Array], Array] = np.asarray,
) -> Axes:
    """Draw the rows along a profile, or else against their own expert's prediction.

    `bands` are the experts' means on the profile's grid and their limits, (K, 3, G). `undo` takes a
    response to their scale.
    """
    X, y, response = observed.X, observed.y, plain(response)
    cluster = fitted.posterior(observed).argmax(axis=1)
    own = fitted.means(X)[np.arange(len(y)), cluster]
    order = np.argsort(y - own)
    free = np.broadcast_to(fitted.free_directions.moves_lines(X), (len(y), fitted.n_experts))
    shown = _axes.thinned(order[~free[order, cluster[order]]])

    with_paths = fitted.has_random_effects and observed.groups is not None and profile is not None
    ax = _axes.given_or_new(ax)
    if profile is None:
        across, up = undo(own), undo(y)
        ax.axline((across[shown].mean(),) * 2, slope=1, **_axes.GUIDE)
        ax.set(xlabel="Prediction of the row's own expert", ylabel=response)
    else:
        across, up, grid = profile.of_rows, y.copy(), profile.grid
        curves = fitted.means(profile.X).T
        for k in np.unique(cluster):
            members = cluster == k
            if profile.adjusted:
                up[members] += np.interp(across[members], grid, curves[k]) - own[members]
            # An expert's curve is drawn only as far as its own rows reach.
            reach = np.unique(grid.clip(across[members].min(), across[members].max()))
            drawn = curves[k : k + 1] if bands is None else bands[k]
            mean, *limits = (np.interp(reach, grid, each) for each in drawn)
            style = _axes.line_style(k)
            ax.plot(reach, mean, **style | (_OVER_PATHS if with_paths else {}))
            if limits:
                ax.fill_between(reach, limits[0], limits[1], color=style["color"], alpha=0.2, lw=0)
        up = undo(up)
        ax.set_xlabel(plain(profile.name))
        ax.set_ylabel(f"{response}, other columns at their means" if profile.adjusted else response)
    sides = np.zeros(len(y)) if observed.censoring is None else observed.censoring
    size = 18 if len(y) <= 500 else 7
    if with_paths:
        shown, size = (
            _draw_paths(ax, observed, across, up, cluster, ~free[np.arange(len(y)), cluster]),
            5,
        )
    for k in range(fitted.n_experts):
        rows = shown[(cluster[shown] == k) & (sides[shown] == 0)]
        style = _axes.point_style(k) | {"label": _axes.expert_label(k)}
        ax.scatter(across[rows], up[rows], s=size, alpha=0.6, linewidths=0, **style)
    for side, (arrow, meaning) in _ARROWS.items():
        if len(rows := shown[sides[shown] == side]):
            colours = [_axes.point_style(k)["color"] for k in cluster[rows]]
            style = {"s": 20 + 2 * size, "marker": arrow, "linewidths": 0}
            ax.scatter(across[rows], up[rows], c=colours, alpha=0.7, **style)
            ax.scatter([], [], color=_axes.GUIDE["color"], label=meaning, **style)
    count = f"{len(shown):,} of {len(y):,} rows" if len(shown) < len(y) else None
    # Unframed, its markers would pass for rows.
    ax.legend(title=count, frameon=True, markerscale=2.0 if with_paths else None)
    return ax


def _draw_paths(
    ax: Axes, rows: Observations, across: Array, up: Array, cluster: Positions, usable: Any
) -> Positions:
    """Join the `usable` rows of each group, or of evenly spaced groups. Return those rows."""
    group = rows.units.repeat(np.arange(len(rows.units.first(up))))
    drawn = np.flatnonzero(usable & (group % (group.max() // _MOST_PATHS + 1) == 0))
    drawn = drawn[np.lexsort((across[drawn], group[drawn]))]
    paths = np.split(drawn, np.flatnonzero(np.diff(group[drawn])) + 1)
    colours = [_axes.line_style(cluster[path[0]])["color"] for path in paths]
    points = [np.column_stack([across[path], up[path]]) for path in paths]
    alpha = 0.6 if len(paths) <= 50 else 0.3
    ax.add_collection(LineCollection(points, colors=colours, linewidths=0.6, alpha=alpha))
    return drawn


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
    column = most_telling(fitted, X) if feature is None else position_of(fitted, feature)
    profile = Profile.of_column(fitted, X, column, fitted.columns.gate)
    if len(profile.grid) <= 2:
        # A column that is zero wherever this one is one, such as another level of the category,
        # must not keep its overall mean.
        for point, value in zip(profile.X, profile.grid, strict=True):
            own = X[X[:, column] == value]
            fixed = np.ptp(own, axis=0) == 0
            point[fixed] = own[0, fixed]
    return draw_gate(fitted, X, profile, ax)


def most_telling(fitted: Fitted, X: Array) -> int:
    """Return the column that moves the gate's log-odds most."""
    return int(np.argmax(np.ptp(fitted.gate_coef, axis=0) * X.std(axis=0)))


def draw_gate(fitted: Fitted, X: Array, profile: Profile, ax: Axes | None) -> Axes:
    across, is_dummy = profile.grid, len(profile.grid) <= 2
    rows = _axes.thinned(np.argsort(profile.of_rows))
    curves, points = fitted.gate(profile.X), fitted.gate(X[rows])

    ax = _axes.given_or_new(ax)
    faint: dict[str, Any] = {"s": 6, "alpha": 0.3 if len(rows) <= 500 else 0.1, "linewidths": 0}
    for k in range(fitted.n_experts):
        style, shift = _axes.line_style(k), 0.0
        if is_dummy:  # the experts stand side by side
            style = _axes.point_style(k) | {"linestyle": "none", "markersize": 8, "mec": "white"}
            shift = 0.3 * np.ptp(across) * ((k + 0.5) / fitted.n_experts - 0.5)
        ax.plot(across + shift, curves[:, k], label=_axes.expert_label(k), **style)
        if profile.adjusted:
            ax.scatter(profile.of_rows[rows] + shift, points[:, k], **faint, **_axes.point_style(k))
    if is_dummy:
        ax.set_xticks(across)
        ax.margins(x=0.25)
    ax.set(
        xlabel=plain(profile.name),
        ylabel="Gate probability",
        ylim=(-0.03, 1.03),
    )
    ax.legend(frameon=is_dummy)  # Unframed, its markers would pass for probabilities.
    return ax


def position_of(fitted: Fitted, feature: str | int) -> int:
    names = list(fitted.columns.names)
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if feature in range(len(names)):
        return int(feature)
    raise ValueError(
        f"feature must be a column's name or position, not {feature!r}. The columns are {names}."
    )
