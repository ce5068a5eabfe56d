"""The scikit-learn estimator."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from spmoe._version import SOFTWARE
from spmoe.estimator.attributes import FittedAttributes
from spmoe.estimator.training import Training
from spmoe.estimator.weights import count_cautions
from spmoe.inference.covariance.clustered import correlation_cautions
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.inference.prediction import outliers, predictive
from spmoe.inference.random_effects import group_table
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model import fitting, storage
from spmoe.model.arrays import Array, Positions
from spmoe.model.cautions import warn_of
from spmoe.model.estimability import arbitrary_predictions
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations, observe
from spmoe.model.options import OPTION_NAMES, Options
from spmoe.model.validation import as_generator

PerRow = ArrayLike | None


class RivalModel(NamedTuple):
    gap: float
    agreement: float
    model: "MixtureOfExperts"


class MixtureOfExperts(RegressorMixin, FittedAttributes):
    """Linear experts under a multinomial-logit gate, with parametric or nonparametric errors.

    A method's `**structure` is the `censoring` and `groups` of its rows, as in `fit`.

    Parameters
    ----------
    n_experts : int, default 2
        The number of experts, K.
    errors : str, default "npmle"
        Each expert's errors. "npmle" is any scale mixture of Normals, estimated by nonparametric
        maximum likelihood. "t" has estimated degrees of freedom. "normal" and "laplace" have one
        scale. "skew-npmle", "skew-t" and "skew-normal" are two-piece forms, with mean zero.
    n_init : "auto" or int, default "auto"
        The number of starts. "auto" searches until the best optimum is confirmed.
    init : {"mixed", "random"}, default "mixed"
        Starts of several kinds, or random partitions only.
    screen_starts : bool, default True
        Stop starts that repeat another or trail far behind. False runs all to convergence.
    min_scale : "auto" or float, default "auto"
        The lower bound on scales, in the units of y. With "auto" each expert has its own.
    min_scale_fraction : float, optional
        One bound for all experts, as this fraction of `pilot_scale_`.
    min_df : float, default 1.0
        The lower bound on the degrees of freedom of "t" and "skew-t". The upper bound is 200.
    gate_penalty : {None, "firth"}, default None
        "firth" adds Jeffreys' prior, which reduces the gate's bias and keeps it finite.
    gate_bound : float, default 100.0
        The bound on the root mean square, over rows and pairs of experts, of the gate's log-odds.
    expert_features, gate_features : list of str or int, optional
        The columns of X that the experts and the gate use; by default all. With
        ``gate_features=[]`` the model is a plain mixture of regressions.
    spread_features : list of str or int, optional
        Columns in which the logarithm of each expert's scale is linear; by default none.
    shared_features : list of str or int, optional
        Columns of the experts that have one coefficient for them all; by default none.
    random_features : list of str or int, optional
        With `groups`, columns that have a random slope beside a random intercept. [] gives the
        intercept alone. By default there are no random effects.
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
    spread_intercept_, spread_coef_ : arrays of shape (K,) and (K, p)
        The logarithm of the factor by which a row's scales exceed those of the mean row.
    random_covariance_ : array of shape (K, q, q)
        Of the random intercept and slopes, in a group of typical scale.
    scales_, scale_weights_ : lists of K arrays
        Each expert's ascending scales and their weights; one each, except under NPMLE.
    df_ : array of shape (K,)
        For "t" and "skew-t" only.
    skewness_ : array of shape (K,)
        Between -1 and 1, and zero for a symmetric family. The errors are stretched by
        1 + skewness above their mode, and by 1 - skewness below it.
    proportions_ : array of shape (K,)
        The mean posterior probabilities.
    log_likelihood_, objective_ : float
        Without and with the gate's penalty.
    history_ : array of shape (n_iter_ + 1,)
        The kept start's objective, before and after each iteration.
    starts_ : data frame
        A row per start, whose status is "converged", "max_iter", "degenerate", "duplicate" or
        "dropped".
    rivals_ : list of (gap, agreement, model)
        Other optima that fit about as well and assign the rows differently: each one's shortfall
        in log-likelihood, the share of rows that it assigns alike, and it as a fitted estimator.
    n_parameters_, n_iter_, n_features_in_ : int
    feature_names_in_ : array of str
        The names of the columns, if X had any.
    min_scales_ : array of shape (K,)
        Each expert's lower bound on scales.
    min_scale_, pilot_scale_ : float
        The least of those bounds, and a rough scale of the errors.
    confirmed_ : bool or None
        Whether the search confirmed its best optimum; None if `n_init` is a number.
    converged_, degenerate_, gate_separated_ : bool
        Each trouble also gives a `FitWarning`.
    """

    def __init__(
        self,
        n_experts: int = Options.n_experts,
        errors: str = Options.errors,
        *,
        n_init: int | str = Options.n_init,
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
        spread_features: Sequence[str | int] | None = None,
        shared_features: Sequence[str | int] | None = None,
        random_features: Sequence[str | int] | None = None,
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
        self.spread_features = spread_features
        self.shared_features = shared_features
        self.random_features = random_features

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: PerRow = None,
        *,
        censoring: PerRow = None,
        groups: PerRow = None,
    ) -> Self:
        """Fit the model from several starts, and keep the best.

        Parameters
        ----------
        X : array or data frame of shape (n, p)
            Covariates, without an intercept column.
        y : array of shape (n,)
        sample_weight : array of shape (n,), optional
            Frequency weights: a row of weight 3 counts as three rows.
        censoring : array of shape (n,), optional
            -1 where the response is at most y, 1 where it is at least y, and 0 where it is y.
        groups : array of shape (n,), optional
            Labels. The rows of a group come from one expert, and share the gate's covariates.
        """
        options, rows = self._options(), observe(X, y, sample_weight, censoring, groups)
        self._fitted, self._training = fitting.fit(options, rows), Training.of(rows)
        warn_of([*self._fitted.cautions(), *correlation_cautions(self._fitted, rows)])
        return self

    def refit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: PerRow = None, **structure: PerRow
    ) -> Self:
        """Return a new model fitted from this one's parameters alone, with its bounds on scales."""
        rows = self._observe(X, y, sample_weight, **structure)
        return self.from_fitted(fitting.refit(self.fitted_, rows, self._options()), rows)

    @classmethod
    def from_fitted(
        cls, fitted: Fitted, rows: Observations | None = None, design: SurveyDesign | None = None
    ) -> Self:
        """Wrap a fitted value. For use within spmoe."""
        model = cls(**vars(fitted.options))
        model._fitted, model._training = fitted, Training.of(rows, design)
        return model

    @property
    def rivals_(self) -> list[RivalModel]:
        rows, design = self._training.rows, self._training.design
        return [
            RivalModel(gap, agreement, self.from_fitted(fitted, rows, design))
            for gap, agreement, fitted in self.fitted_.rivals
        ]

    def predict(self, X: ArrayLike, *, groups: PerRow = None) -> Array:
        """Return the mean response, shape (n,): the experts' predictions weighted by the gate.

        With `groups`, the fitted rows of each row's group, if any, also weigh the experts, and
        give its random effects.
        """
        X, given = self._to_predict(X, groups)
        return predictive.mean(self.fitted_, X, given)

    def predict_gate(self, X: ArrayLike) -> Array:
        """Return each expert's probability given the covariates alone, shape (n, K)."""
        return self.fitted_.gate(self._matrix(X))

    def predict_experts(self, X: ArrayLike) -> Array:
        """Return each expert's prediction, shape (n, K)."""
        X = self._matrix(X)
        moved = self.fitted_.free_directions.moves_lines(X).sum(axis=1) > 0
        warn_of(arbitrary_predictions(moved))
        return self.fitted_.means(X)

    def predict_most_probable(self, X: ArrayLike) -> Array:
        """Return the prediction of the expert that the gate favours, shape (n,)."""
        X = self._to_predict(X)[0]
        return self.fitted_.means(X)[np.arange(len(X)), self.fitted_.log_gate(X).argmax(axis=1)]

    def predict_cdf(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Return the probability that the response is at most `y`, shape (n,)."""
        self._to_predict(X)
        return predictive.cdf(self.fitted_, self.fitted_.columns.observe(X, y))

    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, groups: PerRow = None
    ) -> Array:
        """Return the response's quantiles at q probabilities between 0 and 1, shape (n, q)."""
        X, given = self._to_predict(X, groups)
        return predictive.quantiles(self.fitted_, X, quantiles, given)

    def predict_interval(
        self, X: ArrayLike, level: float = 0.95, *, groups: PerRow = None
    ) -> Array:
        """Return the limits of an equal-tailed interval for a new response, shape (n, 2).

        The fitted parameters are taken as known. Where two experts are both likely, the
        interval spans the gap between them.
        """
        X, given = self._to_predict(X, groups)
        return predictive.interval(self.fitted_, X, level, given)

    def sample(self, X: ArrayLike, random_state: int | np.random.Generator | None = None) -> Array:
        """Draw one response for each row of `X`, shape (n,)."""
        return predictive.sample(self.fitted_, self._to_predict(X)[0], as_generator(random_state))

    def posterior(self, X: ArrayLike, y: ArrayLike, **structure: PerRow) -> Array:
        """Return each expert's probability given covariates and response, shape (n, K)."""
        return self.fitted_.posterior(self._observe(X, y, None, **structure))

    def predict_cluster(self, X: ArrayLike, y: ArrayLike, **structure: PerRow) -> Positions:
        """Return the index, from 0, of each row's most probable expert given its response."""
        return self.posterior(X, y, **structure).argmax(axis=1)

    def log_density(self, X: ArrayLike, y: ArrayLike, **structure: PerRow) -> Array:
        """Return each row's log-likelihood, shape (n,). A group's rows share its own equally."""
        return self.fitted_.log_density(self._observe(X, y, None, **structure))

    def outlier_score(self, X: ArrayLike, y: ArrayLike, **structure: PerRow) -> Array:
        """Return -log10 of each row's tail probability: 2 is one row in 100, 3 one in 1,000.

        The tail is every response whose density, given the row's covariates, is no higher than
        that of the one observed. A row in the gap between two experts therefore scores high,
        although it lies in the middle of the predictive distribution.
        """
        return outliers.outlier_score(self.fitted_, self._observe(X, y, None, **structure))

    def random_effects(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike) -> pd.DataFrame:
        """Return each group's expert, counted from 1, its random effects and its outlier score."""
        return group_table(self.fitted_, self._observe(X, y, groups=groups))

    def aic(
        self, X: ArrayLike, y: ArrayLike, sample_weight: PerRow = None, **structure: PerRow
    ) -> float:
        """Return -2 log-likelihood + 2 m, for m parameters. Lower is better."""
        return self._criteria(self._observe(X, y, sample_weight, **structure))["aic"]

    def bic(
        self, X: ArrayLike, y: ArrayLike, sample_weight: PerRow = None, **structure: PerRow
    ) -> float:
        """Return -2 log-likelihood + m log n, where n is the total weight of the rows or groups."""
        return self._criteria(self._observe(X, y, sample_weight, **structure))["bic"]

    def icl(
        self,
        X: ArrayLike,
        y: ArrayLike,
        entropy_weight: float = 1.0,
        sample_weight: PerRow = None,
        **structure: PerRow,
    ) -> float:
        """Return BIC plus `entropy_weight` times the posterior's entropy, -sum z log z.

        A weight of 1 agrees with the paper's tables; the usual definition has 2.
        """
        rows = self._observe(X, y, sample_weight, **structure)
        return self._criteria(rows, entropy_weight)["icl"]

    def summary(
        self,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        sample_weight: PerRow = None,
        *,
        level: float = 0.95,
        n_bootstrap: int | None = None,
        random_state: int | None = None,
        progress: Callable[[int], object] | None = None,
        robust: bool | None = None,
        survey_weights: PerRow = None,
        strata: PerRow = None,
        psu: PerRow = None,
        lonely_psu: str = "fail",
        gate_reference: int | None = None,
        **structure: PerRow,
    ) -> Summary:
        """Tabulate the coefficients with standard errors and confidence intervals.

        Parameters
        ----------
        X, y, sample_weight, censoring, groups : array-like, optional
            The data that the model was fitted to. Needed only if it was saved and loaded.
        level : float, default 0.95
        n_bootstrap, random_state : int, optional
            Use this many resamples, not the observed information. The model's seed by default.
        progress : callable, optional
            Called after each resample with the number finished.
        robust : bool, optional
            Use sandwich standard errors. They are the default with Laplace errors, and with groups
            but no random effects, where they allow for correlation within groups.
        survey_weights, strata, psu : array-like of shape (n,), optional
            A complex sample; each may be given alone. The weights are those given to `fit`.
        lonely_psu : {"fail", "adjust", "average", "certainty"}, default "fail"
            How to treat a stratum with one PSU.
        gate_reference : int, optional
            The expert, counted from 1, that the gate's log-odds are against; by default the last.
        """
        fitted, training = self.fitted_, self._training
        if any(part is not None for part in (X, y, sample_weight, *structure.values())):
            weights = survey_weights if sample_weight is None else sample_weight
            training = Training.of(self._observe(X, y, weights, **structure), training.design)
        rows, design = training.rows_and_design(survey_weights, strata, psu, lonely_psu)
        warn_of(count_cautions(rows) if design is None else ())
        return summarize(
            fitted,
            rows,
            level=level,
            n_bootstrap=n_bootstrap,
            random_state=self.random_state if random_state is None else random_state,
            n_jobs=self.n_jobs,
            progress=progress,
            design=design,
            robust=robust,
            reference=gate_reference,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fitted model as versioned plain data, ready for `json.dump`."""
        return storage.to_dict(self.fitted_) | {"written_by": SOFTWARE}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a fitted model from `to_dict`'s result, of this release or an earlier one."""
        return cls.from_fitted(storage.from_dict(stored))

    def _options(self) -> Options:
        return Options(**{name: getattr(self, name) for name in OPTION_NAMES})

    def _matrix(self, X: ArrayLike) -> Array:
        return self.fitted_.columns.matrix(X)

    def _to_predict(self, X: ArrayLike, groups: PerRow = None) -> tuple[Array, predictive.Mixture]:
        """Return the checked rows and their distribution, warning of any left free."""
        fitted, X = self.fitted_, self._matrix(X)
        given = self._training.mixture(fitted, X, groups)
        warn_of(arbitrary_predictions(fitted.free_directions.moves_predictions(X, given.shares)))
        return X, given

    def _observe(self, X: Any, y: Any, weights: PerRow = None, **structure: PerRow) -> Observations:
        if unknown := structure.keys() - {"censoring", "groups"}:
            raise TypeError(f"Unexpected keyword argument {min(unknown)!r}.")
        rows = self.fitted_.columns.observe(X, y, weights, **structure)
        warn_of(self._training.omissions(rows, structure))
        return rows

    def _criteria(self, rows: Observations, entropy_weight: float = 1.0) -> dict[str, float]:
        warn_of(count_cautions(rows))
        return self.fitted_.criteria(rows, entropy_weight)
