"""The rows that a search works on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import SPREAD
from spmoe.model.kernels.state import MANY_ROWS, Data, GroupStatistics, Observed
from spmoe.model.search import constants
from spmoe.model.search.group_statistics import group_statistics
from spmoe.model.units import Units


@dataclass(frozen=True, eq=False)
class StandardRows:
    """Distinct rows in standard form. Censored ones come last."""

    data: Data
    counts: Array  # how many of the user's exact responses each row stands for
    clip: float  # starting values see no response beyond this
    side: Array = field(default_factory=lambda: np.zeros(0))  # of each censored row
    units: Units = field(default_factory=Units)
    is_sample: bool = False
    # The unit of differences in log-likelihood. Repeated rows that were pooled do not raise it.
    row_weight: float = 1.0
    spread_design: Array = field(default_factory=lambda: np.zeros((0, 0)))  # as in `Observed`
    n_shared: int = 0
    # (q, n) with a first row of ones, or (0, 0) without random effects
    random_design: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_exact(self) -> int:
        return len(self) - len(self.side)

    @property
    def n_random(self) -> int:
        return len(self.random_design)

    @cached_property
    def size(self) -> float:
        """How many of the user's rows these stand for."""
        return float(self.data.weight.sum()) / self.row_weight

    def coefficients_each(self, n_experts: int) -> float:
        """How many coefficients an expert's rows must fix, with its part of the shared ones."""
        of_line = len(self.data.expert_design) - self.n_shared * (1 - 1 / n_experts)
        return of_line + max(len(self.spread_design) - 1, 0)

    @cached_property
    def n_only_censored(self) -> int:
        """How many coefficients of a line no exact row bears on."""
        if not len(self.side):
            return 0
        exact = self.data.expert_design[:, : self.n_exact]
        return len(exact) - int(np.linalg.matrix_rank(exact @ exact.T, rtol=1e-10, hermitian=True))

    def log_spreads(self, spread: Array) -> Array:
        """Return log s for the experts' coefficients (K, q), as (K, n), or (K, 1) of zeros."""
        if not len(self.spread_design):
            return np.zeros((len(spread), 1))
        return np.clip(spread @ self.spread_design, *SPREAD.bounds)

    @cached_property
    def frequencies(self) -> Array:
        if self.counts is self.data.weight:
            return self.counts
        return np.maximum(self.counts, self.data.weight) * (self.counts > 0)

    @cached_property
    def n_known(self) -> float:
        """How many of the user's responses are exact."""
        return float(self.counts.sum())

    @cached_property
    def has_ties(self) -> bool:
        exact = self.data.response[: self.n_exact]
        return len(np.unique(exact)) < self.frequencies.sum()

    @cached_property
    def distinct_responses(self) -> tuple[Array, Array]:
        """Each exact response, and how many rows have it."""
        values, which = np.unique(self.data.response[: self.n_exact], return_inverse=True)
        return values, np.asarray(np.bincount(which, self.frequencies[: self.n_exact]), float)

    @cached_property
    def residual_scale(self) -> float:
        """The root mean square of the errors about one least-squares line."""
        design, _, response, weight = self.clipped()
        coef = np.linalg.lstsq((design * weight) @ design.T, design @ (weight * response))[0]
        return float(np.sqrt(np.average((response - coef @ design) ** 2, weights=weight)))

    @cached_property
    def needs(self) -> tuple[bool, bool, bool]:
        """Whether the kernels face many rows, censored rows and groups."""
        return len(self) >= MANY_ROWS, len(self.side) > 0, self.units.of_row is not None

    @cached_property
    def observed(self) -> Observed:
        (expert_design, gate_design, response, weight), units = self.data, self.units
        of_units = np.ascontiguousarray(units.first(gate_design.T).T), units.first(weight)
        unit_of_row = np.zeros(0, np.intp) if units.of_row is None else units.of_row
        of_rows = expert_design, response, weight, self.side
        return Observed(*of_rows, *of_units, unit_of_row, self.spread_design, self.n_shared)

    @cached_property
    def group_statistics(self) -> GroupStatistics:
        design, _, response, _ = self.data
        return group_statistics(self.random_design, design, response, self.observed.unit_of_row)

    @cached_property
    def observed_groups(self) -> Observed:
        """`observed` with a row for each group, whose responses are in `group_statistics`."""
        rows, nothing = self.observed, np.zeros((0, 0))
        return rows._replace(
            expert_design=nothing,
            response=np.zeros(0),
            weight=rows.unit_weight,
            unit_of_row=rows.unit_of_row[:0],
        )

    def take(self, rows: Positions) -> Self:
        """Return some rows, of which the censored must be last."""
        data, of_row, spread_design = self.data, self.units.of_row, self.spread_design
        expert_design = data.expert_design.take(rows, axis=1)
        shared = data.gate_design is data.expert_design
        gate_design = expert_design if shared else data.gate_design.take(rows, axis=1)
        return replace(
            self,
            data=Data(expert_design, gate_design, data.response[rows], data.weight[rows]),
            spread_design=spread_design.take(rows, axis=1) if len(spread_design) else spread_design,
            random_design=self.random_design[:, rows] if self.n_random else self.random_design,
            counts=self.counts[rows],
            side=self.side[rows[rows >= self.n_exact] - self.n_exact],
            units=Units.of(None if of_row is None else of_row[rows]),
        )

    def sample(self, n_rows: int, min_units: int, rng: np.random.Generator) -> Self:
        """Draw whole units, with about this many rows; or keep all, if they are not many more."""
        n_units = len(self.observed.unit_weight)
        count = max(n_rows * n_units // len(self), min_units)
        if n_units < constants.LEAST_SAMPLE_RATIO * count:
            return self
        chosen = np.zeros(n_units, bool)
        chosen[rng.choice(n_units, count, replace=False)] = True
        return replace(self.take(np.flatnonzero(self.units.repeat(chosen))), is_sample=True)

    def reweighted(self, rng: np.random.Generator) -> Self:
        factors = self.units.repeat(rng.exponential(size=len(self.observed.unit_weight)))
        return replace(self, data=self.data._replace(weight=self.data.weight * factors))

    def clipped(self) -> Data:
        """Return what starts see: no extreme response, and no pile at a limit of censoring."""
        data = self.data._replace(response=np.clip(self.data.response, -self.clip, self.clip))
        if len(self.side):
            _scatter_beyond_limits(data, self.side)
        return data


def _scatter_beyond_limits(data: Data, side: Array) -> None:
    """Replace the censored responses by draws from one Normal regression, fitted along the way."""
    design, _, response, weight = data
    censored, rng = slice(-len(side), None), np.random.default_rng(0)
    limit, share = response[censored].copy(), weight / weight.sum()
    for _ in range(constants.CENSORED_DRAW_ROUNDS):
        mean = design @ (share * response) @ design  # the design is orthonormal
        scale = np.sqrt(share @ (response - mean) ** 2) + 1e-100
        log_tail = scipy.special.log_ndtr(side * (mean[censored] - limit) / scale)
        error = -scipy.special.ndtri_exp(log_tail - rng.exponential(size=len(side)))
        response[censored] = mean[censored] + side * scale * error
