"""The sampler, the likelihood of the observed data and Rubin's rules, against exact answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spmoe.analysis.analysing import model_options
from spmoe.analysis.inputs.sample import read_sample
from spmoe.analysis.options.settings import FitSettings
from spmoe.imputation import chain
from spmoe.imputation.choosing import observed_likelihoods
from spmoe.imputation.completion import Completion
from spmoe.imputation.pooling import Pooled
from spmoe.model.selection import compare
from tests.imputation.tables import two_experts


def started(formula, table, experts=(2,), **options):
    """A state whose covariate models know the observed rows, and the fits to the complete rows."""
    settings = FitSettings(
        formula=formula, experts=experts, errors="normal", starts=5, impute=2, **options
    )
    sample = read_sample(table, settings, (), {})
    complete = ~sample.data.missing.any(axis=1).to_numpy()
    rows = sample.rows.take(complete)
    fits = compare(model_options(sample, settings), rows, experts, families=["normal"]).fits
    state, rng = Completion(sample.data, sample.rows), np.random.default_rng(0)
    state.fit_covariate_models(sample.rows.weights, rng)
    return state, fits, rng


def draws(state, fitted, rng, count):
    def draw():
        state.sweep(fitted, rng)
        return state.imputed["x"]

    return np.array([draw() for _ in range(count + 5)][5:], dtype=float)


def by_quadrature(table, fitted):
    """A grid of x, and each incomplete row's f(y | x) f(x | z) dx on it, for y ~ x + z + offset."""
    seen, unseen, grid = table.dropna(), table[table.x.isna()], np.linspace(-6, 6, 1201)
    line = np.polyfit(seen.z, seen.x, 1)
    spread = np.std(seen.x - np.polyval(line, seen.z), ddof=2)
    joint = []
    for row in unseen.itertuples():
        X = np.c_[grid, np.full(len(grid), row.z)]
        means, scales = (
            fitted.means(X) + grid[:, None] ** 2 / 9,
            [e.scales[0] for e in fitted.errors],
        )
        of_y = np.sum(fitted.gate(X) * stats.norm.pdf(row.y, means, scales), axis=1)
        joint.append(of_y * stats.norm.pdf(grid, np.polyval(line, row.z), spread) * 0.01)
    return grid, np.array(joint)


def test_draws_and_likelihoods_equal_quadrature_through_gate_and_offset():
    table = two_experts()
    table["y"] += table.x.fillna(0) ** 2 / 9
    state, fits, rng = started("y ~ x + z + offset(x^2 / 9)", table, experts=(1, 2))
    grid, joint = by_quadrature(table, fits[2])
    below = joint.cumsum(axis=1) / joint.sum(axis=1, keepdims=True)
    drawn = draws(state, fits[2], rng, 60)
    ranks = np.array([np.interp(x, grid, cdf) for x, cdf in zip(drawn.T, below, strict=True)])
    assert stats.kstest(ranks.ravel(), "uniform").statistic < 0.025

    other = state.copy()
    draws(other, fits[1], rng, 1)
    estimates = observed_likelihoods([fits[1], fits[2]], [other, state], rng)[0]
    for estimate, fitted in zip(estimates[:, table.x.isna()], fits.values(), strict=True):
        exact = np.log(by_quadrature(table, fitted)[1].sum(axis=1))
        assert np.mean(estimate - exact) == pytest.approx(0, abs=0.07)
        assert np.std(estimate - exact) < 0.35


def test_no_row_stays_with_an_expert_that_needs_an_absurd_value():
    # A high y fits the first line at x = 3, and the second just as closely at x = -7.
    state, fits, rng = started("y ~ x + z", two_experts(1000, scale=0.1))
    assert np.abs(draws(state, fits[2], rng, 25)[-1]).max() < 4.5


def test_two_gaps_in_a_group_are_drawn_from_their_joint_distribution():
    table = two_experts(300, group_size=2).assign(z=0.0)
    table["x"] = np.sign(table.x)
    table.loc[:1, ["y", "x"]] = [[1.0, np.nan], [-0.3, np.nan]]
    state, fits, rng = started("y ~ x", table, groups="unit", gate="1")
    fitted, share = fits[2], np.mean(table.x.dropna() > 0)
    scales = [each.scales[0] for each in fitted.errors]
    first, second = (
        stats.norm.pdf(y, fitted.means(np.c_[[-1.0, 1]]), scales) * np.c_[[1 - share, share]]
        for y in table.y[:2]
    )
    exact = (first * fitted.gate(np.zeros((1, 1)))) @ second.T
    pairs = draws(state, fitted, rng, 400)[:, :2] > 0
    counts = np.bincount(pairs @ [2, 1], minlength=4)
    assert_allclose(counts / 400, exact.ravel() / exact.sum(), atol=0.1)


def test_a_group_that_lacks_every_value_can_change_its_expert():
    table = two_experts(group_size=4)
    state, fits, rng = started("y ~ x + z", table, groups="unit")
    lines = fits[2].reordered(np.array([1, 0]))
    draws(state, replace(lines, gate_intercept=np.array([50.0, 0])), rng, 5)  # all in the wrong one
    # High responses need an x of about -5 under the second line, and of 2 under the first.
    assert draws(state, fits[2], rng, 15)[-1].min() > -3.5


