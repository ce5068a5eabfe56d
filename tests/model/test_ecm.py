"""Seeded properties of the fit, and its steps against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from spmoe import MixtureOfExperts
from tests import plain_ecm as plain
from tests.plain_ecm import FAMILIES, draw, experts_of, gate_of

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
each_family = pytest.mark.parametrize("errors", FAMILIES)


def fit(X, y, errors, n_experts=2, weights=None, **options):
    return MixtureOfExperts(n_experts, errors, random_state=0, **options).fit(X, y, weights)


@each_family
@pytest.mark.parametrize("n_experts", [1, 2, 3])
def test_the_fit_is_a_fixed_point_of_the_plain_steps(errors, n_experts):
    X, y, _ = draw(n_experts, 300, n_experts)
    model = fit(X, y, errors, n_experts, tol=1e-14)
    posterior = plain.e_step(model, X, y)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood(model, X, y), abs=1e-8)
    assert model.log_density(X, y).sum() == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert_allclose(model.posterior(X, y), posterior, atol=1e-12)
    assert_allclose(model.proportions_, posterior.mean(axis=0), atol=1e-10)
    assert_allclose(experts_of(model), plain.expert_step(model, X, y, posterior), atol=1e-5)
    if n_experts > 1:
        assert_allclose(gate_of(model), plain.gate_step(X, posterior), atol=1e-4)
    for k, residual in enumerate(plain.residuals(model, X, y).T):
        z, scales = posterior[:, k], model.scales_[k]
        if errors == "normal":
            assert scales[0] ** 2 == pytest.approx(np.average(residual**2, weights=z), rel=1e-5)
        elif errors == "t":
            df = np.clip(model.df_[k] * np.array([1, 1, 1, 0.99, 1.01]), 1, 200)
            scale = scales[0] * np.array([1, 0.999, 1.001, 1, 1])
            values = z @ stats.t.logpdf(residual[:, None], df, scale=scale)
            assert values.max() <= values[0] + 1e-9
        else:
            grid = np.geomspace(model._fitted.min_scales[k], 100, 1000)
            weights = model.scale_weights_[k]
            assert plain.directional_derivative(residual, z, scales, weights, grid).max() < 1e-3


@each_family
@pytest.mark.parametrize("gate_penalty", [None, "firth"])
def test_the_objective_never_falls_and_the_fit_converges(errors, gate_penalty):
    for seed in range(40):
        X, y, _ = draw(seed, 120, df=[1, 3, 30][seed % 3])
        model = MixtureOfExperts(
            1 + seed % 4, errors, n_init=1, init="random", gate_penalty=gate_penalty
        ).set_params(random_state=seed)
        model.fit(X, y)
        assert np.diff(model.history_).min() > -1e-9
        assert model.converged_ and model.history_[-1] == model.objective_


@each_family
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_units_and_origin_do_not_matter(errors, seed, factor, shift):
    X, y, _ = draw(seed)
    model, moved_X = fit(X, y, errors), X + np.array([shift, 0])
    moved = fit(moved_X, factor * y, errors)
    change = -len(y) * np.log(factor)
    assert moved.log_likelihood_ == pytest.approx(model.log_likelihood_ + change, abs=1e-6)
    assert moved.min_scale_ == pytest.approx(factor * model.min_scale_)
    assert moved.n_parameters_ == model.n_parameters_
    assert_allclose(moved.coef_ / factor, model.coef_, atol=1e-4)
    assert_allclose(moved.predict(moved_X) / factor, model.predict(X), atol=1e-3)


@each_family
@pytest.mark.parametrize("gate_penalty", [None, "firth"])
@pytest.mark.parametrize("seed", range(3))
def test_integer_weights_equal_repeated_rows_in_any_order(errors, gate_penalty, seed):
    X, y, _ = draw(seed)
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 4, len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), weights))
    weighted = fit(X, y, errors, weights=weights, gate_penalty=gate_penalty)
    repeated = fit(X[rows], y[rows], errors, gate_penalty=gate_penalty)
    assert_allclose(experts_of(weighted), experts_of(repeated), atol=1e-9)
    assert_allclose(gate_of(weighted), gate_of(repeated), atol=1e-9)
    assert weighted.icl(X, y, 1, weights) == pytest.approx(repeated.icl(X[rows], y[rows]))
    # Rows that differ in their last digits are not pooled, so the kernels see true repeats.
    unpooled = weighted.refit(X[rows], y[rows] + 1e-12 * rng.random(len(rows)))
    assert unpooled.log_likelihood_ == pytest.approx(weighted.log_likelihood_, abs=1e-4)
    assert_allclose(experts_of(unpooled), experts_of(weighted), atol=1e-3)


@each_family
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_the_size_of_the_weights_does_not_move_the_fit(errors, factor):
    X, y, _ = draw(5)
    scaled = fit(X, y, errors, weights=np.full(len(y), factor))
    assert_allclose(experts_of(scaled), experts_of(fit(X, y, errors)), atol=1e-4)


@each_family
def test_threads_do_not_change_the_result(errors):
    X, y, _ = draw(6)
    assert_array_equal(fit(X, y, errors, 3, n_jobs=2).history_, fit(X, y, errors, 3).history_)


@each_family
def test_many_rows_are_all_used_though_starts_see_a_sample(errors):
    X, y, labels = draw(7, 15_000)
    model = fit(X, y, errors)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood(model, X, y))
    assert model.starts_.log_likelihood.max() == pytest.approx(model.log_likelihood_)
    agreement = np.mean(model.predict_cluster(X, y) == labels)
    assert max(agreement, 1 - agreement) > 0.99


@pytest.mark.parametrize("gate_penalty", [None, "firth"])
def test_a_category_too_rare_for_the_sample_is_still_fitted(gate_penalty):
    X, y, _ = draw(12, 30_000)
    X = np.column_stack([X, np.arange(len(y)) < 2])
    model = fit(X, y, "t", gate_penalty=gate_penalty)
    assert model.converged_ and np.isfinite(model.history_).all()
    assert_allclose(np.sort(model.intercept_), [0, 8], atol=0.05)


@each_family
def test_five_experts_are_recovered(errors):
    X, y, _ = draw(8, 1500, 5, df=30)
    assert_allclose(np.sort(fit(X, y, errors, 5).intercept_), 8 * np.arange(5), atol=0.3)


@pytest.mark.parametrize("errors", ["t", "npmle"])
@pytest.mark.parametrize("outlier", [1e6, -1e30])
def test_a_wild_response_leaves_robust_experts_in_place(errors, outlier):
    X, y, _ = draw(9)
    clean, wild = fit(X, y, errors), fit(X, np.append(outlier, y[1:]), errors)
    assert_allclose(np.sort(wild.intercept_), np.sort(clean.intercept_), atol=0.1)
    assert wild.converged_ and np.isfinite(clean.log_density(X[:1], [outlier])).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_pilot_scale_ignores_the_size_of_the_signal(seed):
    rng = np.random.default_rng(seed)
    X, sign = rng.standard_normal((300, 2)), np.where(rng.random(300) < 0.5 + seed / 25, 1, -1)
    y = sign * 10 ** (2 + seed % 3) * X[:, 0] + rng.standard_normal(300)
    # The rows of a small second line count as outliers, which raises an M-scale somewhat.
    assert 0.7 < fit(X, y, "normal", 1).pilot_scale_ < 1.6


@pytest.mark.parametrize("n_experts", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_npmles_pilot_scale_sees_through_overlapping_experts(n_experts, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((1000, 2))
    labels = (X[:, :1] * np.arange(n_experts) + rng.gumbel(size=(1000, n_experts))).argmax(axis=1)
    y = 4 * labels + X[:, 1] + rng.standard_t(3, 1000)
    true_scale = stats.t.ppf(0.75, 3) / stats.norm.ppf(0.75)
    assert fit(X, y, "npmle", 1, min_scale_fraction=0.4).pilot_scale_ == pytest.approx(
        true_scale, rel=0.3
    )


@each_family
@pytest.mark.parametrize("n_experts", [2, 3])
def test_with_known_labels_firth_matches_a_numerical_maximum(errors, n_experts):
    X, y, labels = draw(10, 90, n_experts, df=30)
    y = y + 1000 * labels
    model = fit(X, y, errors, n_experts, gate_penalty="firth", tol=1e-14)
    known = model.posterior(X, y).round()
    assert len(set(zip(known.argmax(axis=1), labels, strict=True))) == n_experts
    assert_allclose(gate_of(model), plain.gate_step(X, known, firth=True), atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood(model, X, y))
    assert model.objective_ != pytest.approx(model.log_likelihood_)


def test_firth_without_covariates_adds_a_half_to_each_count():
    y = np.random.default_rng(11).standard_normal(40) + np.repeat([0, 100], [30, 10])
    model = fit(np.empty((40, 0)), y, "normal", gate_penalty="firth", tol=1e-14)
    assert model.gate_intercept_[0] == pytest.approx(np.log(30.5 / 10.5), abs=1e-6)
