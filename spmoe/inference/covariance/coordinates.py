"""Well-conditioned coordinates for the coefficients, and the directions that the rows determine.

In the shapes, n counts rows, G units (groups, or else rows), K experts, P the terms of an expert
and Q those of the gate, intercepts included. M and D are as in `Layout`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import GATE, LINE, SHARED, SPREAD
from spmoe.model.fitted import Fitted
from spmoe.model.layout import Layout
from spmoe.model.observations import Observations
from spmoe.model.problem.whitening import whiten

# A direction with less information than this, counted in rows, is arbitrary. It is where the
# fit, with its default bound, calls a gate separated.
_MIN_INFORMATION = 1e-4


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coefficients of orthonormal designs: the lines' in units of `unit`, and the others.

    The likelihood has no stationary point along a fit's free directions, nor along those in which
    its gate is separated. Both are held fixed, and only the coefficients that move with them go
    without a standard error.
    """

    layout: Layout
    expert_design: Array  # (n, P)
    expert_map: Array  # (P, P): from the coefficients of that design to those of the columns
    unit: float  # a scale of the errors
    spread_design: Array  # (n, spread terms), centred
    gate_design: Array  # (G, Q)
    random_design: Array  # (n, q), if there are random effects
    random_map: Array  # (q, q), as `expert_map`
    estimable_directions: Array  # (M, rank): a column for each direction that the rows determine
    to_user: Array  # (M, M): from these coordinates to the coefficients that a summary shows
    free: NDArray[np.bool_]  # (M,): which of those move with a free direction
    determined: NDArray[np.bool_]  # (M,): which are neither free nor separated

    @classmethod
    def of(cls, fitted: Fitted, rows: Observations, layout: Layout) -> Self:
        units, columns = rows.units, fitted.columns
        unit_X, unit_weights = units.first(rows.X), units.first(rows.weights)
        # With the shared terms last, their coordinates involve no other coefficient.
        shared_last = np.append(columns.unshared, columns.shared)
        expert_design, expert_map = _whitened(rows.X, shared_last, rows.weights, columns.names)
        gate_design, gate_map = _whitened(unit_X, columns.gate, unit_weights, columns.names)
        spread_design, spread_map = _whitened(rows.X, columns.spread, rows.weights, columns.names)
        spread_design, spread_map = spread_design[:, 1:], spread_map[1:, 1:]
        slopes = np.zeros(0, np.intp) if columns.random is None else columns.random
        random = _whitened(rows.X, slopes, rows.weights, columns.names)
        unit = float(np.exp(np.mean([np.log(errors.scales[0]) for errors in fitted.errors])))

        axes = np.eye(layout.n_coefficients)
        to_user, free, directions = (
            axes.copy(),
            np.zeros(len(axes), bool),
            [axes[:, layout.of(SHARED)]],
        )
        *of_experts, of_gate = _free_directions(fitted)
        for k, own_free in enumerate(of_experts):
            line = layout.of(LINE, k)
            to_user[np.ix_(line, line)], free[line] = expert_map * unit, own_free.any(axis=0)
            own = ~np.isin(line, layout.of(SHARED))
            within = _complement(own_free[:, own], expert_map[np.ix_(own, own)])
            directions.append(axes[:, line[own]] @ within)
        determined = ~free

        for k, information in enumerate(_spread_information(fitted, rows, spread_design)):
            spread = layout.of(SPREAD, k)
            to_user[np.ix_(spread, spread)] = spread_map
            within, determined[spread] = _estimable(information, spread_map)
            directions.append(axes[:, spread] @ within)

        gate, n_odds = layout.of(GATE), fitted.n_experts - 1
        gate_to_user = np.kron(_reference_contrasts(layout.reference, fitted.n_experts), gate_map)
        to_user[np.ix_(gate, gate)], free[gate] = gate_to_user, np.tile(of_gate.any(axis=0), n_odds)
        not_free = np.kron(np.eye(n_odds), _complement(of_gate, gate_map))
        information = _observed_gate_information(fitted, rows, gate_design)
        within, finite = _estimable(not_free.T @ information @ not_free, gate_to_user @ not_free)
        directions.append(axes[:, gate] @ not_free @ within)

        determined[gate] = finite & ~free[gate]
        designs = expert_design, expert_map, unit, spread_design, gate_design, *random
        return cls(layout, *designs, np.hstack(directions), to_user, free, determined)


