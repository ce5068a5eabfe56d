"""Rows that share an expert, against an independently written likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from spmoe import MixtureOfExperts
from tests.plain_ecm import FAMILIES, draw, experts_of, gate_of

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
each_family = pytest.mark.parametrize("errors", FAMILIES)


def grouped(seed, n_groups=80):
    """Unequal groups in no order, with text labels. Column 0 belongs to the group."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(n_groups), rng.integers(1, 9, n_groups)))
    trait = rng.standard_normal(n_groups)
    first = (trait > rng.logistic(size=n_groups))[group]
    X = np.c_[trait[group], rng.standard_normal(len(group))]
    y = np.where(first, 1 + X[:, 1], -0.5 * X[:, 1]) + 0.7 * rng.standard_t(5, len(group))
    return X, y, np.char.add("person ", group.astype(str)), first


def fit(X, y, groups, errors, n_experts=2, censoring=None, **options):
    model = MixtureOfExperts(n_experts, errors, gate_features=[0], random_state=0, **options)
    return model.fit(X, y, groups=groups, censoring=censoring)


def test_two_normal_experts_are_at_scipys_maximum_with_its_standard_errors():
    X, y, groups, _ = grouped(0)
    model, design = fit(X, y, groups, "normal"), np.c_[np.ones(len(y)), X]
    _, firsts, codes = np.unique(groups, return_index=True, return_inverse=True)

    def deviance(values):
        odds = design[firsts, :2] @ values[6:8]
        own = stats.norm.logpdf(y, values[:6].reshape(2, 3) @ design.T, np.exp(values[8:, None]))
        joint = [np.bincount(codes, row) for row in own] + special.log_expit([odds, -odds])
        return -special.logsumexp(joint, axis=0).sum()

    start = np.r_[experts_of(model).ravel(), gate_of(model)[0, :2], np.log(model.scales_).ravel()]
    assert -deviance(start) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert -optimize.minimize(deviance, start).fun < model.log_likelihood_ + 1e-5

    def gradient(values):
        return optimize.approx_fprime(values, deviance, 1e-5)

    variances = np.diag(np.linalg.inv(optimize.approx_fprime(start, gradient, 1e-4))).copy()
    sizes = model.posterior(X, y, groups=groups).sum(axis=0)
    variances[:6] *= np.repeat(sizes / (sizes - 3 - 2 * sizes / len(y)), 3)
    assert_allclose(
        model.summary(robust=False).frame["std_error"], np.sqrt(variances[:8]), rtol=5e-3
    )
    penalty = model.n_parameters_ * np.log(len(firsts))
    assert model.bic(X, y, groups=groups) == pytest.approx(penalty - 2 * model.log_likelihood_)
    assert not model.gate_separated_


@each_family
@pytest.mark.parametrize("gate_penalty", [None, "firth"])
def test_the_objective_never_falls_with_censoring_or_without(errors, gate_penalty):
    for seed in range(12):
        X, y, groups, _ = grouped(seed, 40 if seed > 1 else 600)
        sides = (y > 1.5).astype(int) * (seed % 2)
        options = {"n_init": 1, "init": "random", "gate_penalty": gate_penalty}
        y = np.where(sides, 1.5, y)
        model = fit(X, y, groups, errors, 2 + seed // 8, sides, **options)
        assert np.diff(model.history_).min() > -1e-8 and model.converged_
        total = model.log_density(X, y, groups=groups, censoring=sides).sum()
        assert total == pytest.approx(model.log_likelihood_, abs=1e-6)


@each_family
def test_order_labels_and_units_do_not_matter(errors):
    X, y, groups, _ = grouped(1)
    order = np.random.default_rng(0).permutation(len(y))
    numbers = -np.unique(groups, return_inverse=True)[1]
    model, moved = fit(X, y, groups, errors), fit(X[order], 10 * y[order], numbers[order], errors)
    assert_allclose(experts_of(moved) / 10, experts_of(model), atol=1e-4)


@each_family
def test_groups_of_one_row_give_the_plain_fit(errors):
    X, y, _ = draw(2)
    assert_array_equal(
        fit(X, y, np.arange(len(y)), errors).history_, fit(X, y, None, errors).history_
    )


@each_family
def test_groups_tell_overlapping_experts_apart_and_inform_predictions(errors):
    X, y, groups, first = grouped(3, 1500 if errors == "normal" else 200)
    model = fit(X, y, groups, errors, n_init=6)
    agreement = np.mean(model.predict_cluster(X, y, groups=groups) == first)
    assert max(agreement, 1 - agreement) > 0.9
    informed, blind = model.predict(X, groups=groups), model.predict(X)
    assert np.mean((y - informed) ** 2) < 0.75 * np.mean((y - blind) ** 2)


def test_the_bootstrap_resamples_whole_groups():
    X, y, groups, _ = grouped(4, 200)
    codes = np.unique(groups, return_inverse=True)[1]
    model = fit(
        X, y + 2 * np.random.default_rng(0).standard_normal(200)[codes], groups, "normal", 1
    )
    plain, robust, resampled = (
        model.summary(**options).frame["std_error"][0]
        for options in ({"robust": False}, {"robust": True}, {"n_bootstrap": 200})
    )
    assert robust > 1.7 * plain and resampled == pytest.approx(robust, rel=0.15)


def test_a_gate_covariate_that_varies_within_a_group_is_refused_by_name():
    X, y, groups, _ = grouped(5)
    with pytest.raises(ValueError, match=r"'x1' varies within the group 'person .*Leave the"):
        MixtureOfExperts().fit(X, y, groups=groups)
