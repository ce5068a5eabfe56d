"""Ties, groups' own levels and skewness must not pass for subpopulations, nor hide real ones."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import spmoe
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
ONE_NORMAL = {"experts": 1, "errors": "normal"}


def messages(fit):
    return {warning.kind: warning.message for warning in fit.warnings}


def test_no_expert_is_built_from_a_heap():
    table = pd.read_csv(INPUTS / "heaped.csv")
    fit = spmoe.fit("y ~ x", table, left_censored="y <= 0")
    assert min(scales.min() for scales in fit.model.scales_) > 0.01
    message = messages(fit)["point_mass"]
    for value in (6, 10):
        assert f"{value} ({(table['y'] == value).sum()} rows)" in message
    assert "right_censored='y >= 10'" in message and "min_scale" not in message
    one = spmoe.fit("y ~ x", table, left_censored="y <= 0", **ONE_NORMAL)
    assert one.model.log_likelihood_ == pytest.approx(-754.120, abs=1e-3)  # from R's survreg


def test_a_floor_is_named_as_the_data_record_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    table = pd.DataFrame({"x": x, "viral load": np.exp(x + rng.normal(size=300)).clip(0.5)})
    options = {"experts": [1, 2], "errors": "normal"}
    message = messages(spmoe.fit("log(`viral load`) ~ x", table, **options))["point_mass"]
    assert f"0.5 ({(table['viral load'] == 0.5).sum()} rows)" in message
    advised = message.partition("left_censored='")[2].removesuffix("'.")
    censored = spmoe.fit("log(`viral load`) ~ x", table, left_censored=advised, **options)
    assert censored.model.n_experts == 1 and not censored.warnings


def test_a_response_of_true_and_false_is_sent_to_another_model():
    x = np.linspace(-2, 2, 100)
    table = pd.DataFrame({"x": x, "y": np.sin(40 * x) < x / 2})
    fit = spmoe.fit("y ~ x", table, experts=[1, 2], errors="normal")
    assert fit.model.n_experts == 1 and "logistic" in messages(fit)["point_mass"]


def test_the_levels_of_groups_are_pointed_out():
    fit = spmoe.fit("y ~ week + dose", INPUTS / "own_levels.csv", groups="id")
    assert "correlated_groups" in messages(fit)
    assert set(fit.summary().frame.query("part == 'gate'")["term"]) == {"Intercept", "dose"}
    assert any("varies within groups: 'week'" in note for note in fit.notes)
    with pytest.raises(ValueError, match="'week' varies within"):
        spmoe.fit("y ~ week + dose", INPUTS / "own_levels.csv", groups="id", gate="week")


def test_standard_errors_allow_for_groups_unless_asked_not_to():
    def error_of_dose(*flags):
        words = ["fit", str(INPUTS / "own_levels.csv"), "-f", "y ~ week + dose", "--groups", "id"]
        result = CliRunner().invoke(main, [*words, "-k1", "--errors", "normal", "--json", *flags])
        return json.loads(result.stdout)["coefficients"][2]["std_error"]

    # From R: sandwich::vcovCL(lm(y ~ week + dose, d), cluster = ~id), and vcov of the same.
    assert error_of_dose() == pytest.approx(0.40, abs=0.01)
    assert error_of_dose("--no-robust") == pytest.approx(0.16518, abs=1e-5)


def test_a_class_that_is_wholly_censored_at_one_visit_is_still_found():
    options = {"gate": "1", "groups": "id", "left_censored": "load <= 3"}
    fit = spmoe.fit("load ~ factor(week)", INPUTS / "visits.csv", **options)
    frame = fit.summary().frame
    (free,) = frame["term"][frame["estimate"].isna()]
    assert fit.model.n_experts == 2 and "8" in free and free in messages(fit)["inestimable"]
    assert frame["std_error"].isna().sum() == 1


def test_skewed_errors_are_one_expert():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    fit = spmoe.fit("y ~ x", pd.DataFrame({"x": x, "y": x + rng.gamma(4, size=1000) - 4}))
    assert (fit.model.n_experts, fit.model.errors, fit.warnings) == (1, "skew-npmle", [])
    assert fit.selection.table["n_experts"].tolist() == [1, 2, 3]
    assert len(fit.selection.comparison) == 6


def test_the_narrow_expert_of_the_tone_data_survives():
    fit = spmoe.fit("tuned ~ stretchratio", files("spmoe.data") / "tone.csv")
    assert sorted(fit.model.coef_[:, 0]) == pytest.approx([0, 1], abs=0.06)
    assert not {"simpler_model", "point_mass"} & set(messages(fit))
