"""What checks a pooled fit: the complete rows, and fresh searches of completed data sets."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from spmoe.analysis.outputs.json_text import json_text
from spmoe.imputation.curves import Curves
from tests.imputation.tables import two_experts

pytestmark = [
    pytest.mark.filterwarnings("ignore::spmoe.FitWarning"),
    pytest.mark.usefixtures("short_chains"),
]

INPUTS = Path(__file__).parents[1] / "inputs"


def messages(fit):
    return {each.kind: each.message for each in fit.warnings}


def test_the_complete_rows_are_shown_and_their_bias_is_put_down_to_the_response():
    options = {"experts": 1, "errors": "normal"}
    fit = spmoe.fit("y ~ x", INPUTS / "center.csv", impute=5, **options)
    alone = spmoe.fit("y ~ x", INPUTS / "center.csv", **options).summary().frame
    described = json.loads(json_text(fit.analysis))["imputation"]["complete_rows"]
    shown = pd.DataFrame(described["coefficients"])
    assert_allclose(shown[["complete", "complete_error"]], alone[["estimate", "std_error"]])
    assert (described["n_rows"], described["n_experts"]) == (661, 1)
    assert f"{alone.estimate[1]:#.4g}" in repr(fit).partition("The complete rows beside")[2]
    assert "Gaps depend on the response" in messages(fit)["complete_rows_differ"]


def test_experts_made_by_a_wrong_model_of_a_covariate_are_caught(monkeypatch):
    monkeypatch.setattr(Curves, "added_to", lambda self, Z: Z)
    found = messages(
        spmoe.fit("y ~ .", INPUTS / "curved_covariate.csv", impute=20, alternatives=False)
    )
    assert "they choose 1 expert, not" in found["complete_rows_differ"]
    assert "Gaps show no dependence on the response" in found["complete_rows_differ"]


def test_a_clear_mixture_with_gaps_completely_at_random_passes_both_checks():
    table = two_experts().dropna()
    table["x"] = table.x.mask(np.random.default_rng(0).random(len(table)) < 0.3)
    fit = spmoe.fit("y ~ x + z", table, experts=2, errors="normal", starts=10, impute=5)
    assert not {"complete_rows_differ", "rival_optimum"} & messages(fit).keys()


def test_another_optimum_of_the_completed_data_sets_is_a_leading_warning():
    # Each arm has a low and a high half, and nothing says which halves belong together.
    rng = np.random.default_rng(0)
    arm, half = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 60)
    x, noise = rng.normal(size=(2, 240))
    table = pd.DataFrame({"y": 6 * half + x + noise / 2, "arm": arm, "x": x})
    table.loc[::9, "x"] = np.nan
    fit = spmoe.fit("y ~ arm + x", table, gate="1", experts=2, errors="normal", impute=5)
    message = messages(fit)["rival_optimum"]
    other, pooled = re.search(r"has (\S+) for .* the pooled (\S+)", message).groups()
    assert abs(float(other) - float(pooled)) == pytest.approx(6, abs=0.5)
    assert "rival" not in message


def test_twenty_imputations_are_never_too_few_for_more_than_a_note():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300))
    table = pd.DataFrame({"y": y, "x": np.where(np.arange(300) < 30, x, np.nan)})
    fit = spmoe.fit("y ~ x", table, experts=1, errors="normal", impute=20)
    assert "few_imputations" not in messages(fit)
    assert "monte_carlo_error" in [each.kind for each in fit.summary().cautions]
