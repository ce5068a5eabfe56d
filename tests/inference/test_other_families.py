"""Standard errors under skewed and Laplace errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from spmoe import MixtureOfExperts

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


def draw(seed, n=500, n_experts=1):
    """Gumbel errors of mean zero, on the lines 1 + 2 x and 8 - x."""
    rng = np.random.default_rng(seed)
    x, second = rng.normal(size=n), rng.random(n) < 0.35 * (n_experts - 1)
    return x[:, None], np.where(second, 8 - x, 1 + 2 * x) + rng.gumbel(-np.euler_gamma, size=n)


def fit(X, y, errors, n_experts=1, **rows):
    model = MixtureOfExperts(n_experts, errors, gate_features=[], n_init=3, random_state=0)
    return model.fit(X, y, **rows)


def two_piece_t(residual, side, scale, df, skewness):
    """Each row's log-likelihood, for errors of mean zero."""
    mean_absolute = 2 * scale * np.sqrt(df) / ((df - 1) * special.beta(df / 2, 0.5))
    from_mode = residual + 2 * skewness * mean_absolute
    stretch = 1 + skewness * np.sign(from_mode)
    t = stats.t(df, scale=scale)
    outer = stretch * t.sf(np.abs(from_mode) / stretch)
    tail = np.where(np.sign(from_mode) == side, outer, 1 - outer)
    return np.where(side == 0, t.logpdf(from_mode / stretch), np.log(tail))


def central_differences(function, at, step=1e-4):
    shifts = step * np.eye(len(at))
    return np.array([function(at + shift) - function(at - shift) for shift in shifts]) / (2 * step)


@pytest.mark.parametrize("n_experts", [1, 2])
def test_censored_skew_t_matches_a_numerical_hessian_in_the_mean(n_experts):
    X, y = draw(0, n_experts=n_experts)
    y += 0.5 * np.random.default_rng(1).standard_t(2, len(y))
    side = (y > 9).astype(int) - (y < -1)
    y = np.clip(y, -1, 9)
    model = fit(X, y, "skew-t", n_experts, censoring=side)

    def deviance(values):
        intercept, slope, scale, df, skewness = values[: 5 * n_experts].reshape(5, -1)
        own = two_piece_t(y[:, None] - intercept - X * slope, side[:, None], scale, df, skewness)
        gate = special.log_softmax(np.r_[values[5 * n_experts :], 0])
        return -special.logsumexp(gate + own, axis=1).sum()

    lines = model.intercept_, model.coef_[:, 0]
    errors = np.concatenate(model.scales_), model.df_, model.skewness_
    at = np.concatenate([*lines, *errors, model.gate_intercept_[:-1]])
    assert -deviance(at) == pytest.approx(model.log_likelihood_)
    hessian = central_differences(lambda v: central_differences(deviance, v), at)
    expected = np.sqrt(np.diag(np.linalg.inv(hessian)))[: 5 * n_experts].reshape(5, -1)
    summary = model.summary()
    assert_allclose(summary.frame["std_error"][: 2 * n_experts], expected[:2].T.ravel(), rtol=0.01)
    assert_allclose(summary.skewness["std_error"], expected[4], rtol=0.01)
    assert str(summary).count("(skewness)") == n_experts


def test_skew_npmle_has_the_same_standard_errors_by_each_method():
    model = fit(*draw(2, 800, 2), "skew-npmle", 2)
    trusted, *others = (
        np.r_[summary.frame["std_error"], summary.skewness["std_error"]]
        for summary in (
            model.summary(),
            model.summary(psu=np.arange(800) // 4),
            model.summary(n_bootstrap=80),
        )
    )
    for errors in others:
        assert_allclose(errors, trusted, rtol=0.35)


def test_a_skewness_on_its_bound_has_no_standard_error_and_a_note():
    X, _ = draw(3)
    summary = fit(X, X[:, 0] + np.random.default_rng(3).exponential(size=500), "skew-t").summary()
    assert summary.skewness["std_error"].isna().all() and summary.frame.notna().all(axis=None)
    assert "skewness_at_bound" in [caution.kind for caution in summary.cautions]


def test_symmetric_errors_have_no_skewness():
    model = fit(*draw(4), "t")
    assert model.summary().skewness.empty and list(model.skewness_) == [0]


def test_laplace_errors_give_the_medians_standard_errors_with_or_without_trust():
    # The variance of a regression median is (X'X)^-1 / (2 f(0))^2.
    rng = np.random.default_rng(5)
    X = rng.normal(size=(4000, 1))
    design = np.c_[np.ones(4000), X]
    unit = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    model = fit(X, rng.laplace(size=4000), "laplace")
    trusted = model.summary(robust=False).frame["std_error"]
    assert_allclose(trusted, model.scales_[0] * unit * np.sqrt(4000 / 3998))
    model = fit(X, rng.normal(size=4000), "laplace")
    expected = unit / (2 * stats.norm.pdf(0))
    assert_allclose(model.summary().frame["std_error"], expected, rtol=0.15)


def test_laplace_errors_of_a_category_of_one_row_leave_the_others_standard_errors():
    X, y = draw(6, 100)
    model = fit(np.c_[X, np.arange(100) == 0], y, "laplace", censoring=1 * (y > 6))
    for robust in (False, True):
        assert model.summary(robust=robust).frame["std_error"].between(0.01, 3).all()
