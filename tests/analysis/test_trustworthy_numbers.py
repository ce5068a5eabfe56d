"""Few rows, counts, rounding and ties must not give wrong numbers with confidence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from spmoe.data.tone import load_tone
from spmoe.model.observations import observe
from spmoe.model.rounding import find_ties

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"


def messages(fit):
    return {warning.kind: warning.message for warning in fit.warnings}


def row_of(fit, term):
    return fit.summary().frame.set_index("term").loc[term]


def test_one_normal_expert_has_the_table_of_lm():
    # summary(lm(y ~ ., d))$coef["x12", ] and confint of the same
    expected = [0.33565273657, 0.1506622137, 2.2278494942, 0.03328330801, 0.028375126, 0.642930347]
    fit = spmoe.fit("y ~ .", INPUTS / "few_rows.csv", experts=1, errors="normal")
    assert_allclose(row_of(fit, "x12")["estimate":].astype(float), expected, rtol=1e-5)
    assert_allclose(
        fit.marginal_effects().set_index("term").loc["x12", "p_value"], expected[3], 1e-5
    )


@pytest.mark.parametrize("errors", ["auto", "t", "npmle", "skew-t", "skew-normal"])
def test_noise_on_few_rows_is_about_as_least_squares_finds_it(errors):
    fit = spmoe.fit("y ~ .", INPUTS / "few_rows.csv", errors=errors)
    plain = spmoe.fit("y ~ .", INPUTS / "few_rows.csv", experts=1, errors="normal").summary().frame
    frame = fit.summary().frame
    assert fit.model.n_experts == 1 and not fit.warnings
    assert (frame["p_value"] < 0.05).sum() <= 2
    assert_allclose(frame["std_error"], plain["std_error"], rtol=0.2)
    assert (abs(frame["estimate"] - plain["estimate"]) < 0.5 * plain["std_error"]).all()


def test_the_floor_leaves_a_robust_fit_robust():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(40, 4)), columns=list("abcy"))
    table.loc[:2, "y"] += 50
    assert abs(spmoe.fit("y ~ .", table, experts=1).model.coef_).max() < 0.5


@pytest.mark.parametrize("step", [1, 2])
def test_the_narrow_expert_of_the_tone_data_survives(step):
    fit = spmoe.fit("tuned ~ stretchratio", load_tone()[::step])
    assert fit.model.n_experts == 2 and "simpler_model" not in messages(fit)
    assert min(scales[0] for scales in fit.model.scales_) < 0.01


def test_counts_are_warned_of_and_a_spread_puts_them_right():
    fit = spmoe.fit("y ~ .", INPUTS / "counts.csv", alternatives=False)
    message = messages(fit)["not_the_mean"]
    assert "'illnesses' has 1.39" in message and "spread='illnesses'" in message
    fit = spmoe.fit("y ~ .", INPUTS / "counts.csv", spread="illnesses", alternatives=False)
    assert "not_the_mean" not in messages(fit)
    assert fit.marginal_effects()["estimate"][0] == pytest.approx(1.39, rel=0.25)


@pytest.mark.parametrize("at", [0.0, 4.0])
def test_a_fit_that_rightly_ignores_outliers_is_not_warned_of(at):
    rng = np.random.default_rng(1)
    x, outlying = rng.normal(size=1000), np.arange(1000) < 60
    table = pd.DataFrame(
        {"x": x + at * outlying, "y": x + rng.normal(size=1000) + 40 * outlying * (1 + x)}
    )
    fit = spmoe.fit("y ~ x", table, experts=1, errors="npmle")
    assert np.polyfit(table["x"], table["y"], 1)[0] > 2 and "not_the_mean" not in messages(fit)


def test_rounded_normal_errors_get_one_expert_with_the_plain_likelihood():
    fit = spmoe.fit("y ~ .", INPUTS / "rounded.csv")
    assert fit.model.n_experts == 1 and row_of(fit, "x")["estimate"] == pytest.approx(
        2.15, abs=0.02
    )
    table = pd.read_csv(INPUTS / "rounded.csv")
    assert fit.model.log_likelihood_ == pytest.approx(
        fit.model.log_density(table[["x"]], table["y"]).sum()
    )
    assert "rounding" in [caution.kind for caution in fit.summary().cautions]


@pytest.mark.parametrize("slope", [0.0, 0.8])
def test_two_rounded_experts_are_not_taken_for_point_masses(slope):
    rng = np.random.default_rng(6)
    table = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    table["y"] = np.round(6 * rng.integers(2, size=400) + slope * table["a"] + rng.normal(size=400))
    fit = spmoe.fit("y ~ .", table, alternatives=False)
    assert fit.model.n_experts == 2


@pytest.mark.parametrize(
    ("transform", "width"),
    [
        (lambda y: y, lambda y: np.ones_like(y)),
        (lambda y: np.round((y - 3) / 7, 6), lambda y: np.full_like(y, 1 / 7)),
        (np.log, lambda y: np.log((y + 0.5) / (y - 0.5))),
        (np.sqrt, lambda y: np.sqrt(y + 0.5) - np.sqrt(y - 0.5)),
    ],
)
def test_the_step_is_found_through_a_transform_and_past_a_stray_value(transform, width):
    rng = np.random.default_rng(2)
    y = np.append(rng.poisson(12, 300) + 1.0, 12.37)
    ties = find_ties(observe(rng.normal(size=(301, 1)), transform(y)))
    assert_allclose(ties.widths, width(y), rtol=1e-4)


def test_repeated_rows_are_not_taken_for_ties():
    X, y = np.random.default_rng(3).normal(size=(2, 50))
    assert find_ties(observe(X[:, None], y, np.r_[40, np.ones(49)])) is None
    assert find_ties(observe(np.repeat(X, 3)[:, None], np.repeat(y, 3))) is None


@pytest.mark.parametrize("seed", [0, 1])
def test_a_ceiling_is_a_point_mass_whatever_the_slope(seed):
    fit = spmoe.fit("log(cost) ~ age + week", INPUTS / "ceiling.csv", gate="age", seed=seed)
    assert fit.model.n_experts == 2 and "180 (29 rows)" in messages(fit)["point_mass"]


@pytest.mark.parametrize("errors", ["skew-normal", "laplace"])
def test_a_line_that_rests_on_ties_does_not_get_a_tiny_standard_error(errors):
    rng = np.random.default_rng(4)
    x = rng.integers(2, size=3000)
    table = pd.DataFrame({"x": x, "y": np.round(0.3 * x + rng.exponential(2, 3000) - 0.5)})
    slope = row_of(spmoe.fit("y ~ x", table, experts=1, errors=errors), "x")
    assert slope["estimate"] == pytest.approx(round(slope["estimate"]), abs=0.05)
    assert slope["lower"] < 0.3 < slope["upper"]


@pytest.mark.parametrize(("jitter", "starts"), [(0, "auto"), (1e-7, "auto"), (0, 100)])
def test_the_penalty_for_a_thin_expert_ignores_repeats_and_starts(jitter, starts):
    table = pd.read_csv(INPUTS / "small_group.csv")
    table["x"] += jitter * np.random.default_rng(5).random(len(table))
    fit = spmoe.fit("y ~ x", table, experts=[1, 2], errors="normal", starts=starts)
    two = fit.selection.table.iloc[1]
    assert (two["bic"], two["thin_penalty"]) == pytest.approx((11455.8, 6), abs=0.05)
