"""The cause comes first, its remedy works as it is printed, and numbers read well."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import spmoe
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
ONE = {"experts": 1, "errors": "normal"}
TWO = {"experts": 2, "errors": "normal", "alternatives": False}


def run(file, *words):
    result = CliRunner().invoke(main, ["fit", str(file), *words, "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def kinds(document):
    return [warning["kind"] for warning in document["warnings"]]


def suggested(message):
    """The flags and the formula of a message, as a user would copy them."""
    remedy, _, formula = message.partition(". Or ")[0].partition("with the formula: ")
    flags = re.findall(r"--[a-z-]+ (?:'[^']*'|[\w-]+(?:\.\d+)?)", remedy.rpartition(", and run")[2])
    return [*shlex.split(" ".join(flags)), *["-f", formula] * bool(formula)]


def line(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": 0.3 + x + rng.normal(size=n)})


def with_a_floor():
    return line().assign(y=lambda table: table["y"].clip(lower=0))


def with_few_values():
    return line().assign(y=lambda table: (table["y"] / 3).round())


@pytest.mark.parametrize(
    ("table", "words", "cause"),
    [
        (lambda: pd.read_csv(INPUTS / "curve.csv"), "-k 1-2", "simpler_model"),
        (lambda: pd.read_csv(INPUTS / "counts.csv"), "-k 1", "not_the_mean"),
        (lambda: pd.read_csv(INPUTS / "growth.csv"), "--groups id", "correlated_groups"),
        (with_a_floor, "", "point_mass"),
        (
            lambda: pd.read_csv(INPUTS / "two_lines_site_c.csv"),
            "-k 2 --errors normal",
            "inestimable",
        ),
    ],
)
def test_the_first_warning_is_the_cause_and_its_remedy_ends_it(table, words, cause, tmp_path):
    table().to_csv(file := tmp_path / "data.csv", index=False)
    given = ["-f", "y ~ year" if "groups" in words else "y ~ .", *words.split()]
    first = run(file, *given)["warnings"][0]
    assert first["kind"] == cause
    remedy = suggested(first["message"].partition(", or with the formula")[0])
    assert remedy and cause not in kinds(run(file, *given, *remedy))


def test_a_symptom_defers_to_the_first_warning_and_another_warning_does_not():
    table = pd.read_csv(INPUTS / "curve.csv").assign(twice=lambda table: 2 * table["x"])
    fit = spmoe.fit("y ~ x + twice", table, experts=[1, 2], errors="normal")
    defers = {each.kind: "The first warning may explain" in each.message for each in fit.warnings}
    assert defers["largest_tried"] and not defers["inestimable"] and not defers["simpler_model"]


def test_options_that_suit_only_the_mixture_are_named():
    fit = spmoe.fit("y ~ x", INPUTS / "curve.csv", experts=2, errors="normal", gate_reference=2)
    assert "Keep your other options but `gate_reference`, and run" in fit.warnings[0].message


def test_a_rounded_response_gets_its_step_as_the_bound():
    table = with_few_values()
    messages = {each.kind: each.message for each in spmoe.fit("y ~ x", table, experts=1).warnings}
    assert "min_scale=1.0" in messages["exact_fit"]
    again = spmoe.fit("y ~ x", table, experts=1, min_scale=1.0)
    assert "exact_fit" not in [each.kind for each in again.warnings]


def test_a_passed_over_fit_is_the_one_that_its_remedy_gives():
    table = line(26).assign(y=lambda table: table["y"] + 500 * (table.index % 2))
    fit = spmoe.fit("y ~ x", table, errors="normal", gate="1", alternatives=False)
    (message,) = (each.message for each in fit.warnings if "passed over" in each.message)
    count, errors = re.search(r"`experts` to (\d) and `errors` to (\S+)\.", message).groups()
    seen = spmoe.fit("y ~ x", table, experts=int(count), errors=errors, gate="1")
    assert f"({seen.summary().criteria['bic']:.1f} against" in message


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x + `x in cm`", "Take `x in cm`, or what it repeats, out of the model."),
        ("y ~ x + one", "Take one out of the model."),
        ("y ~ g * h", "Merge categories until each combination has rows, or leave g:h out."),
    ],
)
def test_only_categories_are_to_be_merged(formula, remedy):
    table = line().assign(one=1.0, g=np.resize(list("aabb"), 400), h=np.resize(list("uvuu"), 400))
    table["x in cm"] = 100 * table["x"]
    (warning,) = spmoe.fit(formula, table, **ONE).warnings
    assert warning.message.endswith(remedy)


def test_one_expert_is_never_told_to_use_fewer():
    (warning,) = spmoe.fit("y ~ x", line(), experts=1, errors="t", max_iter=1).warnings
    assert warning.message.endswith("Raise `max_iter`, or use fewer covariates.")
    with pytest.raises(ValueError, match=r"\. Use fewer covariates\.$"):
        spmoe.fit("y ~ x", line(2))


def test_more_experts_are_not_suggested_where_they_were_asked_for():
    table = line(18).assign(y=lambda table: table["y"] + 500 * (table.index % 2))
    fit = spmoe.fit("y ~ x", table, errors="normal", gate="1", alternatives=False)
    (message,) = (each.message for each in fit.warnings if each.kind == "largest_tried")
    assert message.endswith("use fewer covariates.")


def test_stray_text_gets_only_the_remedies_that_its_source_and_role_allow(tmp_path):
    table = line().astype(object).assign(w=np.arange(400.0))
    table.loc[3, ["x", "y"]] = "unknown"
    table.to_csv(file := tmp_path / "data.csv", index=False)
    for source, formula, offered in [
        (file, "y ~ 1", {"skip_row"}),
        (file, "w ~ x", {"skip_row", "C()"}),
        (table, "y ~ 1", set()),
    ]:
        with pytest.raises(ValueError, match="`missing` 'unknown'") as refusal:
            spmoe.fit(formula, source)
        assert {word for word in ("skip_row", "C()") if word in str(refusal.value)} == offered


def every_text(fit, tmp_path):
    fit.report(tmp_path / "page.html")
    page = re.sub(r"base64,[^\"]*", "", (tmp_path / "page.html").read_text("utf-8"))
    return repr(fit), fit._repr_html_(), page


def test_no_p_value_is_zero(tmp_path):
    table = line(4000).assign(y=lambda t: 1e3 * t["x"] + t["y"] + 1e4 * (t.index % 2))
    fit = spmoe.fit("y ~ x", table, equality_tests=True, marginal_effects=True, **TWO)
    for each in (fit.summary().frame, fit.equality_tests(), fit.marginal_effects()):
        assert 0 < each["p_value"].min() < 1e-20
    for text in every_text(fit, tmp_path):
        assert len(re.findall(r"(<|&lt;)0\.001\b", text)) >= 5
    assert not re.search(r"^(Intercept|x) .* 0\.000\b", repr(fit), re.MULTILINE)


@pytest.mark.parametrize("separated", [False, True])
def test_no_odds_ratio_is_astronomical(separated, tmp_path):
    table = line()
    first = table["x"] > np.random.default_rng(1).logistic(size=400) * (not separated)
    table = table.assign(y=table["y"] + 20 * first, x=2 + table["x"] / 400)
    fit = spmoe.fit("y ~ x", table, odds_ratios=True, **TWO)
    assert fit.odds_ratios()["odds_ratio"].isna().all() == separated
    for text in every_text(fit, tmp_path):
        shown = text.partition("The gate as odds ratios")[2][:700].partition("Wald tests")[0]
        assert not re.search(r"\de[-+]\d|\binf\b", shown)
        assert ("do not determine" if separated else "scale(x)") in shown
