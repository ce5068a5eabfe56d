"""Censored rows, against R's survreg and an independently written likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from spmoe import FitWarning, MixtureOfExperts
from spmoe.inference.optimality import gradient_function
from spmoe.model.observations import observe
from tests.plain_ecm import FAMILIES, draw, experts_of, gate_of

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
each_family = pytest.mark.parametrize("errors", FAMILIES)


def censored(seed, n=300, n_experts=2, share=0.2):
    """Each row has limits of its own, on both sides."""
    X, y, _ = draw(seed, n, n_experts)
    noise = 0.3 * np.random.default_rng(seed).uniform(-1, 1, (2, n))
    low, high = np.quantile(y, [share, 1 - share])[:, None] + noise
    return X, np.clip(y, low, high), (y > high).astype(int) - (y < low)


def fit(X, y, sides, errors, n_experts=2, **options):
    return MixtureOfExperts(n_experts, errors, random_state=0, **options).fit(X, y, censoring=sides)


def log_likelihood(X, y, sides, lines, gate, distributions):
    design = np.c_[np.ones(len(y)), X]
    terms = special.log_softmax(design @ gate.T, axis=1)
    for k, parts in enumerate(distributions):
        r = y - design @ lines[k]
        own = [
            np.log(weight) + np.choose(sides + 1, [f.logcdf(r), f.logpdf(r), f.logsf(r)])
            for weight, f in parts
        ]
        terms[:, k] += special.logsumexp(own, axis=0)
    return special.logsumexp(terms, axis=1).sum()


def test_one_normal_expert_equals_survreg():
    # survreg(Surv(ifelse(side == -1, NA, y), ifelse(side == 1, NA, y), type = "interval2")
    #         ~ x0 + x1, dist = "gaussian"), with survival 3.5.3
    X, y, sides = censored(1, 120, 1)
    model = fit(X, y, sides, "normal", 1)
    table = model.summary().frame
    assert model.log_likelihood_ == pytest.approx(-96.0877897, abs=1e-6)
    assert_allclose(table["estimate"], [-0.0048818, 0.5808845, 0.9827369], rtol=1e-4)
    assert_allclose(table["std_error"], [0.0617409, 0.0769025, 0.0890813], rtol=1e-4)


@each_family
def test_scipy_cannot_improve_on_two_experts(errors):
    X, y, sides = censored(2, 200)
    model = fit(X, y, sides, errors)
    shapes = np.log(model.df_)[:, None] if errors == "t" else map(np.log, model.scale_weights_)
    parts = [experts_of(model).ravel(), gate_of(model)[0], *map(np.log, model.scales_), *shapes]
    ends = np.cumsum([len(part) for part in parts])

    def deviance(values):
        lines, gate, *rest = np.split(values, ends[:-1])
        distributions = [
            [(1, stats.t(np.exp(shape[0]), scale=np.exp(scale[0])))]
            if errors == "t"
            else zip(special.softmax(shape), [stats.norm(0, s) for s in np.exp(scale)], strict=True)
            for scale, shape in zip(rest[:2], rest[2:], strict=True)
        ]
        gates = np.array([gate, 0 * gate])
        return -log_likelihood(X, y, sides, lines.reshape(2, -1), gates, distributions)

    start, bounds = np.concatenate(parts), [(None, None)] * ends[1]
    for least, scales in zip(model.min_scales_, model.scales_, strict=True):
        bounds += [(np.log(least), None)] * len(scales)
    bounds += [(0, np.log(200)) if errors == "t" else (None, None)] * (ends[-1] - ends[3])
    assert -deviance(start) == pytest.approx(model.log_likelihood_, abs=1e-7)
    better = optimize.minimize(deviance, start, bounds=bounds, options={"maxiter": 8})
    assert -better.fun < model.log_likelihood_ + 1e-4


@pytest.mark.parametrize("n", [300, 4000])
def test_npmles_certificate_counts_the_censored_rows(n):
    X, y, sides = censored(3, n)
    fitted = fit(X, y, sides, "npmle", n_init=4).fitted_
    for k, bound in enumerate(fitted.min_scales):
        scales = np.geomspace(bound, 300, 120)
        assert gradient_function(fitted, observe(X, y, None, sides), k, scales).max() < 2e-5 * n


@each_family
def test_a_limit_far_in_the_tail_is_exact(errors):
    X, y, sides = censored(4, 2500, 1)
    y[0], sides[0] = 45, 1
    model = fit(X, y, sides, errors, 1)
    total = model.log_density(X, y, censoring=sides).sum()
    assert model.converged_ and total == pytest.approx(model.log_likelihood_, abs=1e-6)


@each_family
def test_the_objective_never_falls(errors):
    for seed in range(18):
        X, y, sides = censored(seed, 150 if seed else 2500, share=[0.05, 0.2, 0.3][seed % 3])
        model = MixtureOfExperts(1 + seed // 6, errors, n_init=1, init="random", random_state=seed)
        assert np.diff(model.fit(X, y, censoring=sides).history_).min() > -1e-8


@each_family
def test_units_order_and_mirroring_do_not_matter(errors):
    X, y, sides = censored(5)
    model, order = fit(X, y, sides, errors), np.random.default_rng(0).permutation(len(y))
    moved = fit(X[order] + 100, -1000 * y[order], -sides[order], errors)
    change = np.sum(sides == 0) * np.log(1000)
    assert moved.log_likelihood_ + change == pytest.approx(model.log_likelihood_, abs=1e-4)
    assert_allclose(moved.coef_ / -1000, model.coef_, atol=2e-3)


@each_family
def test_censoring_of_none_is_the_plain_fit(errors):
    X, y, _ = draw(6)
    assert_array_equal(fit(X, y, 0 * y, errors).history_, fit(X, y, None, errors).history_)


@each_family
def test_a_pile_at_the_limit_is_not_a_tight_expert(errors):
    X, y, _ = draw(7, 400, 1, df=30)
    limit = np.quantile(y, 0.6)
    model = fit(X, np.maximum(y, limit), -(y < limit).astype(int), errors, 1)
    plain = fit(X, y, None, errors, 1)
    assert model.min_scale_ > plain.min_scale_ / 4
    assert_allclose(model.coef_, plain.coef_, atol=0.2)


def test_a_slope_that_only_censored_rows_speak_to_is_named_and_spoils_nothing_else():
    X, y, _ = draw(8, 100, 1)
    rare = np.arange(100) < 10
    with pytest.warns(FitWarning, match="do not determine these coefficients: 'x2'"):
        model = fit(np.c_[X, rare], y, rare.astype(int), "normal", 1)
    without = np.linalg.lstsq(np.c_[np.ones(90), X[~rare]], y[~rare])[0]
    assert not model.degenerate_
    assert_allclose(model.coef_[0, :2], without[1:], atol=1e-4)


@pytest.mark.parametrize(
    ("sides", "message"),
    [(np.ones(50), "censored in every row"), (np.full(50, 2), "Use -1"), ([True] * 50, "numbers")],
)
def test_unusable_censoring_is_refused(sides, message):
    with pytest.raises(ValueError, match=message):
        fit(*draw(9, 50)[:2], sides, "normal")
