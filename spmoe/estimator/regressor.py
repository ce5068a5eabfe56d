"""The scikit-learn estimator."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from spmoe.inference import outliers, predictive
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model import fitting, storage
from spmoe.model.arrays import Array, Positions
from spmoe.model.cautions import warn_of
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations, observe
from spmoe.model.options import OPTION_NAMES, Options
from spmoe.model.validation import as_generator

Value = TypeVar("Value")


class _OfFit(Generic[Value]):
    """An attribute of the estimator that its fitted value holds."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, model: "MixtureOfExperts", owner: type) -> Value:
        return self if model is None else getattr(model.fitted_, self.name)

    def __set__(self, model: "MixtureOfExperts", value: Value) -> None:
        change: dict[str, Any] = {self.name: copy(value)}
        model._fitted = replace(model.fitted_, **change)


class MixtureOfExperts(RegressorMixin, BaseEstimator):
    """Linear experts under a multinomial-logit gate, with Normal, t or nonparametric errors.

    Parameters
    ----------
    n_experts : int, default 2
        The number of experts, K.
    errors : {"npmle", "t", "normal"}, default "npmle"
        Each expert's errors: any scale mixture of Normals, estimated by nonparametric maximum
        likelihood; Student's t with estimated degrees of freedom; or Normal.
    n_init : int, default 10
        The number of starts.
    init : {"mixed", "random"}, default "mixed"
        Starts of several kinds, or random partitions only.
    screen_starts : bool, default True
        Stop starts that repeat another or trail far behind. False runs all to convergence.
    min_scale : "auto" or float, default "auto"
        The lower bound on scales, in the units of y. "auto" is a fraction of `pilot_scale_`.
    min_scale_fraction : float, optional
        That fraction; by default 0.4 for "npmle" and 0.05 for the others.
    min_df : float, default 1.0
        The lower bound on the degrees of freedom of "t". The upper bound is 200.
    gate_penalty : {None, "firth"}, default None
        "firth" adds Jeffreys' prior, which reduces the gate's bias and keeps it finite.
    gate_bound : float, default 100.0
        The bound on the root mean square, over rows and pairs of experts, of the gate's log-odds.
    expert_features, gate_features : list of str or int, optional
        The columns of X that the experts and the gate use; by default all. With
        ``gate_features=[]`` the model is a plain mixture of regressions.
    max_iter : int, default 5000
        The most ECM iterations for a start.
    tol : float, default 1e-10
        Stop when three iterations gain less than this in the objective per row, and NPMLE's
        directional derivative per row is below its square root.
    n_jobs : int, optional
        Threads over the starts; -1 for all cores. The result does not depend on it.
    random_state : int or NumPy generator, optional
        Seeds the starts.

    Attributes
    ----------
    intercept_, coef_ : arrays of shape (K,) and (K, p)
        Experts are in descending order of `proportions_`; equal ones in ascending order of their
        prediction at the mean of the covariates. Columns left out have zeros.
    gate_intercept_, gate_coef_ : arrays of shape (K,) and (K, p)
        Log-odds against the last expert, whose entries are zero.
    scales_, scale_weights_ : lists of K arrays
        Each expert's ascending scales and their weights; one each for "normal" and "t".
    df_ : array of shape (K,)
        For "t" only.
    proportions_ : array of shape (K,)
        The mean posterior probabilities.
    log_likelihood_, objective_ : float
        Without and with the gate's penalty.
    history_ : array of shape (n_iter_ + 1,)
        The kept start's objective, before and after each iteration.
    starts_ : data frame
        A row per start, whose status is "converged", "max_iter", "degenerate", "duplicate" or
        "dropped".
    n_parameters_, n_iter_, n_features_in_ : int
    min_scale_, pilot_scale_ : float
    converged_, degenerate_, gate_separated_ : bool
        Each trouble also gives a `FitWarning`.
    """

    intercept_ = _OfFit[Array]("intercept")
    coef_ = _OfFit[Array]("coef")
    gate_intercept_ = _OfFit[Array]("gate_intercept")
    gate_coef_ = _OfFit[Array]("gate_coef")
    proportions_ = _OfFit[Array]("proportions")
    history_ = _OfFit[Array]("history")
    log_likelihood_ = _OfFit[float]("log_likelihood")
    objective_ = _OfFit[float]("objective")
    min_scale_ = _OfFit[float]("min_scale")
    pilot_scale_ = _OfFit[float]("pilot_scale")
    n_parameters_ = _OfFit[int]("n_parameters")
    n_iter_ = _OfFit[int]("n_iter")
    converged_ = _OfFit[bool]("converged")
    degenerate_ = _OfFit[bool]("degenerate")
    gate_separated_ = _OfFit[bool]("gate_separated")

    _fitted: Fitted | None = None
    _training: Observations | None = None

    def __init__(
        self,
        n_experts: int = Options.n_experts,
        errors: str = Options.errors,
        *,
        n_init: int = Options.n_init,
        init: str = Options.init,
        screen_starts: bool = Options.screen_starts,
        min_scale: float | str = Options.min_scale,
        min_scale_fraction: float | None = None,
        min_df: float = Options.min_df,
        gate_penalty: str | None = None,
        gate_bound: float = Options.gate_bound,
        expert_features: Sequence[str | int] | None = None,
        gate_features: Sequence[str | int] | None = None,
        max_iter: int = Options.max_iter,
        tol: float = Options.tol,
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
        options, rows = self._options(), observe(X, y, sample_weight)
        self._fitted, self._training = fitting.fit(options, rows), rows
        warn_of(self._fitted.cautions())
        return self

    def refit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Return a new model fitted from this one's parameters alone, with its bound on scales."""
        rows = self._observe(X, y, sample_weight)
        return self.from_fitted(fitting.refit(self.fitted_, rows, self._options()), rows)

    @classmethod
    def from_fitted(cls, fitted: Fitted, training: Observations | None = None) -> Self:
        """Wrap a fitted value. For use within spmoe."""
        model = cls(**vars(fitted.options))
        model._fitted, model._training = fitted, training
        return model

    @property
    def fitted_(self) -> Fitted:
        """The immutable value behind the other attributes. For use within spmoe."""
        if self._fitted is None:
            raise NotFittedError("This model is not fitted yet. Call fit(X, y) first.")
        return self._fitted

    @property
    def scales_(self) -> list[Array]:
        return [errors.scales for errors in self.fitted_.errors]

    @property
    def scale_weights_(self) -> list[Array]:
        return [errors.weights for errors in self.fitted_.errors]

    @property
    def df_(self) -> Array:
        if "degrees of freedom" not in self.fitted_.errors[0].named_shapes:
            raise AttributeError("Only a model with t errors has df_.")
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

    def predict(self, X: ArrayLike) -> Array:
        """Return the mean response, shape (n,): the experts' predictions weighted by the gate."""
        return self.fitted_.predict(self._matrix(X))

    def predict_gate(self, X: ArrayLike) -> Array:
        """Return each expert's probability given the covariates alone, shape (n, K)."""
        return self.fitted_.gate(self._matrix(X))

    def predict_experts(self, X: ArrayLike) -> Array:
        """Return each expert's prediction, shape (n, K)."""
        return self.fitted_.means(self._matrix(X))

    def predict_most_probable(self, X: ArrayLike) -> Array:
        """Return the prediction of the expert that the gate favours, shape (n,)."""
        return self.fitted_.predict_most_probable(self._matrix(X))

    def predict_cdf(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return the probability that the response is at most `y`, shape (n,)."""
        return predictive.cdf(self.fitted_, self._observe(X, y))

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Return the response's quantiles at q probabilities between 0 and 1, shape (n, q)."""
        return predictive.quantiles(self.fitted_, self._matrix(X), quantiles)

    def predict_interval(self, X: ArrayLike, level: float = 0.95) -> Array:
        """Return the limits of an equal-tailed interval for a new response, shape (n, 2).

        The fitted parameters are taken as known. Where two experts are both likely, the
        interval spans the gap between them.
        """
        return predictive.interval(self.fitted_, self._matrix(X), level)

    def sample(self, X: ArrayLike, random_state: int | np.random.Generator | None = None) -> Array:
        """Draw one response for each row of `X`, shape (n,)."""
        return predictive.sample(self.fitted_, self._matrix(X), as_generator(random_state))

    def posterior(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return each expert's probability given covariates and response, shape (n, K)."""
        return self.fitted_.posterior(self._observe(X, y))

    def predict_cluster(self, X: ArrayLike, y: ArrayLike) -> Positions:
        """Return the index, from 0, of each row's most probable expert given its response."""
        return self.posterior(X, y).argmax(axis=1)

    def log_density(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return the log density of each response given its covariates, shape (n,)."""
        return self.fitted_.log_density(self._observe(X, y))

    def outlier_score(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return -log10 of each row's tail probability: 2 is one row in 100, 3 one in 1,000.

        The tail is every response whose density, given the row's covariates, is no higher than
        that of the one observed. A row in the gap between two experts therefore scores high,
        although it lies in the middle of the predictive distribution.
        """
        return outliers.outlier_score(self.fitted_, self._observe(X, y))

    def bic(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return -2 log-likelihood + m log n, where n is the total weight. Lower is better."""
        return self.fitted_.criteria(self._observe(X, y, sample_weight))["bic"]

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
        return self.fitted_.criteria(self._observe(X, y, sample_weight), entropy_weight)["icl"]

    def summary(
        self,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        level: float = 0.95,
        n_bootstrap: int | None = None,
        random_state: int | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> Summary:
        """Tabulate the coefficients with standard errors and confidence intervals.

        Parameters
        ----------
        X, y, sample_weight : array-like, optional
            The data that the model was fitted to. Needed only for a model that was saved and
            loaded. A weight counts rows: the standard errors are not survey-design ones.
        level : float, default 0.95
            Confidence level of the intervals.
        n_bootstrap : int, optional
            Number of bootstrap resamples, run on the model's `n_jobs` threads. Without it,
            Normal and t errors use the observed information and NPMLE has no standard errors.
        random_state : int, optional
            Seed of the bootstrap; the model's own by default.
        progress : callable, optional
            Called after each resample with the number finished.
        """
        return summarize(
            self.fitted_,
            self._fitted_rows(X, y, sample_weight),
            level=level,
            n_bootstrap=n_bootstrap,
            random_state=self.random_state if random_state is None else random_state,
            n_jobs=self.n_jobs,
            progress=progress,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fitted model as versioned plain data, ready for `json.dump`."""
        return storage.to_dict(self.fitted_)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a fitted model from `to_dict`'s result, of this release or an earlier one."""
        return cls.from_fitted(storage.from_dict(stored))

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True  # it is made dense
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A model that is passed on must not carry its data along.
        return {name: part for name, part in super().__getstate__().items() if name != "_training"}

    def _options(self) -> Options:
        return Options(**{name: getattr(self, name) for name in OPTION_NAMES})

    def _matrix(self, X: ArrayLike) -> Array:
        return self.fitted_.columns.matrix(X)

    def _observe(
        self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None
    ) -> Observations:
        return self.fitted_.columns.observe(X, y, weights)

    def _fitted_rows(
        self, X: ArrayLike | None, y: ArrayLike | None, weights: ArrayLike | None
    ) -> Observations:
        if X is None and y is None and weights is None and self._training is not None:
            return self._training
        if X is None or y is None:
            raise ValueError(
                "summary needs the data that the model was fitted to, and a saved model does not "
                "keep them. Call summary(X, y), with sample_weight if the fit had any."
            )
        return self._observe(X, y, weights)
