"""Standard errors by group, the warning of correlated groups, and copies of a grouped model."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmoe import FitWarning, MixtureOfExperts, density_score
from spmoe.inference.covariance.clustered import within_group_correlation
from spmoe.model.observations import observe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


def levels(seed, spread, n_groups=30, size=8):
    """One population, whose groups have levels with the standard deviation `spread`."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(n_groups), size)
    X = np.c_[np.tile(np.arange(size), n_groups), rng.normal(size=n_groups)[groups]]
    noise = rng.normal(size=len(groups))
    return X, X @ [0.3, 1] + spread * rng.normal(size=n_groups)[groups] + noise, groups


def fit(X, y, groups, errors="normal", n_experts=1, **rows):
    model = MixtureOfExperts(n_experts, errors, gate_features=[], n_init=3, random_state=0)
    return model.fit(X, y, groups=groups, **rows)


def kinds(summary):
    return [caution.kind for caution in summary.cautions]


def test_one_normal_expert_has_the_standard_errors_of_vcovcl():
    # sqrt(diag(vcovCL(lm(y ~ week + dose, d), cluster = ~id, type = "HC0")))
    rows = pd.read_csv(Path(__file__).parents[1] / "inputs/own_levels.csv")
    with pytest.warns(FitWarning, match=r"correlated \(0\.9"):
        model = fit(rows[["week", "dose"]], rows["y"], rows["id"])
    summary = model.summary()
    assert_allclose(summary.frame["std_error"], [0.522648, 0.0159328, 0.400894], rtol=1e-5)
    assert summary.df == 39 and str(summary).startswith("Warning: The residuals")
    assert model.summary(robust=False).frame["std_error"][2] == pytest.approx(0.16518, abs=1e-5)
    assert "correlated_groups" in kinds(
        fit(rows[["week"]], rows["y"], rows["id"], "t", 3).summary()
    )


def test_a_weight_counts_copies_of_a_group():
    X, y, groups = levels(0, 1)
    weighted = fit(X, y, groups, sample_weight=np.full(len(y), 2)).summary()
    copied = fit(np.r_[X, X], np.r_[y, y], np.r_[groups, groups + 30]).summary()
    pd.testing.assert_frame_equal(weighted.frame, copied.frame, rtol=1e-6)


def test_the_npmle_sandwich_stays_near_the_spread_of_the_estimates():
    models = [fit(*levels(seed, 2), "npmle") for seed in range(60)]
    errors = np.array([model.summary().frame["std_error"][1:] for model in models])
    ratios = errors / np.std([model.coef_[0] for model in models], axis=0)
    assert ratios.max() < 2.5
    assert_allclose(np.median(ratios, axis=0), 1, atol=0.2)


def test_an_expert_of_one_group_does_not_get_standard_errors_of_zero():
    X, y, groups = levels(1, 0, size=20)
    model = fit(X[:, :1], y - X[:, 1] + 30 * (groups == 0), groups, n_experts=2)
    by_group, trusted = (model.summary(robust=r).frame["std_error"] for r in (None, False))
    assert_allclose(by_group[2:4], trusted[2:4])
    assert "few_groups" in kinds(model.summary())


@pytest.mark.parametrize("limit", [-np.inf, 1.0])
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_correlation_is_recovered_under_censoring_too(correlation, limit):
    X, y, groups = levels(2, np.sqrt(correlation / (1 - correlation)), 600, 5)
    rows = observe(X, np.maximum(y, limit), censoring=-1 * (y < limit), groups=groups)
    model = fit(X, rows.y, groups, censoring=rows.censoring)
    assert within_group_correlation(model.fitted_, rows)[0] == pytest.approx(correlation, abs=0.05)
    assert ("correlated_groups" in kinds(model.summary())) == (correlation > 0)


def test_two_overlapping_experts_of_independent_rows_give_a_standard_normal_z():
    found = []
    for seed in range(30):
        X, y, groups = levels(seed, 0, 100, 4)
        y += (groups % 2) * X[:, 0]
        rows = observe(X, np.maximum(y, 0), censoring=-1 * (y < 0), groups=groups)
        model = fit(X, rows.y, groups, n_experts=2, censoring=rows.censoring)
        found.append(within_group_correlation(model.fitted_, rows)[1])
    assert abs(np.mean(found)) < 0.6 and 0.5 < np.std(found) < 1.3


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_remembers_its_groups_and_censoring(copied):
    X, y, groups = levels(3, 2)
    censoring = (y > 4).astype(int)
    model = fit(X, y, groups, n_experts=2, censoring=censoring)
    twin = copied(copied(model))
    assert y[:4].tobytes() not in pickle.dumps(twin)
    assert_array_equal(twin.predict(X, groups=groups), model.predict(X, groups=groups))
    with pytest.raises(ValueError, match="fitted with censoring"):
        density_score(twin, X, y)
    with pytest.warns(FitWarning, match="fitted with groups"):
        twin.bic(X, y, censoring=censoring)
    assert str(copy.deepcopy(model).summary()) == str(model.summary())
