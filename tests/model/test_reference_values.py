"""Fits against values from R packages, SciPy and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import spmoe
from spmoe import MixtureOfExperts, fit_scale_mixture
from tests.plain_ecm import (
    directional_derivative,
    draw,
    experts_of,
    gate_of,
    normal_terms,
    with_intercept,
)

REFERENCE = Path(__file__).parents[1] / "fixtures" / "reference"
TONE = pd.read_csv(Path(spmoe.__file__).parent / "data" / "tone.csv").to_numpy()
TONES = {"original": TONE, "outliers": np.vstack([TONE, [[1.5, 4], [2.5, 5], [2, 3.5]]])}

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


def expected(folder):
    return list(pd.read_csv(REFERENCE / folder / "expected.csv").itertuples(index=False))


def fit_tone(data, *arguments, **options):
    X, y = TONES[data][:, :1], TONES[data][:, 1]
    return MixtureOfExperts(*arguments, random_state=0, **options).fit(X, y)


@pytest.mark.parametrize("row", expected("fits"), ids=lambda row: f"{row.data}-{row.experts}")
def test_normal_fits_match_moeclust(row):
    data = pd.read_csv(REFERENCE / "fits" / f"{row.data}.csv")
    model = MixtureOfExperts(row.experts, "normal", random_state=0).fit(data[["x1", "x2"]], data.y)
    assert model.log_likelihood_ == pytest.approx(row.log_likelihood, abs=1e-3)


def assert_certified(fit, residual, weights, min_scale):
    terms = normal_terms(residual, fit.scales, fit.weights)
    assert fit.log_likelihood == pytest.approx(weights @ special.logsumexp(terms, axis=1))
    grid = np.geomspace(min_scale, 2 * max(np.abs(residual).max(), min_scale), 1500)
    gradient = directional_derivative(residual, weights, fit.scales, fit.weights, grid)
    assert gradient.max() <= fit.max_gradient + 1e-8 * weights.sum()
    assert fit.max_gradient < 1e-7 * weights.sum()
    assert fit.weights.sum() == pytest.approx(1) and fit.weights.min() > 0
    assert fit.scales[0] >= min_scale and (np.diff(fit.scales) > 0).all()


@pytest.mark.parametrize("row", expected("scale_mixture"), ids=lambda r: f"{r.data}-{r.weighted}")
def test_scale_mixture_reaches_nspmix(row):
    data = pd.read_csv(REFERENCE / "scale_mixture" / f"{row.data}.csv")
    weights = data.weight.to_numpy() if row.weighted else np.ones(len(data))
    fit = fit_scale_mixture(data.residual, weights if row.weighted else None, row.min_scale)
    assert fit.log_likelihood >= row.log_likelihood - 1e-3
    assert_certified(fit, data.residual.to_numpy(), weights, row.min_scale)


@pytest.mark.parametrize("seed", range(24))
def test_scale_mixture_is_optimal_on_awkward_samples(seed):
    rng = np.random.default_rng(seed)
    residual = rng.standard_t(rng.choice([0.5, 1, 3, 100]), rng.choice([1, 2, 10, 300, 2500]))
    residual = [residual, residual.round(), np.append(residual, 1e6)][seed % 3]
    weights = rng.random(len(residual)) ** rng.choice([0, 1, 8])
    min_scale = rng.choice([1e-4, 0.1, 3])
    assert_certified(fit_scale_mixture(residual, weights, min_scale), residual, weights, min_scale)


@pytest.mark.parametrize(("size", "scale"), [(2.0, 2.0), (0.0, 0.1)])
def test_residuals_of_one_size_give_one_scale(size, scale):
    fit = fit_scale_mixture([size, -size, size])
    np.testing.assert_allclose(fit.scales, [scale], rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "errors", "known"),
    [
        ("original", "normal", [9.382, 142.848, 239.551]),
        ("outliers", "normal", [-69.571, 86.690, 209.918]),
        ("original", "t", [81.416, 229.891]),
        ("outliers", "t", [65.277, 209.857]),
    ],
)
def test_tone_optima_are_among_the_starts(data, errors, known):
    for n_experts, value in enumerate(known, 1):
        model = fit_tone(data, n_experts, errors, n_init=40, min_df=0.1, screen_starts=False)
        assert np.abs(model.starts_.log_likelihood - value).min() < 2e-3
        assert model.log_likelihood_ > value - 2e-3


def test_the_tone_optimum_above_the_papers_is_a_real_maximum():
    x, y = TONE.T
    model = fit_tone("original", 2, "normal", n_init=200)

    def loss(theta):
        gate = special.log_expit(np.outer(theta[0] + theta[1] * x, [1, -1]))
        means = with_intercept(x) @ theta[2:6].reshape(2, 2).T
        joint = gate + stats.norm.logpdf(y[:, None], means, np.exp(theta[6:]))
        return -special.logsumexp(joint, axis=1).sum()

    start = np.r_[gate_of(model)[0], experts_of(model).ravel(), np.log(np.ravel(model.scales_))]
    found = optimize.minimize(loss, start * 1.001)
    assert -found.fun == pytest.approx(model.log_likelihood_, abs=1e-4)
    assert model.log_likelihood_ > 142.848 + 2 and model.proportions_.min() > 0.3
    assert min(scales[0] for scales in model.scales_) > 2 * model.min_scale_


def test_bic_and_icl_follow_the_papers_normal_rows():
    X, y = TONE[:, :1], TONE[:, 1]
    assert fit_tone("original", 1, "normal").bic(X, y) == pytest.approx(-3.73, abs=0.03)
    model = fit_tone("original", 2, "normal")
    assert model.bic(X, y) == pytest.approx(-2 * model.log_likelihood_ + 8 * np.log(150))
    entropy = stats.entropy(model.posterior(X, y), axis=1).sum()
    assert model.icl(X, y, entropy_weight=2) == pytest.approx(model.bic(X, y) + 2 * entropy)


def test_one_normal_expert_is_least_squares():
    X, y, _ = draw(0)
    model = MixtureOfExperts(1, "normal").fit(X, y)
    coef, squares = np.linalg.lstsq(with_intercept(X), y)[:2]
    np.testing.assert_allclose(experts_of(model)[0], coef, atol=1e-9)
    np.testing.assert_allclose(model.scales_[0], np.sqrt(squares / len(y)))


def test_one_t_expert_without_covariates_matches_scipy():
    y = 3 + 2 * np.random.default_rng(1).standard_t(4, 500)
    model = MixtureOfExperts(1, "t").fit(np.empty((500, 0)), y)
    ours = model.df_[0], model.intercept_[0], model.scales_[0][0]
    np.testing.assert_allclose(ours, stats.t.fit(y), rtol=1e-3)
