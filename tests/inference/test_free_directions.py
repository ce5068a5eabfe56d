"""What the data leave free is named and blank, and all else is as if those rows were not there."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from spmoe import MixtureOfExperts
from spmoe.model.identification import with_free_directions
from spmoe.model.observations import observe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"


def blank(summary):
    rows = summary.frame[summary.frame["std_error"].isna()]
    return list(zip(rows["part"], rows["term"], strict=True))


def inestimable(summary):
    (caution,) = (each for each in summary.cautions if each.kind == "inestimable")
    return str(caution)


def test_a_class_that_is_censored_throughout_one_visit_is_still_found():
    fit = spmoe.fit(
        "load ~ factor(week)",
        INPUTS / "visits.csv",
        gate="1",
        groups="id",
        left_censored="load <= 3",
        errors="npmle",
    )
    assert fit.model.n_experts == 2
    assert fit.summary().criteria["bic"] == pytest.approx(634, abs=1)
    ((_, term),) = blank(fit.summary())
    assert term == "week[8]" and inestimable(fit.summary()).count("week[") == 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"errors": "t"},
        {"gate": "site"},
        {"bootstrap": 20},
        {"psu": "block"},
        {"psu": "block", "bootstrap": 20},
    ],
    ids=str,
)
def test_three_censored_rows_of_a_site_cost_only_its_coefficients(options):
    rows = pd.read_csv(INPUTS / "two_lines_site_c.csv").sort_values("site", ignore_index=True)
    rows["block"] = np.where(rows["site"] == "c", 0, rows.index % 20)
    options = {"gate": "1", "experts": 2, "errors": "normal", "starts": 4} | options
    found, expected = (
        spmoe.fit("y ~ x + site", data, left_censored="y <= 3.5", **options).summary()
        for data in (rows, rows[rows["site"] != "c"])
    )
    in_gate = [("gate", "site[c]")] * (options["gate"] == "site")
    assert blank(found) == [("expert", "site[c]")] * 2 + in_gate
    assert found.n_failed == 0 and "'site[c]' in expert 2" in inestimable(found)
    others = found.frame.dropna(subset="estimate")
    assert_allclose(others["estimate"], expected.frame["estimate"], atol=2e-3)
    assert_allclose(others["std_error"], expected.frame["std_error"], rtol=0.02)


def test_an_arm_without_events_is_named_and_the_rest_is_survreg():
    # survreg(Surv(log(time), event) ~ x + arm, d[d$arm != "c", ], dist = "gaussian")
    options = {"right_censored": "event == 0", "experts": 1, "errors": "normal"}
    summary = spmoe.fit("log(time) ~ x + arm", INPUTS / "no_events.csv", **options).summary()
    assert_allclose(summary.frame["estimate"], [1.991356, 0.577351, 0.430236, np.nan], rtol=1e-4)
    assert_allclose(summary.frame["std_error"], [0.087988, 0.076985, 0.130365, np.nan], rtol=1e-3)
    assert "'arm[c]'." in inestimable(summary)
    assert [caution.kind for caution in summary.cautions] == ["inestimable"]


def sites(sides_of_c, n=60):
    """Sites a, b and c as two dummies with c the reference, and a covariate far from zero."""
    rng = np.random.default_rng(0)
    site, x = np.arange(n) % 3, rng.normal(size=n)
    censoring = np.where(site == 2, np.resize(sides_of_c, n), 0)
    return np.c_[site == 0, site == 1, 1e6 + x], x + rng.normal(size=n), censoring


@pytest.mark.parametrize("max_iter", [2, 5000])
def test_a_censored_reference_level_leaves_the_other_levels_estimable(max_iter):
    X, y, censoring = sites([1])
    model = MixtureOfExperts(1, "t", max_iter=max_iter).fit(X, y, censoring=censoring)
    stored = MixtureOfExperts.from_dict(json.loads(json.dumps(model.to_dict())))
    # The mean at site a, a against b, the slope, and a against c.
    combinations = np.array([[1, 1, 0, 1e6], [0, 1, -1, 0], [0, 0, 0, 1], [0, 1, 0, 0]])
    for free in (model.fitted_.free_directions, stored.fitted_.free_directions):
        assert list(free.estimable(combinations[:, None])) == [True, True, True, False]
        assert list(free.moves_lines(X)[:, 0]) == list(censoring == 1)
    assert list(model.summary().frame["estimate"].isna()) == [True, True, True, False]
    assert "reference level" in inestimable(model.summary())


def test_the_estimator_warns_of_the_predictions_that_are_arbitrary():
    X, y, censoring = sites([1])
    model = MixtureOfExperts(1, "normal").fit(X, y, censoring=censoring)
    for method in (model.predict, model.predict_interval, model.predict_experts, model.sample):
        with pytest.warns(spmoe.FitWarning, match="20 of 60 rows, the first at position 2"):
            method(X)
        with warnings.catch_warnings(action="error"):
            method(X[:2])


def test_heavy_tails_converge_to_the_fit_without_the_censored_category():
    X, y, censoring = sites([1])
    y += np.random.default_rng(3).standard_cauchy(60)
    model = MixtureOfExperts(1, "t").fit(X, y, censoring=censoring)
    without = MixtureOfExperts(1, "t").fit(X[censoring == 0, 1:], y[censoring == 0])
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_, abs=0.01)
    assert model.coef_[0, 2] == pytest.approx(without.coef_[0, 1], abs=1e-3)


def test_a_category_censored_on_both_sides_is_determined():
    X, y, censoring = sites([1, -1])
    summary = MixtureOfExperts(1, "normal").fit(X, y, censoring=censoring).summary()
    assert summary.frame["std_error"].max() < 1e6 and not blank(summary)


def test_censored_rows_on_both_sides_of_the_one_exact_value_fix_a_slope():
    x = np.r_[np.zeros(30), np.ones(5), -np.ones(5)]
    y, censoring = np.random.default_rng(1).normal(size=40), (x != 0).astype(int)
    for rows, is_free in ((slice(40), False), (slice(35), True)):
        model = MixtureOfExperts(1, "normal").fit(x[rows, None], y[rows], censoring=censoring[rows])
        assert bool(model.fitted_.free_directions) == is_free


def one_expert_lacks_a_category(seed, lacks=True):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=300), np.arange(300) < 40]
    first = (rng.random(300) < 0.6) | (lacks & (X[:, 1] == 1))
    return X, np.where(first, 5 + X[:, 0], -5 - X[:, 0]) + rng.normal(size=300)


def test_a_category_that_one_expert_lacks_is_free_there_but_can_be_predicted():
    X, y = one_expert_lacks_a_category(0)
    fitted = MixtureOfExperts(2, "normal", n_init=2, random_state=0).fit(X, y).fitted_
    closed = replace(fitted, gate_coef=np.array([[0.0, 30], [0, 0]]))
    free = with_free_directions(closed, observe(X, y)).free_directions
    assert free.moves_lines(X).sum(axis=0).tolist() == [0, 40]
    assert not free.moves_predictions(X, closed.gate(X)).any()
    assert free.moves_predictions(X, np.full((300, 2), 0.5)).sum() == 40
    assert list(free.determined_shares(X, np.tile([0.995, 0.005], (300, 1)))[39:41, 1]) == [
        0,
        0.005,
    ]
    assert free.reordered([1, 0]).moves_lines(X).sum(axis=0).tolist() == [40, 0]


@pytest.mark.parametrize("is_reference", [False, True])
@pytest.mark.parametrize("lacks", [False, True])
def test_an_expert_gets_no_interval_in_a_category_that_lacks_it(lacks, is_reference):
    # Whether the fit empties the expert there, or moves it onto the other's rows.
    for seed in range(6):
        X, y = one_expert_lacks_a_category(seed, lacks)
        X[:, 1] = X[:, 1] != is_reference
        summary = MixtureOfExperts(2, "normal", n_init=4, random_state=0).fit(X, y).summary()
        expected = ["Intercept"] * is_reference + ["x1"] if lacks else []
        assert [term for part, term in blank(summary) if part == "expert"] == expected
        assert ("inestimable" in [caution.kind for caution in summary.cautions]) == lacks


@pytest.mark.parametrize("censored", [False, True])
def test_a_category_that_the_first_look_at_many_rows_misses(censored):
    X, y, censoring = sites([1])
    fitted = MixtureOfExperts(1, "normal").fit(X, y, censoring=censoring).fitted_
    many = np.r_[0, 2, np.resize([0, 1, 3, 4], 12_000)]  # site c has the second row alone
    sides = np.r_[0, censored, np.zeros(11_999), 1]
    found = with_free_directions(fitted, observe(X[many], y[many], censoring=sides))
    assert bool(found.free_directions) == censored
