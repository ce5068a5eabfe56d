"""The experts' shares against the binomial, the bootstrap and repeated samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spmoe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
QUICK = {"experts": 2, "errors": "normal", "starts": 4, "alternatives": False}


def draw(n=400, gap=40.0, slope=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    first = 0.7 + slope * x > rng.logistic(size=n)
    return pd.DataFrame({"x": x, "first": first, "y": x + gap * first + rng.normal(size=n)})


@pytest.mark.parametrize("options", [{}, {"gate": "1"}, {"robust": True}], ids=str)
@pytest.mark.parametrize("slope", [1, 1e6])
def test_experts_that_never_overlap_have_a_binomial_share(slope, options):
    table = draw(slope=slope)
    share = max(table["first"].mean(), 1 - table["first"].mean())
    found = spmoe.fit("y ~ x", table, **QUICK, **options).summary().shares.iloc[0]
    error = np.sqrt(share * (1 - share) / 400)
    assert_allclose(found[["estimate", "std_error"]], [share, error], rtol=0.02)
    reach = 1.966 * error / (share * (1 - share)) * np.array([-1, 1])
    assert_allclose(found[["lower", "upper"]], special.expit(special.logit(share) + reach), 0.003)


def test_a_separated_gate_gives_no_interval_where_the_shares_rest_on_it():
    table = draw().assign(y=lambda table: table["y"] - 40 * table["first"] + (table["x"] > 0))
    fit = spmoe.fit("y ~ 1", table.assign(y=table["y"] - table["x"]), gate="x", **QUICK)
    assert fit.model.gate_separated_ and fit.summary().shares["lower"].isna().all()
    assert "nor an interval left blank" in fit.table("markdown")


def test_a_group_counts_once():
    people = draw(100).assign(id=range(100))
    visits = people.loc[people.index.repeat(np.where(people["first"], 2, 7))]
    visits = visits.assign(y=visits["y"] + np.random.default_rng(1).normal(size=len(visits)))
    found, share = (
        spmoe.fit("y ~ x", visits, groups="id", **QUICK).summary(),
        people["first"].mean(),
    )
    expected = [share, np.sqrt(share * (1 - share) / 100)]
    assert_allclose(found.shares.iloc[0][["estimate", "std_error"]], expected, rtol=0.05)


def test_a_survey_has_the_variance_of_a_clustered_mean():
    table = draw(1000).sort_values("first", kind="stable").assign(w=np.tile([1, 3], 500))
    table["psu"] = np.arange(1000) // 20
    fit = spmoe.fit("y ~ x", table, survey_weights="w", psu="psu", gate="1", **QUICK)
    share = np.average(table["first"], weights=table["w"])
    totals = (table["w"] * (table["first"] - share)).groupby(table["psu"]).sum() / table["w"].sum()
    expected = [share, np.sqrt(50 / 49 * totals @ totals)]
    assert_allclose(fit.summary().shares.iloc[0][["estimate", "std_error"]], expected, rtol=1e-3)


def test_three_overlapping_experts_agree_with_the_bootstrap_under_any_reference():
    table = draw(1500, gap=4)
    table["y"] -= 9 * (np.random.default_rng(1).random(1500) < 0.2)
    fit = spmoe.fit("y ~ x", table, **QUICK | {"experts": 3}, robust=True)
    errors = fit.summary().shares["std_error"]
    assert_allclose(fit.summary(gate_reference=1).shares["std_error"], errors, rtol=1e-6)
    assert_allclose(fit.summary(bootstrap=200).shares["std_error"], errors, rtol=0.2)


def test_the_standard_error_is_the_spread_over_samples_when_experts_overlap():
    model, found = spmoe.MixtureOfExperts(errors="normal", n_init=3, random_state=0), []
    for seed in range(150):
        table = draw(600, gap=3.5, seed=seed)
        found.append(model.fit(table[["x"]], table["y"]).summary().shares.iloc[0])
    found, truth = pd.DataFrame(found), stats.norm.expect(lambda x: special.expit(0.7 + x))
    assert found["std_error"].mean() == pytest.approx(found["estimate"].std(), rel=0.15)
    assert found["std_error"].mean() > 1.1 * np.sqrt(truth * (1 - truth) / 600)
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.9


def test_imputations_are_pooled():
    table = draw()
    whole = spmoe.fit("y ~ x", table, **QUICK).summary().shares
    table["x"] = table["x"].mask(table.index % 3 == 0)
    pooled = spmoe.fit("y ~ x", table, impute=5, **QUICK).summary().shares
    assert_allclose(pooled, whole, rtol=0.05)  # as the response alone tells the expert
