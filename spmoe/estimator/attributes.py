"""The estimator's fitted attributes, each a view of its one fitted value."""

from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from spmoe.estimator.training import Training
from spmoe.inference.random_effects import typical_covariances
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted

Value = TypeVar("Value")


class _FittedField(Generic[Value]):
    """An attribute of the estimator that its fitted value holds."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, model: "FittedAttributes", owner: type) -> Value:
        return self if model is None else getattr(model.fitted_, self.name)

    def __set__(self, model: "FittedAttributes", value: Value) -> None:
        change: dict[str, Any] = {self.name: copy(value)}
        model._fitted = replace(model.fitted_, **change)


class FittedAttributes(BaseEstimator):
    """The base of `MixtureOfExperts`, which documents these."""

    intercept_ = _FittedField[Array]("intercept")
    coef_ = _FittedField[Array]("coef")
    gate_intercept_ = _FittedField[Array]("gate_intercept")
    gate_coef_ = _FittedField[Array]("gate_coef")
    spread_intercept_ = _FittedField[Array]("spread_intercept")
    spread_coef_ = _FittedField[Array]("spread_coef")
    proportions_ = _FittedField[Array]("proportions")
    history_ = _FittedField[Array]("history")
    log_likelihood_ = _FittedField[float]("log_likelihood")
    objective_ = _FittedField[float]("objective")
    min_scale_ = _FittedField[float]("min_scale")
    min_scales_ = _FittedField[Array]("min_scales")
    pilot_scale_ = _FittedField[float]("pilot_scale")
    n_parameters_ = _FittedField[int]("n_parameters")
    n_iter_ = _FittedField[int]("n_iter")
    converged_ = _FittedField[bool]("converged")
    confirmed_ = _FittedField[bool | None]("confirmed")
    degenerate_ = _FittedField[bool]("degenerate")
    gate_separated_ = _FittedField[bool]("gate_separated")

    _fitted: Fitted | None = None
    _training = Training()

    @property
    def fitted_(self) -> Fitted:
        """The immutable value behind the other attributes. For use within spmoe."""
        if self._fitted is None:
            raise NotFittedError("This model is not fitted yet. Call fit(X, y) first.")
        return self._fitted

    @property
    def structure_(self) -> frozenset[str]:
        """Which of "censoring" and "groups" the fitted rows had. For use within spmoe."""
        return self._training.structure

    @property
    def scales_(self) -> list[Array]:
        return [errors.scales for errors in self.fitted_.errors]

    @property
    def scale_weights_(self) -> list[Array]:
        return [errors.weights for errors in self.fitted_.errors]

    @property
    def skewness_(self) -> Array:
        return np.array([errors.skewness for errors in self.fitted_.errors], dtype=float)

    @property
    def random_covariance_(self) -> Array:
        return typical_covariances(self.fitted_)

    @property
    def df_(self) -> Array:
        if "degrees of freedom" not in self.fitted_.errors[0].named_shapes:
            raise AttributeError("Only a model with t or skew-t errors has df_.")
        return np.concatenate([errors.shapes for errors in self.fitted_.errors])

    @property
    def n_features_in_(self) -> int:
        return len(self.fitted_.columns.names)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        if not self.fitted_.columns.named:
            raise AttributeError("The model was fitted to columns without names.")
        return np.array(self.fitted_.columns.names, dtype=object)

    @property
    def starts_(self) -> pd.DataFrame:
        """A row per start; with `screen_starts=False`, also its proportions and coefficients."""
        return pd.DataFrame(self.fitted_.starts)

    def __getstate__(self) -> dict[str, Any]:
        # A model that is passed on must not carry its data along.
        state = dict(super().__getstate__())
        if self._fitted is not None:
            state["_training"] = self._training.without_rows(self._fitted)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # A copy stays in this process, so it shares the rows, which nothing changes.
        memo[id(self._training)] = self._training
        twin: Any = object.__new__(type(self))
        memo[id(self)] = twin
        twin.__dict__.update(deepcopy(vars(self), memo))
        return twin

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True  # it is made dense
        return tags
