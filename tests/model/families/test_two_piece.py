"""Skewed errors, against a likelihood written with SciPy's distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from spmoe.model import storage
from spmoe.model.families import FAMILIES, two_piece
from spmoe.model.fitting import Fitter, fit, refit
from spmoe.model.kernels.state import MAX_SKEWNESS
from spmoe.model.observations import observe
from spmoe.model.options import Options

SKEWED = [name for name, family in FAMILIES.items() if family.skewed]


def one_line(n=300, censored=False, errors=None):
    """Limits differ by row, so that tails on both sides hold the mode or miss it."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal(n)
    if errors is None:
        errors = np.abs(rng.standard_t(5, n)) * np.where(rng.random(n) < 0.75, 1.5, -0.5)
    y, side = 1 + 2 * x + errors, np.zeros(n, int)
    if censored:
        low, high = 2 * x + rng.normal(-0.5, 1.2, n), 2 * x + rng.normal(4, 2, n)
        side = np.where(y < low, -1, np.where(y > high, 1, 0))
        y = np.choose(side + 1, [low, y, high])
    return observe(x[:, None], y, rng.uniform(0.5, 2, n), side)


def two_lines(n=240, groups=False):
    rng = np.random.default_rng(2)
    x, first = rng.standard_normal(n), np.repeat(rng.random(n // 3) < 0.6, 3)
    y = np.where(first, 5 + x + rng.gamma(3, 0.6, n), -x - rng.gamma(3, 0.5, n))
    side = (y > 8.5).astype(int) - (y < -3)
    labels = np.arange(n) // 3 if groups else None
    return observe(x[:, None], np.clip(y, -3, 8.5), None, side, labels)


def one_expert(errors, rows, **options):
    return fit(Options(n_experts=1, errors=errors, random_state=0, **options), rows)


def plain_log_likelihood(parameters, rows):
    mode, slope, log_scale, log_df, skewness = parameters
    t, r = stats.t(np.exp(log_df), scale=np.exp(log_scale)), rows.y - mode - slope * rows.X[:, 0]
    u = r / np.where(r > 0, 1 + skewness, 1 - skewness)
    below = np.where(r > 0, 1 - (1 + skewness) * t.sf(u), (1 - skewness) * t.cdf(u))
    side = np.zeros(len(r), int) if rows.censoring is None else rows.censoring
    return rows.weights @ np.log(np.choose(side + 1, [below, t.pdf(u), 1 - below]))


@pytest.mark.parametrize("censored", [False, True])
def test_one_skew_t_expert_is_scipys_maximum(censored):
    rows = one_line(censored=censored)
    fitted = one_expert("skew-t", rows)
    best = optimize.minimize(
        lambda parameters: -plain_log_likelihood(parameters, rows),
        [1, 2, 0, 1.5, 0.3],
        bounds=[(0, 3), (1, 3), (-1, 1), (0, 4), (-0.9, 0.9)],
        tol=1e-13,
    )
    (errors,) = fitted.errors
    found = [fitted.intercept[0] + errors.mode, fitted.coef[0, 0]]
    found += [np.log(errors.scales[0]), np.log(errors.shapes[0]), errors.skewness]
    assert fitted.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(found, best.x, atol=1e-3)


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("name", SKEWED)
def test_a_mixture_climbs_from_its_symmetric_fit_and_survives_storage(name, groups):
    rows = two_lines(groups=groups)
    fitter = Fitter(Options(n_init=4, gate_features=[], random_state=0), rows)
    skewed, symmetric = (
        fitter.fit(each, 2, None) for each in (name, FAMILIES[name].symmetric.name)
    )
    assert skewed.converged and np.diff(skewed.history).min() > -1e-9
    assert skewed.log_likelihood > symmetric.log_likelihood + 3
    assert skewed.errors[0].skewness > 0.2 and skewed.errors[1].skewness < -0.2

    loaded = storage.from_dict(storage.to_dict(skewed))
    assert loaded.log_density(rows).sum() == pytest.approx(skewed.log_likelihood, abs=1e-8)
    assert refit(loaded, rows).history[0] == pytest.approx(skewed.log_likelihood, abs=1e-8)


@pytest.mark.parametrize("name", SKEWED)
def test_many_rows_on_threads_reach_a_stationary_point(name, monkeypatch):
    rows = one_line(2400, censored=True)
    alone = one_expert(name, rows, n_init=1)
    monkeypatch.setattr("spmoe.model.search.optimizer.count_parts", lambda n: 2)
    shared = one_expert(name, rows, n_init=1, n_jobs=2)
    assert shared.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-3)

    (errors,), residual, censored = (
        alone.errors,
        rows.y - alone.means(rows.X)[:, 0],
        rows.censoring != 0,
    )
    scores = errors.derivatives(residual).gradient
    scores[censored] = errors.tail_derivatives(
        residual[censored], rows.censoring[censored]
    ).gradient
    free = np.logical_not([False, *errors.on_bounds(alone.bounds(0)).values()])
    assert np.abs(rows.weights @ scores)[free].max() < 0.1


def test_mirroring_the_response_mirrors_the_fit():
    rows = one_line(censored=True)
    mirrored = observe(rows.X, -rows.y, rows.weights, -rows.censoring)
    fitted, other = one_expert("skew-t", rows), one_expert("skew-t", mirrored)
    assert_allclose(other.estimates(), -fitted.estimates(), atol=1e-4)
    assert other.errors[0].skewness == pytest.approx(-fitted.errors[0].skewness, abs=1e-4)


def test_errors_with_an_edge_hold_the_skewness_at_its_bound():
    rows = one_line(errors=np.random.default_rng(0).exponential(size=300))
    fitted = one_expert("skew-normal", rows)
    assert fitted.converged and fitted.errors[0].skewness == pytest.approx(MAX_SKEWNESS)
    assert [caution.kind for caution in two_piece.cautions(fitted.errors)] == ["skewness_at_bound"]


@pytest.mark.parametrize(
    ("name", "scales", "shapes"),
    [
        ("skew-t", [2], [0.7]),
        ("skew-t", [2], [1.3]),
        ("skew-npmle", [2, 500], [0.99, 0.01]),
        ("skew-npmle", [2, 1e5], [0.8, 0.2]),
    ],
)
@pytest.mark.parametrize("skewness", [-0.6, 0.3])
def test_errors_without_a_usable_mean_have_median_zero(name, scales, shapes, skewness):
    def make(change):
        return FAMILIES[name].make_errors(
            np.array(scales, float), np.array(shapes), skewness + change
        )

    errors = make(0)
    assert errors.cdf(np.zeros(1)) == pytest.approx(0.5, abs=1e-10)
    assert errors.mode_gradient[-1] == pytest.approx((make(1e-4).mode - make(-1e-4).mode) / 2e-4)
    assert [caution.kind for caution in two_piece.cautions([errors])] == ["no_mean"]


@pytest.mark.parametrize(("name", "skewness"), [("skew-t", 1.0), ("t", 0.5)])
def test_a_stored_skewness_must_suit_the_family(name, skewness):
    stored = storage.to_dict(one_expert(name, one_line(60), n_init=1)) | {"skewness": [skewness]}
    with pytest.raises(ValueError, match=r"damaged.*skewness"):
        storage.from_dict(stored)


def test_a_t_with_a_mean_but_no_variance_keeps_mean_zero():
    errors = FAMILIES["skew-t"].make_errors(np.array([2.0]), np.array([1.5]), 0.3)
    mean_absolute = 2 * stats.t(1.5, scale=2).expect(lb=0)
    assert errors.has_mean and errors.mode == pytest.approx(-2 * 0.3 * mean_absolute, rel=1e-6)


def test_a_little_weight_at_infinity_leaves_the_mean_alone():
    def make(scales, weights):
        return FAMILIES["skew-npmle"].make_errors(np.array(scales), weights / np.sum(weights), 0.5)

    errors, without = make([1, 2, 5e4], [60, 39, 1]), make([1, 2], [60, 39])
    assert errors.has_mean and errors.mode == pytest.approx(without.mode)
    # The parameters are three log scales, the log-odds of the last two weights, and the skewness.
    assert_allclose(errors.mode_gradient, np.insert(without.mode_gradient, [2, 3], 0.0))
    (caution,) = two_piece.cautions([errors])
    assert caution.kind == "remote_scale" and " 1% " in caution.finding
