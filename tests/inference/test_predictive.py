"""The predictive distribution and the outlier score, against scipy and each other."""

import numpy as np
import pytest
from scipy import integrate, stats

from spmoe import MixtureOfExperts
from spmoe.data.tone import load_tone
from spmoe.inference.prediction.predictive import quantile_residuals
from spmoe.model.observations import observe

ROWS = np.array([[-2.0], [0.0], [0.3], [40.0]])


def draw(n=300, skewed=False):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    first = rng.random(n) < 1 / (1 + np.exp(-2 * x))
    errors = rng.standard_t(4, n)
    if skewed:  # the first expert's to the right, and the second's to the left
        errors = np.where(first, 1, -1) * rng.gamma(3, size=n) / 2
    return x[:, None], np.where(first, 12 + x, -12 - 2 * x) + errors


@pytest.fixture(scope="module", params=["normal", "t", "npmle", "laplace", "skew-t", "skew-npmle"])
def model(request):
    data = draw(skewed=request.param.startswith("skew"))
    return MixtureOfExperts(2, request.param, n_init=3, random_state=0).fit(*data)


def test_cdf_is_the_integral_of_the_density(model):
    grid = np.linspace(-20, 20, 8001)
    X = np.full((len(grid), 1), 0.3)
    cdf = model.predict_cdf(X, grid)
    area = integrate.cumulative_simpson(np.exp(model.log_density(X, grid)), x=grid, initial=0)
    np.testing.assert_allclose(cdf - cdf[0], area, atol=1e-5)  # Simpson's rule meets kinks


def test_quantiles_invert_the_cdf_far_into_the_tails(model):
    levels = [1e-12, 0.025, 0.3, 0.5, 0.9, 1 - 1e-9]
    quantiles = model.predict_quantiles(ROWS, levels)
    assert np.all(np.diff(quantiles, axis=1) > 0)
    for level, column in zip(levels, quantiles.T, strict=True):
        np.testing.assert_allclose(model.predict_cdf(ROWS, column), level, rtol=1e-7)
        normal_scale = quantile_residuals(model.fitted_, observe(ROWS, column))
        np.testing.assert_allclose(normal_scale, stats.norm.ppf(level), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_one_t_expert_has_the_closed_forms(unit):
    X, y = draw()
    y = unit * (X[:, 0] + np.random.default_rng(1).standard_t(3, len(y)))
    model = MixtureOfExperts(1, "t", random_state=0).fit(X, y)
    law = stats.t(model.df_[0], model.predict(X), model.scales_[0][0])
    np.testing.assert_allclose(model.predict_interval(X, 0.8).T, law.interval(0.8), rtol=1e-8)
    tail = 2 * np.minimum(law.cdf(y), law.sf(y))
    np.testing.assert_allclose(model.outlier_score(X, y), -np.log10(tail), atol=1e-7)


def test_samples_follow_the_cdf_and_the_seed(model):
    X = np.random.default_rng(2).normal(size=(10_000, 1))
    y = model.sample(X, random_state=3)
    assert stats.kstest(model.predict_cdf(X, y), "uniform").pvalue > 0.001
    assert stats.kstest(10 ** -model.outlier_score(X, y), "uniform").pvalue > 0.001
    np.testing.assert_array_equal(y, model.sample(X, random_state=3))


def test_a_row_between_the_humps_is_an_outlier(model):
    X = np.zeros((1, 1))
    assert 0.2 < model.predict_cdf(X, [0.0])[0] < 0.8
    assert model.outlier_score(X, [0.0])[0] > 3


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
@pytest.mark.parametrize("errors", ["normal", "t", "npmle", "skew-t"])
@pytest.mark.parametrize("n_experts", [2, 3])
def test_the_tail_is_the_mass_at_lower_densities_where_experts_cross(errors, n_experts):
    X, y = np.hsplit(load_tone().to_numpy(), 2)
    model = MixtureOfExperts(n_experts, errors, random_state=0).fit(X, y[:, 0])
    offsets = 1e-3 * np.sinh(np.linspace(-8, 8, 4001))
    for x, response, score in zip(
        X[::9], y[::9], model.outlier_score(X, y[:, 0])[::9], strict=True
    ):
        grid = np.sort((model.predict_experts([x]).T + offsets).ravel())
        density = np.exp(model.log_density(np.tile(x, (len(grid), 1)), grid))
        level = np.exp(model.log_density([x], response))
        tail = 1 - np.trapezoid(density * (density > level), grid)
        assert 10**-score == pytest.approx(tail, abs=0.006)


def test_the_added_tone_outliers_score_highest_under_npmle():
    rows = np.vstack([load_tone(), [[1.5, 4], [2.5, 5], [2, 3.5]]])
    X, y = rows[:, :1], rows[:, 1]
    scores = MixtureOfExperts(2, "npmle", random_state=0).fit(X, y).outlier_score(X, y)
    assert set(np.argsort(scores)[-3:]) == {150, 151, 152}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_response_at_the_mode_scores_zero(model):
    row = ROWS[-1:]
    errors = model.fitted_.errors[model.predict_gate(row).argmax()]
    mode = model.predict_most_probable(row) + errors.mode
    assert model.outlier_score(row, mode) == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
@pytest.mark.parametrize("sign", [-1, 1])
def test_one_skewed_expert_has_the_closed_forms(sign):
    """A two-piece Normal is a half-Normal of one width above its mode, and of another below."""
    X, _ = draw()
    y = X[:, 0] + sign * np.random.default_rng(1).gamma(2, size=len(X))
    model = MixtureOfExperts(1, "skew-normal", random_state=0).fit(X, y)
    scale, skewness = model.scales_[0][0], model.fitted_.errors[0].skewness
    assert sign * skewness > 0.5
    mode = model.predict(X) - 2 * skewness * scale * np.sqrt(2 / np.pi)
    u = (y - mode) / (scale * (1 + skewness * np.sign(y - mode)))
    tail = 2 * stats.norm.sf(np.abs(u))
    np.testing.assert_allclose(model.outlier_score(X, y), -np.log10(tail), atol=1e-7)
    widths = 1 + np.array([-skewness, skewness])
    limits = np.array([-1, 1]) * widths * scale * stats.norm.isf(0.001 / widths)
    np.testing.assert_allclose(model.predict_interval(X, 0.998), mode[:, None] + limits, rtol=1e-8)


def test_scores_keep_their_order_where_probabilities_underflow(model):
    scores = model.outlier_score(np.zeros((3, 1)), [1e2, -1e4, 1e7])
    assert np.all(np.isfinite(scores))
    assert np.all(np.diff(scores) > 0)


@pytest.mark.parametrize("quantiles", [[0], [0.5, 1], [], [[0.5]], "median", [np.nan]])
def test_bad_quantiles_are_refused(model, quantiles):
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        model.predict_quantiles(ROWS, quantiles)
