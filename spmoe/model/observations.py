"""Checked rows, and the columns that a model was fitted to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe import limits
from spmoe.model import validation
from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import GATE, LINE, Coefficients
from spmoe.model.units import Units


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite covariates and responses, with frequency weights.

    The rows of a group have one weight, which counts copies of the whole group.
    """

    X: Array
    y: Array
    weights: Array
    names: list[str] | None = None  # those of a data frame's columns
    # -1 where the response is at most y, 1 where it is at least y, and 0 where it is y.
    censoring: NDArray[np.int8] | None = None
    groups: Positions | None = None  # positions in `group_labels`
    group_labels: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.groups)

    @property
    def size(self) -> float:
        """The sample size of the criteria: the total weight of the rows, or of the groups."""
        return float(self.units.first(self.weights).sum())

    @property
    def row_weight(self) -> float:
        """The weight of one row: 1 if the weights count rows, and otherwise their mean."""
        weights = self.weights
        counts = (weights == weights.round()).all()
        return 1.0 if counts else float(weights.sum() / np.count_nonzero(weights))

    def take(self, rows: Any) -> Self:
        """Return some rows. Those of one group stay one group, even if they are repeated."""
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            weights=self.weights[rows],
            censoring=None if self.censoring is None else _none_if_zero(self.censoring[rows]),
            groups=None if self.groups is None else self.groups[rows],
        )

    def of_positive_weight(self) -> Self:
        return self if self.weights.all() else self.take(self.weights > 0)

    def require_same_in_groups(self, values: Array, name: str, remedy: str) -> None:
        if self.groups is not None and (row := self.units.first_difference(values)) is not None:
            code = self.groups[row]
            label = code if self.group_labels is None else self.group_labels[code]
            raise ValueError(f"{name} varies within the group {str(label)!r}. {remedy}")


def observe(
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None = None,
    censoring: ArrayLike | None = None,
    groups: ArrayLike | None = None,
) -> Observations:
    """Check the user's rows, or say what is wrong with them."""
    shape: Any = getattr(X, "shape", ())
    if len(shape) == 2:  # before converting, which may copy
        limits.check_size(shape[0], shape[1], 1)
    matrix, names = validation.as_matrix(X), validation.column_names(X)
    return _with_response(matrix, names, y, weights, censoring, groups)


def _with_response(
    X: Array,
    names: list[str] | None,
    y: ArrayLike,
    weights: ArrayLike | None,
    censoring: ArrayLike | None,
    groups: ArrayLike | None,
) -> Observations:
    n = len(X)
    rows = Observations(
        X,
        validation.as_vector(y, "y", n),
        validation.as_weights(weights, n),
        names,
        None if censoring is None else _none_if_zero(validation.as_censoring(censoring, n)),
        *(() if groups is None else validation.as_groups(groups, n)),
    )
    remedy = "A weight counts copies of a whole group, so give all its rows the same one."
    rows.require_same_in_groups(rows.weights, "The weight", remedy)
    return rows


def _none_if_zero(censoring: NDArray[np.int8]) -> NDArray[np.int8] | None:
    return censoring if censoring.any() else None


def _no_positions() -> Positions:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of X, and the positions of those that each block of coefficients uses."""

    names: list[str]
    named: bool  # False if the names are stand-ins for positions
    experts: Positions
    gate: Positions
    spread: Positions = field(default_factory=_no_positions)
    shared: Positions = field(default_factory=_no_positions)  # some of `experts`
    random: Positions | None = None  # the slopes beside a random intercept, if there is one

    def matrix(self, X: ArrayLike) -> Array:
        """Check that new covariates have these columns."""
        given = validation.column_labels(X)
        own = self.names if self.named else [str(j) for j in range(len(self.names))]
        both_named = self.named and validation.column_names(X)
        if given != own and (both_named or sorted(given) == sorted(own)):
            raise ValueError(
                f"X has the columns {given}, but the model was fitted to {own}. "
                "Pass the same columns in the same order."
            )
        matrix = validation.as_matrix(X)
        if matrix.shape[1] != len(self.names):
            raise ValueError(
                f"X has {matrix.shape[1]} features, but MixtureOfExperts is expecting "
                f"{len(self.names)} features as input. Pass the columns it was fitted to."
            )
        return matrix

    def observe(
        self,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        censoring: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Observations:
        """Check new rows, as `observe` does, and that they have these columns."""
        names = self.names if self.named else None
        rows = _with_response(self.matrix(X), names, y, weights, censoring, groups)
        self.require_gate_on_units(rows)
        return rows

    def require_gate_on_units(self, rows: Observations) -> None:
        for j in self.gate:
            rows.require_same_in_groups(
                rows.X[:, j],
                f"The gate's covariate {self.names[j]!r}",
                "The gate chooses one expert for a whole group. Leave the covariate out of the "
                "gate, or give the gate a summary of it, such as each group's mean or first value.",
            )

    def narrowed(self, used: Positions, kept: Positions) -> Self:
        """Let each block that uses just these columns use only `kept`."""
        experts, gate, spread = (
            np.sort(kept) if np.array_equal(part, np.sort(used)) else part
            for part in (self.experts, self.gate, self.spread)
        )
        shared = np.intersect1d(self.shared, experts)
        return replace(self, experts=experts, gate=gate, spread=spread, shared=shared)

    @property
    def random_terms(self) -> list[str]:
        return [] if self.random is None else ["Intercept", *(self.names[j] for j in self.random)]

    def random_design(self, X: Array) -> Array:
        """Return Z, (n, q)."""
        return np.column_stack([np.ones(len(X)), X[:, self.random]])

    @property
    def unshared(self) -> Positions:
        return np.setdiff1d(self.experts, self.shared)

    def of(self, block: Coefficients) -> Positions:
        if block == LINE:
            return self.experts
        return self.gate if block == GATE else self.spread

    def used(self, block: Coefficients) -> Positions:
        """Return the positions, within (1, x), of a block's free coefficients."""
        return np.append(0, 1 + self.of(block))[0 if block.free_intercept else 1 :]

    def terms(self, block: Coefficients) -> list[str]:
        return [self.names[j - 1] if j else "Intercept" for j in self.used(block)]
