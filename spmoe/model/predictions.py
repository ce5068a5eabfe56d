"""What a fitted model says about data: predictions, posteriors, densities and criteria."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe.model import validation
from spmoe.model.families import ErrorDistribution
from spmoe.model.kernels.state import Array


def _normalize(log_weights: Array) -> tuple[Array, Array]:
    """Return each row as log probabilities, and the log of its sum."""
    largest = log_weights.max(axis=1, keepdims=True)
    shifted = log_weights - largest
    log_sum = np.log(np.exp(shifted).sum(axis=1, keepdims=True))
    return shifted - log_sum, (largest + log_sum)[:, 0]


class PredictionMixin:
    """Methods that need only the fitted parameters."""

    intercept_: Array
    coef_: Array
    gate_intercept_: Array
    gate_coef_: Array
    n_parameters_: int
    n_features_in_: int
    _errors: list[ErrorDistribution]
    _column_names: list[str]

    def predict(self, X: ArrayLike) -> Array:
        """Return the mean response, shape (n,): the experts' predictions weighted by the gate."""
        X = self._check_X(X)
        return (np.exp(self._log_gate(X)) * self._means(X)).sum(axis=1)

    def predict_gate(self, X: ArrayLike) -> Array:
        """Return each expert's probability given the covariates alone, shape (n, K)."""
        return np.exp(self._log_gate(self._check_X(X)))

    def predict_experts(self, X: ArrayLike) -> Array:
        """Return each expert's prediction, shape (n, K)."""
        return self._means(self._check_X(X))

    def predict_most_probable(self, X: ArrayLike) -> Array:
        """Return the prediction of the expert that the gate favours, shape (n,)."""
        X = self._check_X(X)
        return self._means(X)[np.arange(len(X)), self._log_gate(X).argmax(axis=1)]

    def posterior(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return each expert's probability given covariates and response, shape (n, K)."""
        return np.exp(self._log_posterior(X, y)[0])

    def predict_cluster(self, X: ArrayLike, y: ArrayLike) -> NDArray[np.intp]:
        """Return the index, from 0, of each row's most probable expert given its response."""
        return self._log_posterior(X, y)[0].argmax(axis=1)

    def log_density(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return the log density of each response given its covariates, shape (n,)."""
        return self._log_posterior(X, y)[1]

    def bic(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return -2 log-likelihood + m log n, where n is the total weight. Lower is better."""
        return self.icl(X, y, 0.0, sample_weight)

    def icl(
        self,
        X: ArrayLike,
        y: ArrayLike,
        entropy_weight: float = 1.0,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return BIC plus `entropy_weight` times the posterior's entropy, -sum z log z.

        A weight of 1 agrees with the paper's tables; the usual definition has 2.
        """
        validation.require_number("entropy_weight", entropy_weight, zero=True)
        log_posterior, log_density = self._log_posterior(X, y)
        weights = validation.as_weights(sample_weight, len(log_density))
        if len(weights) == 0:
            raise ValueError("X has no rows. Pass the data that the model was fitted to.")
        entropy = -weights @ (np.exp(log_posterior) * log_posterior).sum(axis=1)
        bic = -2 * weights @ log_density + self.n_parameters_ * np.log(weights.sum())
        return float(bic + entropy_weight * entropy)

    def _means(self, X: Array) -> Array:
        return self.intercept_ + X @ self.coef_.T

    def _log_gate(self, X: Array) -> Array:
        return _normalize(self.gate_intercept_ + X @ self.gate_coef_.T)[0]

    def _log_posterior(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        X, y = self._check_Xy(X, y)
        joint = self._log_gate(X)
        for k, (errors, mean) in enumerate(zip(self._errors, self._means(X).T, strict=True)):
            joint[:, k] += errors.logpdf(y - mean)
        return _normalize(joint)

    def _require_fitted(self) -> None:
        if not hasattr(self, "coef_"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError("This model is not fitted yet. Call fit(X, y) first.")

    def _check_X(self, X: ArrayLike) -> Array:
        self._require_fitted()
        names = validation.column_names(X)
        if names and hasattr(self, "feature_names_in_") and names != self._column_names:
            raise ValueError(
                f"X has the columns {names}, but the model was fitted to {self._column_names}. "
                "Pass the same columns in the same order."
            )
        matrix = validation.as_matrix(X)
        if matrix.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {matrix.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the columns it was fitted to."
            )
        return matrix

    def _check_Xy(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        matrix = self._check_X(X)
        return matrix, validation.as_vector(y, "y", len(matrix))
