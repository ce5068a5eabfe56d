"""The user's data in the standard form that the kernels fit, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spmoe.model.arrays import Array, Positions, weighted_median
from spmoe.model.families import ErrorDistribution, Family
from spmoe.model.fitted import Fitted
from spmoe.model.kernels.state import Data, Parameters, padded
from spmoe.model.observations import Columns, Observations
from spmoe.model.problem import pilot
from spmoe.model.problem.whitening import RedundantColumnsError, Whitening, whiten
from spmoe.model.search.rows import StandardRows
from spmoe.model.units import Units

_CLIP = 20.0  # median absolute deviations; for starting values only
_LARGEST_RESPONSE = 1e50  # likewise; squares of larger ones could overflow
_ZERO_FACTOR = 1e-12  # what rounding leaves of a direction without variance


@dataclass(frozen=True, eq=False)
class Problem:
    """Distinct rows in sorted order, with whitened designs and the response in pilot scales.

    So a fit is the same whatever the order of the rows, and whether a row is repeated or weighted.
    """

    rows: StandardRows
    columns: Columns
    centre: float
    unit: float
    fits_exactly: bool
    experts: Whitening
    gate: Whitening
    spread: Whitening | None
    random: Whitening | None

    @cached_property
    def change_of_units(self) -> float:
        """What a log-likelihood gains on going back to the user's units."""
        return float(-self.rows.data.weight[: self.rows.n_exact].sum() * np.log(self.unit))

    def errors(self, family: Family, parameters: Parameters) -> tuple[ErrorDistribution, ...]:
        """Return the experts' errors in the user's units."""
        experts = zip(parameters.scales, parameters.shapes, parameters.skewness, strict=True)
        return tuple(
            family.make_errors(self.unit * scales[scales > 0], shapes[shapes > 0], skewness)
            for scales, shapes, skewness in experts
        )

    def expert_coefficients(
        self, parameters: Parameters, errors: Sequence[ErrorDistribution]
    ) -> tuple[Array, Array]:
        """Return intercepts and slopes in the user's units, over all the columns of X.

        The kernels' lines pass through the errors' modes, and these pass through their centres.
        """
        intercept, slopes = self.experts.to_original(parameters.coef)
        slopes = self._over_all_columns(slopes, self.experts.columns)
        modes = np.array([each.mode for each in errors])
        return self.centre + self.unit * intercept - modes, self.unit * slopes

    def gate_coefficients(self, parameters: Parameters) -> tuple[Array, Array]:
        """Likewise, as log-odds against the last expert."""
        intercept, slopes = self.gate.to_original(parameters.gate - parameters.gate[-1])
        return intercept, self._over_all_columns(slopes, self.gate.columns)

    def spread_coefficients(self, parameters: Parameters) -> tuple[Array, Array]:
        if self.spread is None:
            return np.zeros(len(parameters.coef)), np.zeros(
                (len(parameters.coef), len(self.columns.names))
            )
        intercept, slopes = self.spread.to_original(parameters.spread)
        return intercept, self._over_all_columns(slopes, self.spread.columns)

    def random_factors(self, parameters: Parameters) -> Array:
        """Return each Lambda for the user's columns, (K, q, q), by its principal directions."""
        if self.random is None:
            return np.zeros((len(parameters.coef), 0, 0))
        q = len(self.random.design)
        directions, values, _ = np.linalg.svd(parameters.random.reshape(-1, q, q))
        values[values < _ZERO_FACTOR * np.maximum(values[:, :1], 1.0)] = 0.0
        return self.random.to_user @ (directions * values[:, None, :])

    def parameters_of(self, fitted: Fitted) -> Parameters:
        slopes, gate_slopes = (
            fitted.coef[:, self.experts.columns],
            fitted.gate_coef[:, self.gate.columns],
        )
        through_modes = fitted.intercept + [errors.mode for errors in fitted.errors]
        spread, units = np.zeros((fitted.n_experts, 0)), np.full(fitted.n_experts, self.unit)
        if self.spread is not None:  # The scales are those of the mean row, which may have moved.
            spread_slopes = fitted.spread_coef[:, self.spread.columns]
            spread = self.spread.from_original(fitted.spread_intercept, spread_slopes).copy()
            units, spread[:, 0] = units / np.exp(spread[:, 0]), 0.0
        factors = fitted.random_factors
        if self.random is not None:
            factors = np.asarray(np.linalg.solve(self.random.to_user, factors), float)
        return Parameters(
            self.gate.from_original(fitted.gate_intercept, gate_slopes).copy(),
            self.experts.from_original(through_modes - self.centre, slopes).copy() / self.unit,
            padded([errors.scales for errors in fitted.errors]) / units[:, None],
            padded([errors.shapes for errors in fitted.errors]),
            fitted.min_scales / units,
            np.array([errors.skewness for errors in fitted.errors]),
            spread,
            fitted.floors.copy(),
            factors.reshape(fitted.n_experts, -1).copy(),
        )

    def _over_all_columns(self, slopes: Array, used: Positions) -> Array:
        result = np.zeros((len(slopes), len(self.columns.names)))
        result[:, used] = slopes
        return result