def _reference_contrasts(reference: int, n_experts: int) -> Array:
    """The (K - 1, K - 1) map from log-odds against the last expert to those against `reference`."""
    each = np.eye(n_experts)[:, :-1]
    return np.delete(each - each[reference], reference, axis=0)


def gate_score(expert: int, gate: Array, design: Array) -> Array:
    """The derivative of the log of expert k's probability by the gate's coefficients.

        d log pi_ik / d alpha_j = (1[j = k] - pi_ij) z_i,   for j < K.

    `gate` is pi, (G, K), and `design` is z, (G, Q). The result is (G, (K - 1) Q).
    """
    residual = (np.eye(gate.shape[1])[expert] - gate)[:, :-1]
    return (residual[:, :, None] * design[:, None, :]).reshape(len(gate), -1)


def gate_information(gate: Array, design: Array, weights: Array) -> Array:
    """The information on the gate's coefficients if each unit's expert were known.

    It is sum_i w_i sum_k pi_ik s_ik s_ik', where s_ik is `gate_score` and w is `weights`, (G,).
    """
    size = (gate.shape[1] - 1) * design.shape[1]
    information = np.zeros((size, size))
    for k, probability in enumerate(gate.T):
        score = gate_score(k, gate, design)
        information += score.T @ ((weights * probability)[:, None] * score)
    return information


def _whitened(
    X: Array, columns: Positions, weights: Array, names: list[str]
) -> tuple[Array, Array]:
    """An orthonormal design, and the map from its coefficients to those of the columns.

    The columns are made orthogonal in the order given, and both results are in ascending order.
    """
    whitening = whiten(X, np.arange(len(X)), columns, weights, names)
    design, to_user = whitening.design.T, whitening.to_user
    if (np.diff(columns) > 0).all():
        return design, to_user
    order = np.argsort([-1, *columns])
    return design[:, order], to_user[np.ix_(order, order)]


def _spread_information(fitted: Fitted, rows: Observations, design: Array) -> Iterator[Array]:
    """Roughly what the rows tell of each expert's spread: 2 sum_i w_i z_ik d_i d_i', for design d.

    A row tells nothing if its spread is at a bound. The weights are scaled to a mean of one.
    """
    if design.size:
        masses = fitted.posterior(rows).T * rows.weights / rows.weights.mean()
        for expert, mass in zip(fitted.experts(rows.X), masses, strict=True):
            yield 2 * design.T @ ((mass * expert.spread_is_free)[:, None] * design)


def _free_directions(fitted: Fitted) -> list[Array]:
    """Those of each expert, (m, P), and then of the gate, (m, Q), on the columns that each uses."""
    used = [fitted.columns.used(block) for block in [LINE] * fitted.n_experts + [GATE]]
    parts = fitted.free_directions.parts or [np.zeros((0, 1 + fitted.coef.shape[1]))] * len(used)
    return [part[:, own] for part, own in zip(parts, used, strict=True)]


def _complement(free: Array, to_user: Array) -> Array:
    """An orthonormal basis, in columns, of the coordinates orthogonal to the rows of `free`."""
    in_coordinates = np.linalg.solve(to_user, free.T)
    return np.asarray(np.linalg.qr(in_coordinates, mode="complete")[0][:, len(free) :], float)


def _observed_gate_information(fitted: Fitted, rows: Observations, design: Array) -> Array:
    """What the responses tell of the gate, for weights of mean one; zero for a gate at its bound.

    It is the information if the experts were known, less what the posterior leaves unknown.
    """
    X, weights = rows.units.first(rows.X), rows.units.first(rows.weights)
    weights = weights / weights.mean()
    known = gate_information(fitted.gate(X), design, weights)
    if _gate_at_bound(fitted, X, weights):
        return 0 * known
    return known - gate_information(rows.units.first(fitted.posterior(rows)), design, weights)


def _gate_at_bound(fitted: Fitted, X: Array, weights: Array) -> bool:
    if not fitted.gate_separated:
        return False
    steepness = np.sqrt(2 * np.average(fitted.log_gate(X).var(axis=1, ddof=1), weights=weights))
    return bool(steepness >= 0.99 * fitted.options.gate_bound)


def _estimable(information: Array, to_user: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The directions with information, and which of the user's coefficients need no other."""
    values, directions = np.linalg.eigh(information)
    informed = values > _MIN_INFORMATION
    variances = (to_user @ directions) ** 2 / np.maximum(values, _MIN_INFORMATION)
    return directions[:, informed], variances @ informed > variances @ ~informed
