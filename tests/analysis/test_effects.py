"""Marginal effects: a row or a reason for each variable, whatever the coding and the scale."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

INPUTS = Path(__file__).parents[1] / "inputs"
ONE = {"experts": 1, "errors": "normal"}


def effects(formula, data, original_scale=False, **options):
    fit = spmoe.fit(formula, data, **ONE | options)
    return fit.marginal_effects(original_scale=original_scale).set_index("term")


def test_each_variable_has_a_row_or_a_reason():
    data, step = pd.read_csv(INPUTS / "effects.csv"), "ifelse(age >= 65, 1, 0)"
    formula = f"y ~ x + {step} + sqrt(dose) + treated + offset(z)"
    fit = spmoe.fit(formula, data, marginal_effects=True, **ONE)
    table = fit.marginal_effects().set_index("term")
    columns = [data["x"], data["age"] >= 65, np.sqrt(data["dose"]), data["treated"]]
    design = np.column_stack([np.ones(len(data)), *columns])
    _, x, old, root, treated = np.linalg.lstsq(design, data["y"] - data["z"])[0]
    dose = (root / 2 / np.sqrt(data["dose"][data["dose"] > 0])).mean()

    expected = {"x": x, "dose": dose, "treated": treated, step: old}
    assert table["estimate"].to_dict() == pytest.approx(expected, rel=1e-6)
    assert table["change"].tolist() == ["slope", "slope", "0 to 1", "0 to 1"]
    assert f"leaves out {(data['dose'] == 0).sum()} such rows" in table["note"]["dose"]
    printed = " ".join(repr(fit).split())
    assert "on the mean of y, with t tests" in printed and "stands for age" in printed
    assert "'z': An offset has no effect" in printed


def test_a_variable_that_acts_only_by_jumps_has_a_reason():
    table = effects("y ~ I(x*(age > 65)) + floor(dose/2)", INPUTS / "effects.csv")
    assert table["estimate"].isna().to_dict() == {"x": False, "age": True, "floor(dose / 2)": False}
    assert "only by jumps" in table["note"]["age"]


@pytest.fixture(scope="module")
def costs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=500), "treated": rng.integers(0, 2, 500)})
    table["days"], table["ward"] = rng.uniform(1, 3, 500), np.arange(500) % 25
    first = rng.random(500) < 1 / (1 + np.exp(1 - table["x"] / 2 - 2 * table["treated"]))
    line = np.where(first, 4 + 0.3 * table["x"], 1 - 0.2 * table["x"] + table["treated"] / 2)
    return table.assign(y=table["days"] * np.exp(line + 0.5 * rng.normal(size=500)))


@pytest.mark.parametrize("original_scale", [False, True])
def test_effects_are_differences_of_predictions(costs, original_scale):
    formula = "log(y) ~ x + treated + offset(log(days))"
    fit = spmoe.fit(formula, costs, experts=2, errors="npmle", starts=2)

    def mean(**changes):
        rows = costs.drop(columns="y").assign(**changes)
        return fit.predict(rows, original_scale=original_scale)["prediction"].mean()

    slope = (mean(x=costs["x"] + 1e-4) - mean(x=costs["x"] - 1e-4)) / 2e-4
    table = fit.marginal_effects(original_scale=original_scale)
    assert_allclose(table["estimate"], [slope, mean(treated=1) - mean(treated=0)], 1e-6)
    assert set(table["scale"]) == {"y" if original_scale else "log(y)"}


def test_the_lognormal_effects_standard_error_counts_the_scales_uncertainty(costs):
    """The effect is b mean(exp(a + b x + s^2 / 2)), and var(s^2) = 2 s^4 / n."""
    design, z = np.column_stack([np.ones(500), costs["x"]]), np.log(costs["y"])
    (a, b), (squares,), *_ = np.linalg.lstsq(design, z)
    variance = squares / 500
    means = np.exp(a + b * costs["x"] + variance / 2)
    gradient = b * means @ design / 500 + [0, means.mean()]
    of_line = variance * gradient @ np.linalg.solve(design.T @ design, gradient)
    of_scale = (b * means.mean() / 2) ** 2 * 2 * variance**2 / 500
    table = effects("log(y) ~ x", costs, original_scale=True)
    expected = [b * means.mean(), np.sqrt((of_line + of_scale) * 500 / 498)]
    assert_allclose(table.loc["x", ["estimate", "std_error"]].astype(float), expected, 1e-5)


@pytest.mark.parametrize("errors", ["normal", "skew-normal"])
def test_standard_errors_on_the_original_scale_are_the_bootstraps(costs, errors):
    options = {"experts": 2, "errors": errors, "starts": 2, "original_scale": True}
    analytic = effects("log(y) ~ x + treated", costs, **options)
    resampled = effects("log(y) ~ x + treated", costs, bootstrap=150, **options)
    assert_allclose(analytic["std_error"], resampled["std_error"], 0.2)


def test_an_infinite_mean_has_no_effects(costs):
    table = effects("log(y) ~ x", costs, original_scale=True, errors="t")
    assert table["estimate"].isna().all() and "median" in table["note"]["x"]


def test_the_table_names_its_scale_and_its_test(costs):
    capped = costs.assign(y=costs["y"].clip(upper=200))
    options = {"right_censored": "y >= 200", "psu": "ward", "marginal_effects": True}
    fit = spmoe.fit("log(y) ~ x", capped, **options, **ONE)
    row = fit.marginal_effects().iloc[0]
    assert (row["scale"], row["distribution"], row["df"]) == ("log(y), latent", "t", 24)
    printed = " ".join(repr(fit).split())
    assert "mean of the latent log(y), with t tests on 24 df" in printed
    assert "on a logarithmic scale" in printed


@pytest.mark.parametrize("original_scale", [False, True])
def test_no_effect_across_an_empty_cell_changes_with_the_reference(original_scale):
    data = pd.read_csv(INPUTS / "empty_cell.csv")
    first, *others = (
        effects(f"log(y) ~ C(year, ref={year})*z", data, original_scale).loc[["z[b]", "z[c]"]]
        for year in data["year"].unique()
    )
    assert first["estimate"].isna().tolist() == [False, True]
    for table in (first, *others):
        assert_allclose(table[["estimate", "std_error"]], first[["estimate", "std_error"]], 1e-6)
        assert "year = 2012 with z = c" in table["note"]["z[c]"]


def test_no_effect_beside_an_arm_without_events_changes_with_the_reference():
    tables = {
        arm: effects(
            f"log(time) ~ x + C(arm, ref='{arm}')",
            INPUTS / "no_events.csv",
            right_censored="event == 0",
        )[["estimate", "std_error"]]
        for arm in "abc"
    }
    # survreg(Surv(time, event) ~ x + arm, dist = "lognormal"), without arm c
    assert_allclose(tables["a"]["estimate"], [0.5774, 0.4302, np.nan], atol=1e-4)
    assert_allclose(tables["b"], tables["a"] * np.array([[1, 1], [-1, 1], [1, 1]]), 1e-4)
    assert_allclose(tables["c"], tables["a"] * np.array([[1], [np.nan], [np.nan]]), 1e-4)


def test_no_effect_changes_with_the_reference_where_an_expert_lacks_a_category(costs):
    is_high = np.log(costs["y"] / costs["days"]) > 2.7
    data = costs.assign(site=np.array(list("abc"))[costs.index % np.where(is_high, 3, 2)])
    options = {"experts": 2, "starts": 4, "original_scale": True}
    first, second = (
        effects(f"log(y) ~ x + C(site, ref='{site}') + offset(log(days))", data, **options)
        for site in "ac"
    )
    columns = ["estimate", "std_error"]
    expected = first.loc[["x", "site[c]"], columns] * np.array([[1, 1], [-1, 1]])
    assert_allclose(second.loc[["x", "site[a]"], columns], expected, 1e-3, equal_nan=False)


def test_rows_without_a_prediction_are_left_out_of_an_average_that_they_would_blank():
    data, options = pd.read_csv(INPUTS / "no_events.csv"), {"right_censored": "event == 0"}
    table, without = (
        effects("log(time) ~ x + arm", rows, original_scale=True, **options).loc["x"]
        for rows in (data, data[data["arm"] != "c"])
    )
    for column in ("estimate", "std_error"):
        assert table[column] == pytest.approx(without[column], rel=1e-3)
    assert f"leaves out the {(data['arm'] == 'c').sum()} rows" in table["note"]


@pytest.mark.parametrize("experts", [1, 2])
def test_variables_that_move_together_have_no_separate_effects(costs, experts):
    data = costs.assign(twice=2 * costs["x"] + 100)
    table = effects("log(y) ~ x + twice + treated", data, experts=experts, starts=2)
    assert table["estimate"].isna().to_dict() == {"x": True, "twice": True, "treated": False}


def test_an_effect_through_a_separated_gate_has_no_standard_error(costs):
    data = costs.assign(y=np.where(costs["x"] > 0, 50, 0) + np.log(costs["y"]))
    table = effects("y ~ x + treated", data, gate="x", experts=2, starts=2)
    assert table["std_error"].isna().to_dict() == {"x": True, "treated": False}
    assert "separated gate" in table["note"]["x"]
