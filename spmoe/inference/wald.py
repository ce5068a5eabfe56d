"""Intervals and tests from estimates and their covariance."""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array

_LEAST_P_VALUE = float(np.finfo(float).tiny)  # stands for any that would round to zero


@dataclass(frozen=True)
class WaldTest:
    """The result of `Summary.test_equal`.

    Attributes
    ----------
    terms : tuple of str
    statistic : float
        Chi-squared on `df` degrees of freedom. With a survey design, groups or imputations it
        is an F statistic, on `df` and `denominator_df`.
    df : int
    denominator_df : float or None
    p_value : float
    """

    terms: tuple[str, ...]
    statistic: float
    df: int
    denominator_df: float | None
    p_value: float


def p_value_text(value: float) -> str:
    if np.isnan(value):
        return "-"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def wald_columns(
    estimate: Array, variance: Array, level: float, df: Array | float
) -> dict[str, Array]:
    """Standard errors, t tests of zero and intervals. `df` is one number, or one for each."""
    std_error = np.sqrt(np.maximum(variance, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = estimate / std_error
    quantile = scipy.special.stdtrit(df, (1 + level) / 2)
    p_value = np.maximum(2 * scipy.special.stdtr(df, -np.abs(z)), _LEAST_P_VALUE)
    return {
        "estimate": estimate,
        "std_error": std_error,
        "z": z,
        "p_value": p_value,
        "lower": estimate - quantile * std_error,
        "upper": estimate + quantile * std_error,
    }


def wald_test(
    terms: tuple[str, ...], estimate: Array, covariance: Array, df: int | None
) -> WaldTest:
    """Test that all of `estimate` is zero, by W = estimate' covariance^-1 estimate.

    For q estimates, W is chi-squared on q degrees of freedom. If the covariance has only `df`
    degrees of freedom, W (df - q + 1) / (df q) is F on q and df - q + 1.
    """
    count, spread = len(estimate), np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1.0)
    z, correlation = estimate / spread, covariance / np.outer(spread, spread)
    if (df is not None and df < count) or np.linalg.matrix_rank(correlation) < count:
        raise ValueError(
            f"There are too few PSUs, groups or resamples to test {count} differences at once. "
            "Test fewer terms."
        )
    chi_squared = float(z @ np.linalg.solve(correlation, z))
    if df is None:
        p_value = scipy.special.chdtrc(count, chi_squared)
        return WaldTest(terms, chi_squared, count, None, max(float(p_value), _LEAST_P_VALUE))
    # Hotelling's scaling, since the covariance comes from few PSUs (Korn and Graubard, 1990).
    denominator_df = df - count + 1
    return f_test(terms, chi_squared * denominator_df / (df * count), count, denominator_df)


def f_test(terms: tuple[str, ...], statistic: float, df: int, denominator_df: float) -> WaldTest:
    if np.isinf(denominator_df):
        p_value = scipy.special.chdtrc(df, df * statistic)
    else:
        p_value = scipy.special.fdtrc(df, denominator_df, statistic)
    return WaldTest(terms, statistic, df, denominator_df, max(float(p_value), _LEAST_P_VALUE))
