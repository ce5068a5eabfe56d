"""Random effects against lme4, and against each group's dense density from scipy."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from spmoe import MixtureOfExperts
from spmoe.inference.optimality import gradient_function
from spmoe.model.observations import observe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
GROWTH = pd.read_csv(Path(__file__).parents[1] / "inputs/growth.csv")


def fit(table, errors="normal", n_experts=1, columns=("year",), weights=None, **options):
    options = {"gate_features": [], "random_features": ["year"], "random_state": 0} | options
    model = MixtureOfExperts(n_experts, errors, **options)
    return model.fit(table[list(columns)], table["y"], weights, groups=table["id"])


def visits(seed=0, n_people=40, gap=0.0):
    """From one to six visits each, with a t distribution on four degrees of freedom."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(n_people), 1 + np.arange(n_people) % 6)
    year, dose = rng.uniform(0, 4, len(person)), rng.normal(size=len(person))
    level, slope = rng.normal(size=(2, n_people))[:, person]
    noise = 2 * level + 0.8 * slope * year + rng.normal(size=len(person))
    noise *= np.sqrt(4 / rng.chisquare(4, n_people))[person]
    y = gap * (person // 6 % 2) + year + 0.5 * dose + noise
    return pd.DataFrame({"y": y, "year": year, "dose": dose, "id": person})


def shape(year, factor):
    loadings = np.c_[np.ones(len(year)), year] @ factor
    return np.eye(len(year)) + loadings @ loadings.T


def log_density(y, mean, year, factor, scales, weights=(1.0,), df=None):
    V = shape(year, factor)
    if df is not None:
        return stats.multivariate_t.logpdf(y, mean, scales[0] ** 2 * V, df)
    parts = [stats.multivariate_normal.logpdf(y, mean, scale**2 * V) for scale in scales]
    return special.logsumexp(parts, b=weights)


def density_of(model, k, year, y):
    df = model.df_[k] if model.errors == "t" else None
    mean, factor = model.intercept_[k] + model.coef_[k, 0] * year, model.fitted_.random_factors[k]
    return np.exp(log_density(y, mean, year, factor, model.scales_[k], model.scale_weights_[k], df))


def t_log_likelihoods(table, intercept, slope, dose, sd, slope_sd, correlation, scale, df):
    """Of each group, in the parameters of a summary. Groups of one size are taken together."""
    typical = np.exp((np.log(df / 2) - special.digamma(df / 2)) / 2)
    covariance = np.outer([sd, slope_sd], [sd, slope_sd]) * [[1, correlation], [correlation, 1]]
    r = (table["y"] - intercept - slope * table["year"] - dose * table["dose"]).to_numpy()
    ids, result = table["id"].to_numpy(), np.zeros(table["id"].max() + 1)
    Z, sizes = np.c_[np.ones(len(r)), table["year"]], np.bincount(ids)
    for m in np.unique(sizes):
        rows = np.flatnonzero(sizes[ids] == m).reshape(-1, m)
        V = (scale**2 * np.eye(m) + Z[rows] @ covariance @ Z[rows].transpose(0, 2, 1)) / typical**2
        distance = np.einsum("ga,gab,gb->g", r[rows], np.linalg.inv(V), r[rows])
        constant = special.gammaln((df + m) / 2) - special.gammaln(df / 2)
        constant -= (m * np.log(np.pi * df) + np.linalg.slogdet(V)[1]) / 2
        result[ids[rows[:, 0]]] = constant - (df + m) / 2 * np.log1p(distance / df)
    return result


def test_one_normal_expert_equals_lme4():
    # m <- lmer(y ~ year + (1 + year | id), d, REML = FALSE); logLik(m); VarCorr(m); ranef(m)
    model = fit(GROWTH)
    assert model.log_likelihood_ == pytest.approx(-1142.08468, abs=1e-4)
    assert model.n_parameters_ == 6
    summary = model.summary()
    assert_allclose(summary.frame["estimate"], [19.98958021, -0.33742401], rtol=1e-4)
    assert_allclose(summary.frame["std_error"], [0.19418976, 0.04668516], rtol=0.02)
    expected = [1.826208754, 0.392790426, 0.522463235, 1.056231440]
    assert_allclose(summary.random_effects["estimate"], expected, rtol=1e-3)
    effects = model.random_effects(GROWTH[["year"]], GROWTH["y"], GROWTH["id"]).loc[[0, 1, 2]]
    expected = [[-0.7258848, -0.1879110], [-1.5478093, -0.0795837], [1.7780904, 0.1752384]]
    assert_allclose(effects[["random_Intercept", "random_year"]], expected, atol=1e-3)
    assert fit(GROWTH, random_features=[]).log_likelihood_ == pytest.approx(-1198.16963, abs=1e-4)


def test_balanced_groups_get_the_standard_errors_of_reml():
    # coef(summary(lmer(y ~ week + dose + (1 | id), d)))
    table = pd.read_csv(Path(__file__).parents[1] / "inputs/own_levels.csv")
    summary = fit(table, columns=["week", "dose"], random_features=[]).summary()
    assert_allclose(summary.frame["std_error"], [0.5192553, 0.0167888, 0.4672077], rtol=1e-3)
    assert summary.estimates.df.tolist() == [38, 279, 38]


@pytest.mark.parametrize("errors", ["normal", "t", "npmle"])
def test_the_likelihood_is_that_of_the_dense_densities(errors):
    table = visits(gap=15)
    model = fit(table, errors, 2, n_init=4)
    gate = model.predict_gate(table[["year"]])[0]
    total = sum(
        np.log(gate @ [density_of(model, k, own["year"].values, own["y"].values) for k in (0, 1)])
        for _, own in table.groupby("id")
    )
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-6)
    assert model.log_density(
        table[["year"]], table["y"], groups=table["id"]
    ).sum() == pytest.approx(total)
    assert np.diff(model.history_).min() > -1e-6


