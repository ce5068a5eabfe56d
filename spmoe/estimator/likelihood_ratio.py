"""A parametric bootstrap likelihood-ratio test of K against K + 1 experts (McLachlan, 1987)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmoe.estimator.regressor import MixtureOfExperts
from spmoe.inference.checks import check_resamples
from spmoe.inference.covariance.resampling import run_resamples
from spmoe.inference.prediction import predictive
from spmoe.model.cautions import warn_of
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter
from spmoe.model.observations import Observations, observe
from spmoe.model.options import named_options

_REFUSED = {
    "sample_weight": "Repeat each row as often as its weight says.",
    **dict.fromkeys(
        ("survey_weights", "strata", "psu", "censoring", "groups"),
        "Choose the number of experts by BIC or ICL instead.",
    ),
}


@dataclass(frozen=True, eq=False)
class LikelihoodRatioTest:
    """The result of `likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood from the extra expert; zero if there is none.
    p_value : float
        (1 + simulated statistics at least as large) / (1 + simulated statistics).
    n_failed : int
        Simulated data sets that could not be fitted, and are left out.
    null_statistics : ndarray
        The statistic of each other simulated data set.
    null, alternative : MixtureOfExperts
        The fits with K and K + 1 experts.
    """

    statistic: float
    p_value: float
    n_failed: int
    null_statistics: NDArray[np.float64] = field(repr=False)
    null: MixtureOfExperts = field(repr=False)
    alternative: MixtureOfExperts = field(repr=False)


def likelihood_ratio_test(
    X: ArrayLike,
    y: ArrayLike,
    n_experts: int = 1,
    errors: str = "npmle",
    *,
    n_bootstrap: int = 199,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: Callable[[int], object] | None = None,
    **estimator_options: Any,
) -> LikelihoodRatioTest:
    """Test whether `n_experts` experts suffice, against one more.

    The statistic has no chi-squared limit in a mixture. Its distribution is found by drawing
    new responses from the smaller fit and fitting both models to them exactly as to `y`.

    Parameters
    ----------
    X : array-like of shape (n, p)
    y : array-like of shape (n,)
    n_experts : int, default 1
        K under the null hypothesis.
    errors : str, default "npmle"
        An error family of `MixtureOfExperts`.
    n_bootstrap : int, default 199
        Simulated data sets. The least possible p-value is 1 / (n_bootstrap + 1).
    random_state : int, optional
    n_jobs : int, optional
        Threads. The result does not depend on it.
    progress : callable, optional
        Called after each simulated data set with the number finished.
    **estimator_options
        Passed to `MixtureOfExperts`.

    Returns
    -------
    LikelihoodRatioTest
    """
    count = check_resamples(n_bootstrap)
    if not isinstance(n_experts, Integral) or n_experts < 1:
        raise ValueError(
            f"n_experts must be one positive whole number, not {n_experts!r}: the smaller of "
            "the two models."
        )
    for name, remedy in _REFUSED.items():
        if estimator_options.pop(name, None) is not None:
            raise ValueError(
                "The test simulates one exact, independent response for each row, so it takes no "
                f"{name}. {remedy}"
            )

    options, rows = named_options(errors=errors, **estimator_options), observe(X, y)

    def fit_both(rows: Observations, seed: int | None, threads: int | None) -> list[Fitted]:
        # Not `compare`, which cuts short the search of a fit that trails.
        seeded = replace(options, n_experts=n_experts + 1, random_state=seed, n_jobs=threads)
        fitter, counts = Fitter(seeded, rows), (n_experts, n_experts + 1)
        return [fitter.fit(errors, count, options.min_scale_fraction) for count in counts]

    null, alternative = fits = fit_both(rows, random_state, n_jobs)
    warn_of([*null.cautions(), *alternative.cautions()])

    def simulate(rng: np.random.Generator) -> float:
        drawn = replace(rows, y=predictive.sample(null, rows.X, rng))
        return _statistic(*fit_both(drawn, int(rng.integers(2**31)), 1))

    simulated = np.array(
        run_resamples(simulate, count, random_state=random_state, n_jobs=n_jobs, progress=progress)
    )
    statistic = _statistic(null, alternative)
    p_value = float(1 + np.sum(simulated >= statistic)) / (1 + len(simulated))
    models = (MixtureOfExperts.from_fitted(fitted, rows) for fitted in fits)
    return LikelihoodRatioTest(statistic, p_value, count - len(simulated), simulated, *models)


def _statistic(null: Fitted, alternative: Fitted) -> float:
    # Such a fit owes its likelihood to rows that it fits exactly, which is no evidence.
    if not alternative.rank.sound:
        return 0.0
    return max(0.0, 2 * float(alternative.log_likelihood - null.log_likelihood))
