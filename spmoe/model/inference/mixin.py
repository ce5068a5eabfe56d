"""The estimator's methods for predictive distributions and intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe.model.inference import outliers, predictive
from spmoe.model.inference.checks import check_level
from spmoe.model.validation import as_generator

if TYPE_CHECKING:
    from spmoe.model.inference.summary_table import Summary


class InferenceMixin:
    """Methods of `MixtureOfExperts` that need only a finished fit."""

    def predict_cdf(self: Any, X: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return the probability that the response is at most `y`, given each row of `X`.

        Parameters
        ----------
        X : array-like of shape (n, p)
        y : array-like of shape (n,)

        Returns
        -------
        ndarray of shape (n,)
        """
        return predictive.cdf(self, *self._check_Xy(X, y))

    def predict_quantiles(self: Any, X: ArrayLike, quantiles: ArrayLike) -> NDArray[np.float64]:
        """Return quantiles of the response, given each row of `X`.

        Parameters
        ----------
        X : array-like of shape (n, p)
        quantiles : float or array-like of shape (q,)
            Probabilities strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n, q)
        """
        return predictive.quantiles(self, self._check_X(X), quantiles)

    def predict_interval(self: Any, X: ArrayLike, level: float = 0.95) -> NDArray[np.float64]:
        """Return an equal-tailed interval for a new response at each row of `X`.

        The fitted parameters are taken as known. Where two experts are both likely, the
        interval spans the gap between them.

        Parameters
        ----------
        X : array-like of shape (n, p)
        level : float, default 0.95

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and upper limits.
        """
        tail = (1 - check_level(level)) / 2
        return self.predict_quantiles(X, [tail, 1 - tail])

    def sample(
        self: Any, X: ArrayLike, random_state: int | np.random.Generator | None = None
    ) -> NDArray[np.float64]:
        """Draw one response for each row of `X` from the fitted model.

        Parameters
        ----------
        X : array-like of shape (n, p)
        random_state : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray of shape (n,)
        """
        return predictive.sample(self, self._check_X(X), as_generator(random_state))

    def outlier_score(self: Any, X: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Return -log10 of each row's tail probability: 2 is one row in 100, 3 one in 1,000.

        The tail is every response whose density, given the row's covariates, is no higher than
        that of the one observed. A row in the gap between two experts therefore scores high,
        although it lies in the middle of the predictive distribution.

        Parameters
        ----------
        X : array-like of shape (n, p)
        y : array-like of shape (n,)

        Returns
        -------
        ndarray of shape (n,)
        """
        return outliers.outlier_score(self, *self._check_Xy(X, y))

    def summary(
        self: Any,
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

        Returns
        -------
        Summary
            Prints as a table. Its `frame` holds the numbers.
        """
        from spmoe.model.inference.summary import summarize  # Imports pandas, which is slow.

        return summarize(
            self,
            X,
            y,
            sample_weight,
            level=level,
            n_bootstrap=n_bootstrap,
            random_state=random_state,
            progress=progress,
        )
