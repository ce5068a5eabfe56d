"""The user's data in the standard form that the kernels fit, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmoe.model import pilot
from spmoe.model.kernels.state import Array, Data, Parameters
from spmoe.model.starts import padded
from spmoe.model.whitening import Whitening, whiten

Positions = NDArray[np.intp]

_CLIP = 20.0  # median absolute deviations; for starting values only
_LARGEST_RESPONSE = 1e50  # likewise; squares of larger ones could overflow


class Estimates(NamedTuple):
    """Parameters in the user's units, with slopes over all the columns of X."""

    intercept: Array
    coef: Array
    gate_intercept: Array
    gate_coef: Array
    scales: list[Array]
    shapes: list[Array]


@dataclass(frozen=True)
class Problem:
    """Distinct rows in sorted order, with whitened designs and the response in pilot scales.

    So a fit is the same whatever the order of the rows, and whether a row is repeated or weighted.
    """

    data: Data
    counts: Array  # how many of the user's rows each row stands for
    clip: float
    centre: float
    unit: float
    fits_exactly: bool
    n_columns: int
    expert_columns: Positions
    gate_columns: Positions
    experts: Whitening
    gate: Whitening

    @property
    def change_of_units(self) -> float:
        """What a log-likelihood gains on going back to the user's units."""
        return float(-self.data.weight.sum() * np.log(self.unit))

    def to_original(self, parameters: Parameters) -> Estimates:
        shape = len(parameters.coef), self.n_columns
        coef, gate_coef = np.zeros(shape), np.zeros(shape)
        intercept, coef[:, self.expert_columns] = self.experts.to_original(parameters.coef)
        gate = parameters.gate - parameters.gate[-1]
        gate_intercept, gate_coef[:, self.gate_columns] = self.gate.to_original(gate)
        return Estimates(
            self.centre + self.unit * intercept,
            self.unit * coef,
            gate_intercept,
            gate_coef,
            [self.unit * row[row > 0] for row in parameters.scales],
            [row[row > 0] for row in parameters.shapes],
        )

    def from_original(self, estimates: Estimates) -> Parameters:
        intercept, coef, gate_intercept, gate_coef, scales, shapes = estimates
        return Parameters(
            self.gate.from_original(gate_intercept, gate_coef[:, self.gate_columns]).copy(),
            self.experts.from_original(intercept - self.centre, coef[:, self.expert_columns]).copy()
            / self.unit,
            padded(scales) / self.unit,
            padded(shapes),
        )


def subsample(data: Data, rows: Positions) -> Data:
    expert_design = data.expert_design.take(rows, axis=1)
    shared = data.gate_design is data.expert_design
    gate_design = expert_design if shared else data.gate_design.take(rows, axis=1)
    return Data(expert_design, gate_design, data.response[rows], data.weight[rows])


def clipped(data: Data, limit: float) -> Data:
    return data._replace(response=np.clip(data.response, -limit, limit))


def prepare(
    X: Array,
    y: Array,
    weights: Array,
    names: Sequence[str],
    expert_columns: Positions,
    gate_columns: Positions,
    n_experts: int,
    pilot_scale: float | None = None,
    close_pilot: bool = False,
) -> Problem:
    """Standardize the data for up to `n_experts` experts, or say why they cannot be fitted."""
    n_rows = np.count_nonzero(weights)
    needed = max(n_experts * (len(expert_columns) + 2), len(gate_columns) + 2)
    if n_rows < needed:
        raise ValueError(
            f"Too few rows: K = {n_experts} with these covariates needs at least {needed} rows of "
            f"positive weight, and n_samples = {n_rows}. Use fewer experts or covariates."
        )
    rows, weight, counts = _distinct_rows(X, y, weights, np.union1d(expert_columns, gate_columns))
    response, centre, spread = _standardize_response(y[rows], weight)
    experts = whiten(X, rows, expert_columns, weight, names)
    same = np.array_equal(expert_columns, gate_columns)
    gate = experts if same else whiten(X, rows, gate_columns, weight, names)
    data = Data(experts.design, gate.design, response, weight)

    if pilot_scale is None:
        max_lines = max(n_experts, pilot.MIN_LINES)
        size = max(pilot.ROWS, 20 * max_lines * len(experts.design))
        sample = data
        if len(rows) > size:
            sample = subsample(
                data, np.random.default_rng(0).choice(len(rows), size, replace=False)
            )
        pilot_scale = spread * pilot.pilot_scale(
            sample, clipped(sample, _CLIP), max_lines, close_pilot
        )
    response *= spread / pilot_scale
    return Problem(
        data=data,
        counts=counts,
        clip=_CLIP * spread / pilot_scale,
        centre=centre,
        unit=pilot_scale,
        fits_exactly=pilot_scale < 2 * pilot.FLOOR * spread,
        n_columns=X.shape[1],
        expert_columns=expert_columns,
        gate_columns=gate_columns,
        experts=experts,
        gate=gate,
    )


def _distinct_rows(
    X: Array, y: Array, weights: Array, columns: Positions
) -> tuple[Positions, Array, Array]:
    """Return a position for each distinct row, sorted, with its total weight and its count."""
    rows = np.flatnonzero(weights)
    rows = rows[np.argsort(y[rows], kind="stable")]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = y[rows[1:]] != y[rows[:-1]]
    for column in columns:
        tied = ~is_new
        tied[:-1] |= ~is_new[1:]
        if not tied.any():
            break
        group, ties = np.cumsum(is_new)[tied], rows[tied]
        rows[tied] = ties[np.lexsort((X[ties, column], group))]
        values = X[rows, column]
        is_new[1:] |= values[1:] != values[:-1]
    firsts = np.flatnonzero(is_new)
    counts = np.add.reduceat(np.ones(len(rows)), firsts)
    return rows[firsts], np.add.reduceat(weights[rows], firsts), counts


def _standardize_response(ascending: Array, weight: Array) -> tuple[Array, float, float]:
    low, high = float(ascending[0]), float(ascending[-1])
    if high / 2 - low / 2 <= 4 * np.finfo(float).eps * max(abs(low), abs(high)):
        raise ValueError(
            f"The response y is constant ({low:g}), so there is nothing to fit. "
            "Check that the right column was chosen."
        )
    centre = pilot.median(ascending, weight)
    response = ascending - centre
    distance = np.abs(response)
    # Rows at the median are left out, so that a heavily tied response still has a spread.
    order = np.argsort(distance, kind="stable")[np.count_nonzero(distance == 0) :]
    spread = pilot.median(distance[order], weight[order])
    if not (distance.max() < _LARGEST_RESPONSE * spread and 1e-140 < spread < 1e140):
        raise ValueError(
            f"The response y runs from {low:g} to {high:g} with a typical spread of {spread:g}, "
            "which is too extreme to compute with. Rescale it, and look for miscoded values."
        )
    return response / spread, centre, spread
