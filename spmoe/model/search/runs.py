"""A start on its way to an optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array
from spmoe.model.choice import Rank
from spmoe.model.kernels.state import Parameters
from spmoe.model.search import constants

_NOTHING, _NO_LABELS = np.zeros(0), np.zeros(0, np.int16)


@dataclass(eq=False)
class Run:
    """One start, as far as it has been taken, in standardized units."""

    kind: str
    parameters: Parameters
    history: Array = field(default_factory=lambda: _NOTHING)
    log_likelihood: float = -np.inf
    entropy: float = np.nan
    proportions: Array = field(default_factory=lambda: _NOTHING)
    # The first units' log-likelihoods and most probable experts, by which runs are compared.
    unit_log_likelihoods: Array = field(default_factory=lambda: _NOTHING)
    labels: NDArray[np.int16] = field(default_factory=lambda: _NO_LABELS)
    sizes: Array = field(default_factory=lambda: _NOTHING)  # each expert's exact rows
    has_floors: bool = False  # whether `floors.py` has set its bounds
    rows_lacking: Sequence[float] = ()  # for each expert, to be no longer thin
    thin_penalty: float = 0.0  # what those cost it in `rank`
    on_ties: bool = False  # whether many rows lie exactly on an expert's line
    point_masses: tuple[float, ...] = ()  # the tied responses on which an expert sits
    converged: bool = False
    gate_separated: bool = False
    degenerate: bool = False
    finished: bool = False
    duplicate_of: "Run | None" = None

    @property
    def objective(self) -> float:
        return float(self.history[-1])

    @property
    def rank(self) -> Rank:
        return Rank.of(self.objective - self.thin_penalty, self.degenerate, bool(self.point_masses))

    def copy(self) -> Self:
        return self.replace(parameters=Parameters._make([part.copy() for part in self.parameters]))

    def replace(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which takes longer than some runs."""
        return type(self)(**vars(self) | changes)

    @property
    def original(self) -> "Run":
        return self if self.duplicate_of is None else self.duplicate_of.original

    def label_counts(self, other: "Run", weight: Array | None = None) -> Array:
        """Return the units (K, K) that this run gives to one expert and the other to another."""
        size = len(self.parameters.coef)
        cells = np.bincount(self.labels.astype(np.intp) * size + other.labels, weight, size * size)
        return cells.reshape(size, size).astype(float)

    def assigns_like(self, other: "Run") -> bool:
        """Equal likelihoods do not imply this: within a category, experts can swap unnoticed."""
        alike = self.label_counts(other).max(axis=1).sum()
        return bool(alike >= constants.SAME_LABELS * len(self.labels))

    def is_at_bound(self, k: int) -> bool:
        """Tell whether expert k's narrowest scale is at its lower bound."""
        bound = self.parameters.min_scales[k]
        return bool(self.parameters.scales[k, 0] <= constants.AT_BOUND * bound)

    def in_order(self) -> tuple[Array, Parameters]:
        """Put the largest expert first, and equal ones by their prediction at the mean row."""
        order = np.lexsort((self.parameters.coef[:, 0], -self.proportions.round(6)))
        return self.proportions[order], Parameters(*(part[order] for part in self.parameters))

    @property
    def status(self) -> str:
        if self.original.degenerate:
            return "degenerate"
        if self.original.point_masses:
            return "point mass"
        if self.duplicate_of is not None:
            return "duplicate"
        if not self.finished:
            return "dropped"
        return "converged" if self.converged else "max_iter"
