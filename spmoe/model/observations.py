"""Checked rows, and the columns that a model was fitted to."""

from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.typing import ArrayLike

from spmoe import limits
from spmoe.model import validation
from spmoe.model.arrays import Array, Positions


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite covariates and responses, with frequency weights."""

    X: Array
    y: Array
    weights: Array
    names: list[str] | None = None  # those of a data frame's columns

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Any) -> Self:
        return replace(self, X=self.X[rows], y=self.y[rows], weights=self.weights[rows])

    def of_positive_weight(self) -> Self:
        return self if self.weights.all() else self.take(self.weights > 0)


def observe(X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None) -> Observations:
    """Check the user's rows, or say what is wrong with them."""
    shape: Any = getattr(X, "shape", ())
    if len(shape) == 2:  # before converting, which may copy
        limits.check_size(shape[0], shape[1], 1)
    return _with_response(validation.as_matrix(X), y, weights, validation.column_names(X))


def _with_response(
    X: Array, y: ArrayLike, weights: ArrayLike | None, names: list[str] | None
) -> Observations:
    response = validation.as_vector(y, "y", len(X))
    return Observations(X, response, validation.as_weights(weights, len(X)), names)


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of X, and the positions of those that the experts and the gate use."""

    names: list[str]
    named: bool  # False if the names are stand-ins for positions
    experts: Positions
    gate: Positions

    def matrix(self, X: ArrayLike) -> Array:
        """Check that new covariates have these columns."""
        names = validation.column_names(X)
        if names and self.named and names != self.names:
            raise ValueError(
                f"X has the columns {names}, but the model was fitted to {self.names}. "
                "Pass the same columns in the same order."
            )
        matrix = validation.as_matrix(X)
        if matrix.shape[1] != len(self.names):
            raise ValueError(
                f"X has {matrix.shape[1]} features, but MixtureOfExperts is expecting "
                f"{len(self.names)} features as input. Pass the columns it was fitted to."
            )
        return matrix

    def observe(self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None) -> Observations:
        """Check new rows, as `observe` does, and that they have these columns."""
        return _with_response(self.matrix(X), y, weights, self.names if self.named else None)

    def count_coefficients(self, n_experts: int) -> int:
        return n_experts * (len(self.experts) + 1) + (n_experts - 1) * (len(self.gate) + 1)