def test_t_equals_an_independent_maximization():
    table = visits()

    def loss(theta):
        spreads, rest = np.exp(theta[3:5]), np.exp(theta[6:])
        return -t_log_likelihoods(table, *theta[:3], *spreads, np.tanh(theta[5]), *rest).sum()

    best = optimize.minimize(loss, np.r_[np.zeros(7), 1.5])
    model = fit(table, "t", columns=["year", "dose"])
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(model.coef_[0], best.x[1:3], atol=1e-3)


def test_npmle_is_a_maximum_and_never_below_normal():
    for table in (GROWTH, visits(1), visits(2)):
        model = fit(table, "npmle")
        assert model.log_likelihood_ >= fit(table).log_likelihood_ - 1e-7
        rows = observe(table[["year"]], table["y"], groups=table["id"])
        grid = np.geomspace(model.min_scales_[0], 30, 200)
        assert gradient_function(model.fitted_, rows, 0, grid).max() < 0.02
        assert_allclose(gradient_function(model.fitted_, rows, 0, model.scales_[0]), 0, atol=0.02)


def test_standard_errors_are_those_of_a_numerical_hessian():
    table = visits(3, 120, gap=12)
    model = fit(table, "t", 2, ["year", "dose"], shared_features=["dose"], n_init=4)
    summary = model.summary()
    frame, variation = summary.frame, summary.random_effects
    theta = np.r_[frame["estimate"], variation["estimate"], model.df_]

    def total(theta):
        own = [
            t_log_likelihoods(
                table, *theta[2 * k :][:2], theta[4], *theta[6 + 4 * k :][:4], theta[14 + k]
            )
            for k in (0, 1)
        ]
        return (np.logaddexp(own[0] + theta[5], own[1]) - np.logaddexp(theta[5], 0)).sum()

    assert total(theta) == pytest.approx(model.log_likelihood_)
    steps, hessian = 1e-3 * np.eye(16), np.zeros((16, 16))
    for i, j in zip(*np.tril_indices(16), strict=True):
        along, across = steps[i] + steps[j], steps[i] - steps[j]
        change = sum(total(theta + s * along) - total(theta + s * across) for s in (1, -1))
        hessian[i, j] = hessian[j, i] = change / 4e-6
    expected = np.sqrt(np.linalg.inv(-hessian).diagonal())
    assert_allclose(variation["std_error"], expected[6:14], rtol=2e-3)
    assert_allclose(frame["std_error"], expected[:6], rtol=0.012)  # less one degree of freedom


