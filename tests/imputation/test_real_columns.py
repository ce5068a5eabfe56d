"""Columns as real tables have them: computed, curved, stratified, centred or seen once."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe

pytestmark = [
    pytest.mark.filterwarnings("ignore::spmoe.FitWarning"),
    pytest.mark.usefixtures("short_chains"),
]

INPUTS = Path(__file__).parents[1] / "inputs"
ONE = {"experts": 1, "errors": "normal", "impute": 20}
QUICK = ONE | {"impute": 5}


def kinds(fit):
    return [each.kind for each in fit.warnings]


def assert_within_error(fit, truth, errors=2.5):
    frame = fit.summary().frame.set_index("term").loc[list(truth)]
    assert_allclose((frame.estimate - list(truth.values())) / frame.std_error, 0, atol=errors)


@pytest.mark.parametrize(
    ("file", "column", "term", "truth"),
    [
        ("stored_square", "age2", "I(age^2)", {"age": 0.3}),
        (
            "stored_ratio",
            "bmi",
            "I(weight / height^2)",
            {"height": 0, "I(weight / height ^ 2)": 0.5},
        ),
    ],
)
def test_a_stored_term_is_refused_and_the_one_to_write_is_right(file, column, term, truth):
    with pytest.raises(ValueError, match=f"'{column}' is all but .* write {re.escape(term)},"):
        spmoe.fit("y ~ .", INPUTS / f"{file}.csv", **ONE)
    assert_within_error(
        spmoe.fit(f"y ~ . - {column} + {term}", INPUTS / f"{file}.csv", **QUICK), truth
    )


def test_twins_that_are_missing_together_are_refused():
    with pytest.raises(ValueError, match=r"'b' is all but determined by 'a'.* in 145 rows.*keep a"):
        spmoe.fit("y ~ .", INPUTS / "twins.csv", **ONE)


def drawn(n=400, seed=0):
    rng = np.random.default_rng(seed)
    a, z, e = rng.normal(size=(3, n))
    table = pd.DataFrame({"y": a + z + e / 2, "a": a, "z": z, "p": rng.lognormal(3, 1, n).round(2)})
    return table.assign(g=rng.choice(["u", "v"], n)), rng.random(n) < 0.3, rng


@pytest.mark.parametrize(
    ("compute", "lacking", "term"),
    [
        (lambda t: np.log(t.p).round(2), ["p", "stored"], "log(p)"),
        (lambda t: (t.a * t.z).round(3), ["a", "stored"], "I(a * z)"),
        (lambda t: t.a * t.z, ["stored"], "I(a * z)"),
        (lambda t: t.a / t.p, ["p", "stored"], "I(a / p)"),
        (lambda t: t.a * (t.g == "v"), ["a", "stored"], "I(a * (g == 'v'))"),
        (lambda t: (t.a - 0.4) ** 2, ["a", "stored"], "I(a^2)"),
        (lambda t: pd.cut(t.p, [0, 10, 30, np.inf]).astype(str), ["p", "stored"], "cut(p, c(-Inf"),
    ],
)
def test_other_formulas_are_recognized(compute, lacking, term):
    table, lacks, _ = drawn()
    table["stored"] = compute(table)
    table.loc[lacks, lacking] = np.nan
    with pytest.raises(ValueError, match=f"'stored' is all but .* write {re.escape(term)}"):
        spmoe.fit("y ~ .", table, **ONE)


def test_a_few_groups_own_columns_are_not_taken_for_a_formula():
    table, _, rng = drawn(480)
    school = table.index // 40
    own = pd.DataFrame(rng.lognormal(size=(12, 3)), columns=["u", "v", "w"]).loc[school]
    table = table.assign(school=school, **{name: own[name].to_numpy() for name in own})
    table.loc[school == 0, ["v", "w"]] = np.nan
    assert len(spmoe.fit("y ~ u + v + w", table, **QUICK, groups="school").rows.dropna()) == 480


def test_close_columns_that_are_missing_together_get_sweeps_enough():
    table, lacks, rng = drawn()
    table["b"] = table.a + 0.25 * rng.normal(size=len(table))
    table.loc[lacks, ["a", "b"]] = np.nan
    fit = spmoe.fit("y ~ a + b + z", table, **QUICK)
    assert_within_error(fit, {"a": 1, "b": 0})
    assert fit.model.scales_[0] == pytest.approx(0.5, rel=0.1)
    assert "unsettled_imputations" not in kinds(fit)


def test_a_chain_that_cannot_move_warns_and_counts_its_rows_as_missing():
    table, lacks, rng = drawn()
    table["y"] = table.a + table.z + 1e-3 * rng.normal(size=len(table))
    table.loc[lacks, ["a", "z"]] = np.nan
    fit = spmoe.fit("y ~ a + z", table, **QUICK)
    assert "unsettled_imputations" in kinds(fit)
    assert fit.summary().frame.fmi.min() >= lacks.mean()


def test_a_curved_covariate_gives_one_expert():
    fit = spmoe.fit("y ~ .", INPUTS / "curved_covariate.csv", impute=20)
    assert fit.model.n_experts == 1 and kinds(fit) == []
    assert_within_error(fit, {"x": 1, "z": 1})


def test_a_column_is_imputed_from_a_curve_in_it_that_cannot_be_inverted():
    table, lacks, rng = drawn()
    square = table.a**2 + 0.3 * rng.normal(size=len(table))
    table = table.assign(y=table.y - table.z + square, square=square, a=table.a.mask(lacks))
    fit = spmoe.fit("y ~ a + square", table, **QUICK)
    assert_within_error(fit, {"a": 1, "square": 1})
    completed = fit.analysis.sample.data.rows[lacks]
    assert np.std(completed.square - completed.a**2) == pytest.approx(0.3, rel=0.25)


def test_gaps_that_depend_on_the_stratum_leave_no_bias():
    design = {"survey_weights": "w", "strata": "stratum", "psu": "psu"}
    fit = spmoe.fit("y ~ x", INPUTS / "strata_gaps.csv", **ONE, **design)
    assert_within_error(fit, {"Intercept": 1, "x": 1}, errors=2)


def test_an_auxiliary_column_with_gaps_of_its_own_saves_information():
    table, lacks, rng = drawn()
    table["y"] += 2 * rng.normal(size=len(table))
    table["proxy"] = (table.a + 0.4 * rng.normal(size=len(table))).mask(table.index % 20 == 0)
    table = table.assign(a=table.a.mask(lacks | (table.index % 2 == 1))).drop(columns=["p", "g"])
    alone = spmoe.fit("y ~ a + z", table, **ONE).summary().frame
    helped = spmoe.fit("y ~ .", table, **ONE, impute_with="proxy").summary().frame
    assert list(helped.term) == ["Intercept", "a", "z"]
    assert helped.std_error[1] < 0.9 * alone.std_error[1]


def test_an_auxiliary_column_that_also_predicts_the_response_leaves_no_bias():
    table, lacks, rng = drawn(3000)
    table["outcome"] = table.y + 0.3 * rng.normal(size=len(table))
    table.loc[lacks | (table.index % 2 == 1), "a"] = np.nan
    assert_within_error(
        spmoe.fit("y ~ a + z", table, **QUICK, impute_with="outcome"), {"a": 1, "z": 1}
    )


def test_the_centre_and_the_knots_are_stated():
    observed = pd.read_csv(INPUTS / "center.csv").x
    fit = spmoe.fit("y ~ center(x)", INPUTS / "center.csv", **QUICK)
    assert f"center(x) takes the centre {observed.mean():.4g} from the observed" in fit.notes[0]
    fit = spmoe.fit("y ~ ns(x, df = 2)", INPUTS / "center.csv", **QUICK)
    assert f"knots {observed.min():.4g}, {observed.median():.4g}, " in fit.notes[0]


def test_a_column_seen_once_in_each_group_is_the_groups_only_if_the_gate_has_it():
    file = INPUTS / "once_per_group.csv"
    fit = spmoe.fit("y ~ x", file, **ONE, groups="id")
    assert fit.summary().frame.estimate[1] == pytest.approx(1, abs=0.1)
    assert "Groups never record 'x' twice" in fit.notes[0]
    assert "(once per group)" in repr(spmoe.fit("y ~ x", file, **QUICK, groups="id", gate="x"))


def test_medians_are_not_pooled_with_means(tmp_path):
    table = pd.read_csv(INPUTS / "heavy_skew.csv")
    fit = spmoe.fit("y ~ x + z", table, **ONE | {"errors": "skew-t"})
    intercept = fit.summary().frame.iloc[0]
    assert intercept.estimate == pytest.approx(2.15, abs=0.1) and intercept.std_error < 0.1
    assert "no_mean" in kinds(fit)
    fit.save(tmp_path / "model.json")
    complete = table.dropna()
    medians = spmoe.load(tmp_path / "model.json").predict(complete).prediction
    assert np.mean(complete.y < medians) == pytest.approx(0.5, abs=0.04)


def test_resamples_follow_the_median_too():
    table = pd.read_csv(INPUTS / "heavy_skew.csv").dropna()
    fit = spmoe.fit("y ~ x + z", table, experts=1, errors="skew-t", bootstrap=40)
    assert fit.summary().frame.std_error[0] == pytest.approx(0.09, rel=0.4)