@pytest.mark.parametrize(
    ("column", "holds"),
    [
        (np.exp, lambda x: x > 0),
        (stats.norm.cdf, lambda x: (x > 0) & (x < 1)),
        (lambda z: np.maximum(z, 0).round(2), lambda x: (x >= 0) & (x.round(2) == x)),
        (lambda z: np.digitize(z, [-1, 0, 1.5]) * 5.0, lambda x: np.isin(x, [0, 5, 10, 15])),
    ],
)
def test_imputed_numbers_have_the_columns_shape_and_limits(column, holds):
    rng = np.random.default_rng(0)
    z, noise, y = rng.normal(size=(3, 1200))
    x = column(0.7 * z + 0.7 * noise)
    lacks = rng.random(1200) < stats.norm.cdf(z - 0.5)
    table = pd.DataFrame({"y": y, "x": np.where(lacks, np.nan, x), "z": z})
    state, _, rng = started("y ~ x + z", table, experts=(1,))
    drawn = draws(state, None, rng, 10)
    assert holds(drawn).all()
    assert stats.ks_2samp(drawn.ravel(), x[lacks]).statistic < 0.08
    assert stats.ks_2samp(x[~lacks], x[lacks]).statistic > 0.25


def test_a_spread_that_grows_with_the_mean_carries_over():
    rng = np.random.default_rng(0)
    z, noise, y = rng.uniform(-1, 1, 600), *rng.normal(size=(2, 600))
    x = np.where(np.arange(600) % 2, np.nan, 2 * z + np.exp(0.25 * z) * noise)
    state, _, rng = started("y ~ x + z", pd.DataFrame({"y": y, "x": x, "z": z}), experts=(1,))
    log_spreads = np.log(draws(state, None, rng, 30).std(axis=0))
    assert np.polyfit(z[1::2], log_spreads, 1)[0] == pytest.approx(0.25, abs=0.15)


def test_a_drifting_or_slow_chain_has_a_high_autocorrelation():
    noise = np.random.default_rng(0).normal(size=(100, 3))
    assert chain.autocorrelation(np.c_[noise, np.ones(100)], 5) < 0.3
    assert chain.autocorrelation(noise + np.c_[np.linspace(0, 6, 100)] * [0, 1, 0], 5) > 0.5


def test_rubins_rules_equal_mice():
    # mice::pool.scalar(c(1.1, 1.4, 0.8, 1.3, 1), c(.04, .05, .045, .06, .05), n = 32, k = 2)
    variances = np.reshape([0.04, 0.05, 0.045, 0.06, 0.05], (5, 1, 1))
    pooled = Pooled.of(np.c_[[1.1, 1.4, 0.8, 1.3, 1.0]], variances, 30)
    assert_allclose(
        np.r_[pooled.estimate, pooled.covariance[0], pooled.df], [1.12, 0.1174, 5.88654289]
    )
    # mitools::MIcombine(as.list(estimates), as.list(variances))$missinfo
    assert_allclose(pooled.missing_information, 0.6390876862)
    # A joint test of one estimate from five imputations is its t test.
    assert_allclose(pooled.joint_test(np.eye(1), None), [1.12**2 / 0.1174, 5.88654289])


def test_a_designs_few_degrees_of_freedom_are_not_missing_information():
    assert Pooled.of(np.ones((20, 1)), np.ones((20, 1, 1)), 10).missing_information == 0


@pytest.mark.parametrize(
    ("df", "reiter"), [(12, 5.10344781), (30, 11.44660805), (500, 27.96446013)]
)
def test_the_joint_test_equals_mices_d1(df, reiter):
    # Q <- rbind(c(1.1, 1.4, 0.8, 1.3, 1), c(.5, .2, .4, .6, .1))
    # mitml:::.D1(Q, array(c(.2, .05, .05, .1), c(2, 2, 5)), df), which mice::D1 calls
    estimates = np.c_[[1.1, 1.4, 0.8, 1.3, 1], [0.5, 0.2, 0.4, 0.6, 0.1]]
    pooled = Pooled.of(estimates, np.array([[[0.2, 0.05], [0.05, 0.1]]]), df)
    assert_allclose(pooled.joint_test(np.eye(2), None), [2.146115191, reiter])


def test_values_that_creep_or_never_move_are_persistent():
    start, *steps = np.random.default_rng(0).normal(size=(21, 200, 1))
    assert chain.persistence(start, np.array(steps)) < 0.1
    assert chain.persistence(start, np.cumsum(steps, axis=0)) > 0.5
    assert chain.persistence(start, np.array([start] * 20)) > 0.5


def test_the_joint_test_holds_its_level():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(1000):
        # Half of the information is missing, so B = W, and the observed estimate has W + B.
        estimates = rng.normal(0, 2**0.5, 3) + rng.normal(size=(10, 3))
        statistic, df = Pooled.of(estimates, np.eye(3)[None], 1e6).joint_test(np.eye(3), None)
        rejected += stats.f.sf(statistic, 3, df) < 0.05
    assert 30 <= rejected <= 70