@pytest.mark.parametrize("errors", ["normal", "t", "npmle"])
def test_a_known_groups_interval_is_that_of_the_conditional_density(errors):
    table = visits(gap=6)
    model = pickle.loads(pickle.dumps(fit(table, errors, 2, n_init=4)))
    own, new = table[table["id"] == 2], pd.DataFrame({"year": [5.0, 5.0]})
    year, gate = np.append(own["year"], 5.0), model.predict_gate(new)[0]

    def joint(y):
        return gate @ [density_of(model, k, year, np.append(own["y"], y)) for k in (0, 1)]

    def area(function, low=-150, high=150):
        return integrate.fixed_quad(np.vectorize(function), low, high, n=200)[0]

    seen = gate @ [density_of(model, k, year[:-1], own["y"].values) for k in (0, 1)]
    known, unknown = model.predict_interval(new, 0.8, groups=[2, -1])
    assert integrate.quad(joint, *known)[0] / seen == pytest.approx(0.8, abs=1e-6)
    mean = model.predict(new, groups=[2, -1])[0]
    assert area(lambda y: y * joint(y), mean - 60, mean + 60) / seen == pytest.approx(
        mean, abs=2e-3
    )
    assert_allclose(unknown, model.predict_interval(new, 0.8)[0], rtol=1e-8)


@pytest.mark.parametrize("errors", ["normal", "t", "npmle"])
def test_a_variance_of_zero_is_reached_and_the_standard_errors_stand(errors):
    table = visits().query("id % 6 > 2").copy()
    table["year"] -= table.groupby("id")["year"].transform("mean")
    noise = pd.Series(np.random.default_rng(0).normal(size=len(table)), table.index)
    table["y"] = table["year"] + noise - noise.groupby(table["id"]).transform("mean")
    model = fit(table, errors, random_features=[])
    summary = model.summary()
    assert model.random_covariance_[0, 0, 0] == 0 and model.converged_
    assert "zero_variance" in [caution.kind for caution in summary.cautions]
    assert summary.frame["std_error"].gt(0).all()
    assert summary.random_effects["std_error"].isna().tolist() == [True, False]
    again = model.refit(table[["year"]], table["y"] + table["id"] % 3, groups=table["id"])
    assert again.random_covariance_[0, 0, 0] > 0.1


def test_weights_count_groups_and_the_origin_of_a_slope_does_not_matter():
    table = visits()
    weighted = fit(table, "t", weights=1 + table["id"] % 2)
    copies = table[table["id"] % 2 == 1].assign(id=lambda rows: rows["id"] + 100)
    copied = fit(pd.concat([table, copies]).assign(year=lambda rows: rows["year"] + 2000), "t")
    assert weighted.log_likelihood_ == pytest.approx(copied.log_likelihood_, abs=1e-5)
    columns = ["estimate", "std_error", "lower"]
    for name in ("frame", "random_effects"):
        ours, theirs = (getattr(model.summary(), name)[columns] for model in (weighted, copied))
        assert_allclose(ours.iloc[1], theirs.iloc[1], rtol=1e-3)


def test_a_stored_model_keeps_its_random_effects():
    table = visits(gap=15)
    model, rows = fit(table, "npmle", 2, n_init=2), (table[["year"]], table["y"])
    twin = MixtureOfExperts.from_dict(json.loads(json.dumps(model.to_dict())))
    assert str(twin.summary(*rows, groups=table["id"])) == str(model.summary())


def test_outlier_scores_are_calibrated_and_find_a_person():
    table = visits(4, 1200)
    model, rows = fit(table, "t", columns=["year", "dose"]), table[["year", "dose"]]
    of_groups = model.random_effects(rows, table["y"], table["id"])["outlier_score"]
    of_rows = model.outlier_score(rows, table["y"], groups=table["id"])[~table["id"].duplicated()]
    for scores in (of_groups, of_rows):
        assert stats.kstest(10**-scores, "uniform").pvalue > 0.01
    moved = table["y"] + 60 * (table["id"] == 5) * table["year"]
    assert model.random_effects(rows, moved, table["id"])["outlier_score"].idxmax() == 5