def standardize(
    observations: Observations,
    columns: Columns,
    n_experts: int,
    pilot_scale: float | None = None,
    close_pilot: bool = False,
    threads: int = 1,
) -> Problem:
    """Standardize the data for up to `n_experts` experts, or say why they cannot be fitted."""
    X, y = observations.X, observations.y
    slopes = np.zeros(0, np.intp) if columns.random is None else columns.random
    groups, used = (
        _shared_groups(observations),
        np.unique(np.r_[columns.experts, columns.gate, columns.spread, slopes]),
    )
    rows, weight, counts = _distinct_rows(observations, used, groups is not None)
    censoring = np.zeros(0) if observations.censoring is None else observations.censoring[rows]
    side = censoring[censoring != 0].astype(float)
    counts[len(rows) - len(side) :] = 0.0
    units = Units() if groups is None else _in_order_of_appearance(groups[rows])
    response, centre, spread = _standardize_response(y[rows], weight, len(rows) - len(side))
    shared_last = np.append(columns.unshared, columns.shared)
    gate = experts = whiten(X, rows, shared_last, weight, columns.names, threads)
    if units.of_row is not None or not np.array_equal(columns.experts, columns.gate):
        gate = whiten(X, units.first(rows), columns.gate, units.first(weight), columns.names)
        gate = gate._replace(design=np.ascontiguousarray(units.repeat(gate.design.T).T))
    if (counts == 1).all() and (weight == 1).all():
        counts = weight = experts.design[0]  # which saves two columns of memory
    data = Data(experts.design, gate.design, response, weight)

    of_spread = (
        whiten(X, rows, columns.spread, weight, columns.names) if len(columns.spread) else None
    )
    try:
        random = None if columns.random is None else whiten(X, rows, slopes, weight, columns.names)
    except RedundantColumnsError as error:  # which must not be dropped, as a line's would be
        raise ValueError(f"The random slopes are not distinct. {error}") from None
    in_spreads = StandardRows(
        data,
        counts,
        _CLIP,
        side,
        units,
        row_weight=observations.row_weight,
        spread_design=np.zeros((0, 0)) if of_spread is None else of_spread.design,
        n_shared=len(columns.shared),
        random_design=np.zeros((0, 0)) if random is None else random.design,
    )
    if pilot_scale is None:
        pilot_scale = spread * pilot.pilot_scale(in_spreads, n_experts, close_pilot)
    response *= spread / pilot_scale
    return Problem(
        rows=replace(in_spreads, clip=_CLIP * spread / pilot_scale),
        columns=columns,
        centre=centre,
        unit=pilot_scale,
        fits_exactly=pilot_scale < 2 * pilot.FLOOR * spread,
        experts=experts,
        gate=gate,
        spread=of_spread,
        random=random,
    )


def _distinct_rows(
    observations: Observations, columns: Positions, grouped: bool
) -> tuple[Positions, Array, Array]:
    """Return a position for each distinct row, with its total weight and its count.

    The exact rows come first, in ascending order of the response. Grouped rows are not pooled.
    """
    X, y, weights = observations.X, observations.y, observations.weights
    keys = [y, *(X[:, column] for column in columns)]
    if observations.censoring is not None:
        keys.insert(0, (observations.censoring % 3).astype(float))
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(keys[0][rows], kind="stable" if grouped else None)]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = keys[0][rows[1:]] != keys[0][rows[:-1]]
    for key in keys[1:]:
        tied = ~is_new
        tied[:-1] |= ~is_new[1:]
        if not tied.any():
            break
        group, ties = np.cumsum(is_new)[tied], rows[tied]
        rows[tied] = ties[np.lexsort((key[ties], group))]
        values = key[rows]
        is_new[1:] |= values[1:] != values[:-1]
    if grouped or is_new.all():
        return rows, weights[rows], np.ones(len(rows))
    firsts = np.flatnonzero(is_new)
    counts = np.add.reduceat(np.ones(len(rows)), firsts)
    return rows[firsts], np.add.reduceat(weights[rows], firsts), counts


def _shared_groups(observations: Observations) -> Positions | None:
    """Return the groups, unless each is a single row."""
    groups = observations.groups
    shared = groups is not None and np.bincount(groups[observations.weights > 0]).max() > 1
    return groups if shared else None


def _in_order_of_appearance(groups: Positions) -> Units:
    labelled = Units.of(groups)
    return Units.of(labelled.repeat(labelled.first_rows))


def _standardize_response(y: Array, weight: Array, n_exact: int) -> tuple[Array, float, float]:
    if n_exact == 0:
        raise ValueError(
            "The response is censored in every row, so nothing fixes a line. Check which rows "
            "are marked as censored."
        )
    low, high = float(y.min()), float(y.max())
    if high / 2 - low / 2 <= 4 * np.finfo(float).eps * max(abs(low), abs(high)):
        raise ValueError(
            f"The response y is constant ({low:g}), so there is nothing to fit. "
            "Check that the right column was chosen."
        )
    centre = weighted_median(y[:n_exact], weight[:n_exact])
    response = y - centre
    distance = np.abs(response)
    # A limit can be anywhere, so it counts only if the exact responses are all the same.
    typical = distance[:n_exact] if y[0] < y[n_exact - 1] else distance
    # Rows at the median are left out, so that a heavily tied response still has a spread.
    order = np.argsort(typical, kind="stable")[np.count_nonzero(typical == 0) :]
    spread = weighted_median(distance[order], weight[order])
    if not (distance.max() < _LARGEST_RESPONSE * spread and 1e-140 < spread < 1e140):
        raise ValueError(
            f"The response y runs from {low:g} to {high:g} with a typical spread of {spread:g}, "
            "which is too extreme to compute with. Rescale it, and look for miscoded values."
        )
    return response / spread, centre, spread
