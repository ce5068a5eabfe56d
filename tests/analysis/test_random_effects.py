"""Random effects by formula: the choice, the outputs, the options beside them, and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import spmoe
from spmoe.cli import main
from spmoe.plots.canvas import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
GROWTH, CLASSES = (pd.read_csv(INPUTS / f"{name}.csv") for name in ("growth", "growth_classes"))
SLOPES = "y ~ year + (1 + year | id)"
ONE, TWO = {"experts": 1, "errors": "normal"}, {"experts": 2, "errors": "normal", "starts": 4}


def messages(fit):
    return {warning["kind"]: warning["message"] for warning in fit.warnings}


def test_peoples_own_slopes_are_named_and_then_make_no_expert():
    banded = spmoe.fit("y ~ year", GROWTH, groups="id", gate="treated", errors="normal")
    warning = messages(banded)["correlated_groups"]
    assert banded.model.n_experts == 3 and "random='1 + year'" in warning
    assert warning.endswith(SLOPES) and "simpler_model" in messages(banded)
    assert {"1", "1 + year"} <= set(banded.alternatives["random"])
    fit = spmoe.fit(SLOPES, GROWTH, gate="treated")
    assert fit.model.n_experts == 1 and not fit.warnings
    assert set(fit.selection.comparison["errors"]) == {"normal", "t", "npmle"}
    assert banded.alternatives["criterion"][0] == pytest.approx(fit.selection.table["bic"][0])


def test_an_npmle_fit_with_one_scale_is_called_normal():
    one_scale = 0
    for first in range(0, 120, 15):
        fit = spmoe.fit(
            SLOPES, GROWTH.query(f"{first} <= id < {first + 15}"), experts=1, errors="npmle,normal"
        )
        if fit.selection.comparison["n_parameters"].nunique() == 1:
            one_scale += 1
            assert fit.model.errors == "normal" and not fit.warnings
    assert one_scale > 0


def test_a_missing_slope_is_named_under_one_expert_too():
    for options in ({}, {"random": 1}):
        fit = spmoe.fit("y ~ ns(year, df = 2)", GROWTH, groups="id", **ONE, **options)
        assert list(messages(fit)) == ["correlated_groups"]
        assert messages(fit)["correlated_groups"].endswith("+ (1 + year | id)")


def test_random_effects_that_win_only_by_their_family_are_not_called_correlation():
    wins = 0
    for seed in range(12):
        independent = GROWTH.assign(y=np.random.default_rng(seed).normal(size=len(GROWTH)))
        fit = spmoe.fit("y ~ year", independent, groups="id", experts=1)
        wins += fit.alternatives["wins"].any()
        assert "correlated_groups" not in messages(fit)
    assert wins > 0


def test_a_curve_is_found_beside_random_effects():
    bent = GROWTH.assign(y=GROWTH["y"] + 0.5 * GROWTH["year"] ** 2)
    best = spmoe.fit(SLOPES, bent, **TWO).alternatives.iloc[0]
    assert best["wins"] and "ns(year" in best["formula"] and best["random"] == "1 + year"


def test_two_classes_are_found_saved_and_predicted(tmp_path):
    words = ["fit", str(INPUTS / "growth_classes.csv"), "-f", "y ~ year", "--out", str(tmp_path)]
    flags = ["--groups", "id", "--gate", "treated", "--random", "year", "--json"]
    result = json.loads(CliRunner().invoke(main, [*words, *flags]).stdout)
    slopes = [row["estimate"] for row in result["coefficients"] if row["term"] == "year"]
    assert_allclose(slopes, [-0.3, -2.5], atol=0.2)
    assert not result["warnings"] and len(result["random_effects"]) == 8

    groups, rows = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("groups", "rows"))
    assert len(groups) == len(result["groups"]) == 120
    assert groups.set_index("group")["cluster"][CLASSES["id"]].tolist() == rows["cluster"].tolist()
    saved = spmoe.load(tmp_path)
    new, known = (saved.predict(CLASSES, interval=0.9, known=k) for k in (None, CLASSES))
    assert_allclose(new["prediction"], rows["prediction"])
    assert_allclose(known["prediction"], rows["group_prediction"])
    assert new["observed"].between(new["lower"], new["upper"]).mean() == pytest.approx(
        0.9, abs=0.04
    )
    assert (known["upper"] - known["lower"] < new["upper"] - new["lower"]).all()

    spmoe.fit("y ~ year", CLASSES, out=tmp_path, **ONE)
    assert not (tmp_path / "groups.csv").exists()


def test_a_groups_own_prediction_is_lme4s_and_its_path_is_drawn():
    # fitted(lmer(y ~ year + (1 + year | id), d, REML = FALSE))
    fit = spmoe.fit(SLOPES, GROWTH, **ONE)
    assert_allclose(fit.rows["group_prediction"][:2], [19.2345393, 18.7947289], atol=1e-3)
    paths = fit.plot(ax=new_figure()[1][0, 0]).collections[1].get_segments()
    assert len(paths) == len(fit.groups) == 120
    assert_allclose(paths[0], GROWTH.query("id == 0")[["year", "y"]])


def test_means_on_the_original_scale_are_lognormal_ones():
    table = GROWTH.assign(y=np.exp(GROWTH["y"] / 5))
    options = {"marginal_effects": True, "original_scale": True, **ONE}
    fit = spmoe.fit("log(y) ~ year + (1 + year | id)", table, **options)
    new = pd.DataFrame({"year": [1.0, 7.0, 7.0], "id": [0, 0, 999]})
    logs = fit.predict(new, known=table, quantiles=0.8413447461)
    sd = logs["quantile_0.8413447461"] - logs["prediction"]
    means = fit.predict(new, known=table, original_scale=True)["prediction"]
    assert_allclose(means, np.exp(logs["prediction"] + sd**2 / 2), rtol=1e-6)
    resampled = spmoe.fit("log(y) ~ year + (1 + year | id)", table, bootstrap=200, **options)
    errors = [each.marginal_effects()["std_error"][0] for each in (fit, resampled)]
    assert errors[0] == pytest.approx(errors[1], rel=0.2)


def test_the_bootstrap_and_a_survey_design_agree_with_the_sandwich():
    table, common = CLASSES.assign(w=30.0), {"gate": "treated", "alternatives": False, **TWO}
    sandwich, survey, resampled = (
        spmoe.fit(SLOPES, table, **common, **options).summary()
        for options in ({"robust": True}, {"survey_weights": "w"}, {"bootstrap": 100})
    )
    for name in ("frame", "random_effects"):
        assert_allclose(
            getattr(survey, name)["std_error"], getattr(sandwich, name)["std_error"], rtol=1e-6
        )
    assert_allclose(resampled.frame["std_error"], sandwich.frame["std_error"], rtol=0.3)
    ratios = resampled.random_effects["std_error"] / sandwich.random_effects["std_error"]
    assert ratios.between(0.5, 2).all()


def test_firths_penalty_gives_a_separated_gate_the_odds_of_its_counts_plus_a_half():
    apart = GROWTH.assign(y=GROWTH["y"] + 50 * GROWTH["treated"])
    fit = spmoe.fit(SLOPES, apart, gate="treated", gate_penalty="firth", alternatives=False, **TWO)
    counts = apart.groupby("id")["treated"].first().value_counts()
    assert abs(fit.model.gate_coef_[0, 1]) == pytest.approx(np.log(2 * counts + 1).sum(), abs=1e-3)


def test_a_subset_and_a_spline_with_four_random_effects():
    formula = "y ~ bs(year, df = 3) + (bs(year, df = 3) | id)"
    fit = spmoe.fit(formula, GROWTH, subset="id < 90", **ONE)
    plain = spmoe.fit("y ~ poly(year, 3) + (poly(year, 3) | id)", GROWTH.query("id < 90"), **ONE)
    assert fit.model.log_likelihood_ == pytest.approx(plain.model.log_likelihood_, abs=1e-4)
    assert len(fit.summary().random_effects) == 11 and fit.summary().frame["std_error"].gt(0).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ year + (1 | treated / id)", {}, "Nested groups"),
        ("y ~ year + (1 | id) + (1 | treated)", {}, "Crossed or nested groups, here id and"),
        ("y ~ year + (1 | id)", {"groups": "treated"}, "Nested or crossed"),
        ("y ~ year + (1 | id) + (0 + year | id)", {}, "Uncorrelated"),
        ("y ~ year + (year || id)", {}, "Uncorrelated"),
        ("y ~ year + (0 + year | id)", {}, "always have intercepts"),
        ("y ~ year | id", {}, "in parentheses"),
        ("y ~ year + (poly(year, 4) | id)", {}, "at most 4"),
        ("y ~ year + (treated | id)", {}, "constant within every group"),
        ("y ~ year + (year + I(2 * year) | id)", {}, "not distinct"),
        ("y ~ year + (1 | row)", {}, "some with over 1 row"),
        ("treated ~ year + (1 | id)", {}, "fits the response exactly"),
        ("y ~ year", {"random": "year"}, "needs `groups`"),
        (SLOPES, {"random": "1"}, "already"),
        (SLOPES, {"errors": "skew-t"}, "Skew-t errors"),
        (SLOPES, {"errors": "laplace"}, "Laplace errors"),
        (SLOPES, {"left_censored": "y < 15"}, "with `left_censored`"),
        (SLOPES, {"spread": "year"}, "with `spread`"),
        (SLOPES, {"impute": 5}, "with `impute`"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(formula, options, message):
    with pytest.raises(ValueError, match=message):
        spmoe.fit(formula, GROWTH.assign(row=GROWTH.index), **options)
