"""The estimator without scikit-learn, whose import alone takes longer than most fits."""

import inspect
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spmoe import limits
from spmoe.model import pilot, storage, validation
from spmoe.model.diagnostics import fit_warnings, start_records
from spmoe.model.families import FAMILIES, Family, code_of
from spmoe.model.families.student import MAX_DF
from spmoe.model.inference.mixin import InferenceMixin
from spmoe.model.kernels.state import Array, Settings
from spmoe.model.predictions import PredictionMixin
from spmoe.model.problem import Estimates, Problem, prepare
from spmoe.model.search import Run, Stage, search

if TYPE_CHECKING:
    import pandas as pd

Training = tuple[Array, Array, Array]


class MixtureModel(PredictionMixin, InferenceMixin):
    """All of `spmoe.MixtureOfExperts`, which documents it, but the scikit-learn protocol."""

    _training: Training | None = None

    def __init__(
        self,
        n_experts: int = 2,
        errors: str = "npmle",
        *,
        n_init: int = 10,
        init: str = "mixed",
        screen_starts: bool = True,
        min_scale: float | str = "auto",
        min_scale_fraction: float | None = None,
        min_df: float = 1.0,
        gate_penalty: str | None = None,
        gate_bound: float = 100.0,
        expert_features: Sequence[str | int] | None = None,
        gate_features: Sequence[str | int] | None = None,
        max_iter: int = 5000,
        tol: float = 1e-10,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_experts = n_experts
        self.errors = errors
        self.n_init = n_init
        self.init = init
        self.screen_starts = screen_starts
        self.min_scale = min_scale
        self.min_scale_fraction = min_scale_fraction
        self.min_df = min_df
        self.gate_penalty = gate_penalty
        self.gate_bound = gate_bound
        self.expert_features = expert_features
        self.gate_features = gate_features
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments by name."""
        return {name: getattr(self, name) for name in PARAMETERS}

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model from several starts, and keep the best.

        Parameters
        ----------
        X : array or data frame of shape (n, p)
            Covariates, without an intercept column.
        y : array of shape (n,)
        sample_weight : array of shape (n,), optional
            Frequency weights: a row of weight 3 counts as three rows.
        """
        return self._fit_prepared(*self._prepare(X, y, sample_weight))

    def refit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Return a new model fitted from this one's parameters alone, with its bound on scales."""
        X, y = self._check_Xy(X, y)
        weights = validation.as_weights(sample_weight, len(y))
        columns = self._column_names, self._expert_columns, self._gate_columns
        problem = prepare(X, y, weights, *columns, len(self.coef_), self.pilot_scale_)
        model = type(self)(**self.get_params())
        run = Run("earlier fit", problem.from_original(self._estimates))
        settings = self._settings(self.min_scale_ / problem.unit)
        Stage(problem.data, problem.counts, settings, final=True).advance(run)
        named = hasattr(self, "feature_names_in_")
        model._adopt(problem, settings, run, [run], (X, y, weights), self._column_names, named)
        return model

    @property
    def starts_(self) -> "pd.DataFrame":
        """A row per start; with `screen_starts=False`, also its proportions and coefficients."""
        import pandas as pd

        return pd.DataFrame(self._starts)

    def to_dict(self) -> dict[str, Any]:
        """Return the fitted model as versioned plain data, ready for `json.dump`."""
        self._require_fitted()
        return storage.to_dict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a fitted model from `to_dict`'s result, of this release or an earlier one."""
        return storage.from_dict(cls, stored)

    def __getstate__(self) -> dict[str, Any]:
        # A model that is passed on must not carry its data along.
        return {name: value for name, value in vars(self).items() if name != "_training"}

    @property
    def _family(self) -> Family:
        return FAMILIES[self.errors]

    def _check_parameters(self) -> None:
        for name in ("n_experts", "n_init", "max_iter"):
            validation.require_count(name, getattr(self, name))
        validation.require_choice("errors", self.errors, FAMILIES)
        validation.require_choice("init", self.init, ("mixed", "random"))
        validation.require_choice("screen_starts", self.screen_starts, (True, False))
        validation.require_choice("gate_penalty", self.gate_penalty, (None, "firth"))
        if not (isinstance(self.min_scale, str) and self.min_scale == "auto"):
            validation.require_number("min_scale", self.min_scale, other="'auto' or ")
        if self.min_scale_fraction is not None:
            validation.require_number("min_scale_fraction", self.min_scale_fraction)
        validation.require_number("min_df", self.min_df, MAX_DF)
        validation.require_number("gate_bound", self.gate_bound, 1e6)
        validation.require_number("tol", self.tol, zero=True)
        validation.require_jobs(self.n_jobs)

    def _prepare(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Problem, Training, list[str], bool]:
        self._check_parameters()
        shape: Any = getattr(X, "shape", ())
        if len(shape) == 2:  # before converting, which may copy
            limits.check_size(shape[0], shape[1], self.n_experts)
        matrix = validation.as_matrix(X)
        limits.check_size(len(matrix), matrix.shape[1], self.n_experts)
        response = validation.as_vector(y, "y", len(matrix))
        weights = validation.as_weights(sample_weight, len(matrix))
        names = validation.display_names(X, matrix.shape[1])
        experts = validation.column_positions(self.expert_features, names, "expert_features")
        gate = validation.column_positions(self.gate_features, names, "gate_features")
        limits.check_gate_size(len(gate), self.n_experts)
        close = self._family.min_scale_fraction > pilot.LOOSE_FRACTION
        problem = prepare(
            matrix, response, weights, names, experts, gate, self.n_experts, close_pilot=close
        )
        return problem, (matrix, response, weights), names, validation.column_names(X) is not None

    def _settings(self, min_scale: float) -> Settings:
        return Settings(
            family=code_of(self._family),
            min_scale=float(min_scale),
            min_df=float(self.min_df),
            gate_bound=float(self.gate_bound),
            firth=self.gate_penalty == "firth",
            tol=float(self.tol),
            max_iter=min(int(self.max_iter), 2**62),
        )

    def _fit_prepared(
        self, problem: Problem, training: Training, names: list[str], named: bool
    ) -> Self:
        if self.min_scale == "auto":
            min_scale = self.min_scale_fraction or self._family.min_scale_fraction
        else:
            min_scale = float(self.min_scale) / problem.unit
        if not 1e-30 < min_scale < 1e30:
            raise ValueError(
                f"A lower bound of {min_scale * problem.unit:g} on scales is out of all proportion "
                f"to errors of about {problem.unit:g}. Use min_scale='auto'."
            )
        settings = self._settings(min_scale)
        best, runs = search(
            problem,
            int(self.n_experts),
            self._family,
            settings,
            validation.as_generator(self.random_state),
            n_init=self.n_init,
            init=self.init,
            screen=self.screen_starts,
            n_jobs=self.n_jobs,
        )
        self._adopt(problem, settings, best, runs, training, names, named)
        for message in fit_warnings(self, problem.fits_exactly):
            warnings.warn(message, validation.FitWarning, stacklevel=3)
        return self

    def _adopt(
        self,
        problem: Problem,
        settings: Settings,
        best: Run,
        runs: list[Run],
        training: Training,
        names: list[str],
        named: bool,
    ) -> None:
        self.proportions_, parameters = best.in_order()
        estimates = problem.to_original(parameters)
        self._set_estimates(estimates, names, named, problem.expert_columns, problem.gate_columns)
        change_of_units = problem.change_of_units
        self.history_ = best.history + change_of_units
        self.objective_ = float(self.history_[-1])
        self.log_likelihood_ = float(best.log_likelihood + change_of_units)
        self.n_iter_ = len(best.history) - 1
        self.converged_, self.degenerate_ = best.converged, best.degenerate
        self.gate_separated_ = best.gate_separated
        self.pilot_scale_ = problem.unit
        self.min_scale_ = settings.min_scale * problem.unit
        self._starts = start_records(runs, problem, self._family, not self.screen_starts)
        self._training = training

    def _set_estimates(
        self,
        estimates: Estimates,
        names: list[str],
        named: bool,
        expert_columns: np.ndarray,
        gate_columns: np.ndarray,
    ) -> None:
        self.intercept_, self.coef_, self.gate_intercept_, self.gate_coef_ = estimates[:4]
        self._errors = list(map(self._family.distribution, estimates.scales, estimates.shapes))
        self.scales_ = [errors.scales for errors in self._errors]
        self.scale_weights_ = [errors.weights for errors in self._errors]
        for left_over in ("df_", "feature_names_in_"):
            vars(self).pop(left_over, None)
        if self.errors == "t":
            self.df_ = np.concatenate(estimates.shapes)
        if named:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.n_features_in_ = len(names)
        self._column_names = names
        self._expert_columns, self._gate_columns = expert_columns, gate_columns
        n_experts = len(self.coef_)
        self.n_parameters_ = (
            n_experts * (len(expert_columns) + 1)
            + (n_experts - 1) * (len(gate_columns) + 1)
            + sum(errors.n_parameters for errors in self._errors)
        )

    @property
    def _estimates(self) -> Estimates:
        shapes = [errors.shapes for errors in self._errors]
        return Estimates(
            self.intercept_, self.coef_, self.gate_intercept_, self.gate_coef_, self.scales_, shapes
        )


PARAMETERS = tuple(inspect.signature(MixtureModel).parameters)
