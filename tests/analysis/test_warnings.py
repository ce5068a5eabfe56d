"""Warnings come first, name what is wrong, and are absent from clean data."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import spmoe
from spmoe.cli import main
from spmoe.model.cautions import LEADING

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
ROOT = Path(__file__).parents[2]
QUICK = {"experts": [1, 2], "errors": "normal", "starts": 4}


def messages(fit):
    return {warning["kind"]: warning["message"] for warning in fit.warnings}


def lognormal(n=400):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    table = pd.DataFrame({"x": x, "y": np.exp(1 + 0.6 * x + rng.normal(0, 0.6, n))})
    pair = np.arange(n) // 2
    return table.assign(pair=pair, w=1 + pair % 3, z=rng.normal(0, 0.05, n))


def two_lines(n=300):
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    y = np.where(rng.random(n) < 0.5, 20 + x, 10 - x) + rng.normal(0, 0.5, n)
    return pd.DataFrame({"x": x, "y": y})


def simpler_bic(fit):
    return float(re.search(r"BIC is (\S+) against", messages(fit)["simpler_model"])[1])


def lognormal_bic(table, options):
    """The BIC of a lognormal regression, with its density and tail taken from scipy."""
    line = spmoe.fit("log(y) ~ x", table, experts=1, errors="normal", **options).model
    median = np.exp(line.intercept_[0] + line.coef_[0, 0] * table["x"])
    fitted = stats.lognorm(line.scales_[0][0], scale=median)
    censored = (table["y"] >= 8) & ("right_censored" in options)
    terms = np.where(censored, fitted.logsf(table["y"]), fitted.logpdf(table["y"]))
    weights = table["w"] if options.keys() & {"weights", "survey_weights"} else np.ones(len(table))
    if "survey_weights" in options:
        weights = weights * weights.sum() / (weights @ weights)
    n_units = weights.sum() / (2 if "groups" in options else 1)
    return -2 * weights @ terms + 3 * np.log(n_units)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"right_censored": "y >= 8"},
        {"survey_weights": "w"},
        {"weights": "w", "groups": "pair", "right_censored": "y >= 8"},
    ],
    ids=str,
)
def test_the_logarithm_is_compared_on_the_scale_of_the_response(options):
    table = lognormal()
    if "right_censored" in options:
        table["y"] = table["y"].clip(upper=8)
    fit = spmoe.fit("y ~ x", table, **QUICK, **options)
    assert fit.model.n_experts == 2 and fit.warnings[0].kind == "simpler_model"
    assert simpler_bic(fit) == pytest.approx(lognormal_bic(table, options), abs=0.06)
    assert fit.warnings[0].message.endswith("log(y) ~ x")


def test_an_offset_on_the_scale_of_the_response_comes_off_before_the_logarithm():
    table = lognormal()
    shifted = table.assign(z=100 * table["z"], y=table["y"] + 100 * table["z"])
    fit = spmoe.fit("y ~ x + offset(z)", shifted, **QUICK)
    assert simpler_bic(fit) == pytest.approx(lognormal_bic(table, {}), abs=0.06)
    formula = messages(fit)["simpler_model"].rpartition(": ")[2]
    tried = spmoe.fit(formula, shifted, experts=1, errors="normal").model
    assert tried.coef_[0, 0] == pytest.approx(np.polyfit(table["x"], np.log(table["y"]), 1)[0])


def test_an_offset_on_the_scale_of_the_logarithm_stays_in_the_formula():
    table = lognormal()
    scaled = table.assign(y=table["y"] * np.exp(table["z"]))
    fit = spmoe.fit("y ~ x + offset(z)", scaled, **QUICK)
    jacobian = 2 * table["z"].sum()
    assert simpler_bic(fit) == pytest.approx(lognormal_bic(table, {}) + jacobian, abs=0.06)


def test_clean_data_have_no_warning_but_for_the_largest_number_tried():
    assert spmoe.fit("y ~ x", two_lines()).warnings == []
    assert spmoe.fit("y ~ x", two_lines(), experts=2, errors="normal").warnings == []
    assert list(messages(spmoe.fit("y ~ x", two_lines(), **QUICK))) == ["largest_tried"]


def test_warnings_come_first_and_once_in_every_output(tmp_path):
    lognormal().to_csv(file := tmp_path / "costs.csv", index=False)
    with pytest.warns(spmoe.FitWarning) as caught:
        fit = spmoe.fit("y ~ x", file, **QUICK)
    assert [each.message.kind for each in caught] == list(messages(fit))
    words = ["fit", str(file), "-f", "y ~ x", "-k", "1-2", "--errors", "normal", "--starts", "4"]
    printed = CliRunner().invoke(main, [*words, "--out", str(tmp_path)]).stdout
    page = (tmp_path / "report.html").read_text("utf-8")
    for output in (printed, repr(fit), fit._repr_html_(), page):
        assert output.count("A simpler model fits better") == 1
        assert output.index("A simpler model fits better") < output.index("Rows: 400 used")
    in_json = json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)["warnings"]
    flags, keywords = "--experts 1 --errors normal", "experts=1, errors='normal'"
    assert in_json[0]["message"].replace(flags, keywords) == fit.warnings[0].message
    assert "--experts" in in_json[1]["message"] and "`experts`" in fit.warnings[1]["message"]


@pytest.mark.parametrize("weight", [33.8, 1.1])
def test_weights_that_are_not_counts_lead_the_output(weight):
    table = two_lines().assign(w=weight)
    fit = spmoe.fit("y ~ x", table, weights="w", experts=1, errors="normal")
    assert "`survey_weights`" in messages(fit)["weights_not_counts"]
    assert not spmoe.fit("y ~ x", table.round(), weights="w", experts=1, errors="normal").warnings


def test_inflated_weights_do_not_choose_the_number_of_experts():
    with pytest.raises(ValueError, match="not counts"):
        spmoe.fit("y ~ x", two_lines().assign(w=33.8), weights="w")


def kinds_in_the_source():
    for path in (ROOT / "spmoe").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Caution":
                yield from (each.value for each in node.args[:1] if isinstance(each, ast.Constant))


def test_the_page_on_warnings_lists_each_kind_once_and_in_its_place():
    page = (ROOT / "docs/fit/warnings.md").read_text("utf-8")
    first, others = (re.findall(r"^\| `(\w+)` \|", part, re.M) for part in page.split("## Notes"))
    assert first == list(LEADING)
    assert sorted(first + others) == sorted({"data", *kinds_in_the_source()})
