"""The rows that a search works on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array, Positions
from spmoe.model.kernels.state import MANY_ROWS, Data, Observed
from spmoe.model.search import constants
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

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_exact(self) -> int:
        return len(self) - len(self.side)

    @cached_property
    def mean_weight(self) -> float:
        """The unit of differences in log-likelihood, so that the weights' scale decides nothing."""
        return float(self.data.weight.mean())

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
        return Observed(expert_design, response, weight, self.side, *of_units, unit_of_row)

    def take(self, rows: Positions) -> Self:
        """Return some rows, of which the censored must be last."""
        data, of_row = self.data, self.units.of_row
        expert_design = data.expert_design.take(rows, axis=1)
        shared = data.gate_design is data.expert_design
        gate_design = expert_design if shared else data.gate_design.take(rows, axis=1)
        return replace(
            self,
            data=Data(expert_design, gate_design, data.response[rows], data.weight[rows]),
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
