"""`spmoe.fit(impute=...)`, as an analyst calls it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from spmoe.analysis.outputs.json_text import json_text
from spmoe.imputation import imputing
from tests.imputation.tables import LINES, one_expert, two_experts

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

TABLE = two_experts()
ONE = {"experts": 1, "errors": "normal", "impute": 2}


@pytest.fixture(scope="module")
def fit():
    table = TABLE.copy()
    table.loc[0, "y"] = np.nan
    return spmoe.fit("y ~ x + z", table, errors="normal", starts=10, impute=10)


def lines(fit):
    experts = fit.summary().frame.query("part == 'expert'")
    return [experts[name].to_numpy().reshape(2, -1) for name in ("estimate", "std_error")]


def test_one_normal_expert_agrees_with_mice():
    # d$g <- factor(d$g); d$h <- factor(d$h)
    # i <- mice(d, m = 200, method = c("", "norm", "", "logreg", "polyreg"), seed = 1)
    # pool(with(i, lm(y ~ x + z + g + h)))
    estimates = np.array([1.01219, 1.05194, 0.53091, -0.85000, 0.15971, 0.55506])
    errors = np.array([0.13598, 0.06413, 0.07888, 0.13509, 0.17217, 0.16836])
    ours = spmoe.fit("y ~ x + z + g + h", one_expert(), **ONE | {"impute": 30}).summary().frame
    # Three Monte Carlo errors, at an fmi of 0.4. The complete rows' intercept is 3.2 away.
    assert_allclose((ours.estimate - estimates) / errors, 0, atol=0.37)
    assert_allclose(ours.std_error, errors, rtol=0.16)


def test_two_experts_are_found_with_their_lines(fit):
    estimates, errors = lines(fit)
    assert fit.model.n_experts == 2
    assert np.abs((estimates - LINES) / errors).max() < 3
    assert (fit.equality_tests().p_value < 0.001).all()
    gate = fit.summary().frame.query("part == 'gate'")
    assert_allclose(fit.odds_ratios().upper, np.exp(gate.upper))


def test_rows_are_marked_and_one_without_a_response_is_dropped(fit):
    rows = fit.rows
    assert rows.status[0] == "dropped: missing y" and (rows.status[1:] == "used").all()
    assert list(rows.imputed[1:]) == list(np.where(TABLE.x.isna(), "x", "")[1:])
    assert_allclose(rows[["posterior_1", "posterior_2"]][1:].sum(axis=1), 1)
    assert list(rows.cluster[1:]) == list(1 + (rows.posterior_2[1:] > 0.5))


def test_the_saved_model_has_the_pooled_coefficients_and_no_rows(fit, tmp_path):
    fit.save(tmp_path / "model.json")
    loaded, complete = spmoe.load(tmp_path / "model.json"), TABLE[1:].dropna()
    assert_allclose(np.c_[loaded.model.intercept_, loaded.model.coef_], lines(fit)[0])
    assert_allclose(loaded.predict(complete).prediction, fit.rows.prediction[complete.index])
    assert str(TABLE.y[5])[:9] not in (tmp_path / "model.json").read_text()


def test_the_output_states_the_assumption_and_the_shares(fit):
    share = TABLE.x[1:].isna().mean()
    assert f"assuming missing at random: x {share:.1%}" in repr(fit)
    described = json.loads(json_text(fit.analysis))["imputation"]
    assert described["columns"][0]["share"] == pytest.approx(share)


def test_one_experts_marginal_effect_is_pooled_like_its_slope(short_chains):
    fit = spmoe.fit("y ~ x + z", TABLE, **ONE)
    columns = ["estimate", "std_error", "df", "fmi", "lower"]
    assert_allclose(fit.marginal_effects()[columns], fit.summary().frame[columns][1:], rtol=1e-5)
    assert "few_imputations" in [each["kind"] for each in fit.warnings]


def test_the_complete_rows_optimum_is_kept_if_the_second_search_misses_it(fit):
    earlier, rows = (
        fit.analysis.estimation.imputed.on_complete_rows.fits[2],
        fit.analysis.sample.rows,
    )
    missed = replace(earlier, coef=0 * earlier.coef, log_likelihood=-1e4)
    assert_allclose(imputing._better(missed, earlier, rows).coef, LINES[:, 1:], atol=0.2)
    higher = replace(missed, log_likelihood=0.0)
    assert imputing._better(higher, earlier, rows) is higher


def test_results_depend_on_the_seed_alone(short_chains):
    first, again, other = (
        spmoe.fit("y ~ x + z", TABLE, **ONE, **more).summary().frame
        for more in ({}, {"jobs": 2}, {"seed": 1})
    )
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not np.allclose(first.estimate, other.estimate)


def test_with_nothing_missing_it_is_the_ordinary_fit():
    fits = [spmoe.fit("y ~ x", TABLE.dropna(), **ONE | {"impute": m}) for m in (5, None)]
    pd.testing.assert_frame_equal(*(each.summary().frame for each in fits))


def test_the_note_on_dropped_rows_names_the_option_beyond_a_tenth():
    few = pd.concat([TABLE.dropna(), TABLE[TABLE.x.isna()][:20]])
    notes = [spmoe.fit("y ~ x", t, **ONE | {"impute": None}).notes[0] for t in (few, TABLE)]
    assert ["impute" in note for note in notes] == [False, True]


def test_an_empty_column_gets_no_advice_to_impute():
    with pytest.raises(ValueError, match="All 400 rows have a missing value") as refusal:
        spmoe.fit("y ~ z + empty", TABLE.assign(empty=np.nan))
    assert "impute" not in str(refusal.value)


def test_a_covariate_that_the_response_reads_is_said_not_to_be_imputed():
    notes = spmoe.fit("I(y / p) ~ log(p)", TABLE.assign(p=np.exp(TABLE.x)), **ONE).notes
    assert "'p' is not imputed, although it is a covariate, because the response" in notes[1]


def test_the_gradient_is_plotted_for_a_fit_that_is_a_maximum(short_chains):
    table = one_expert()
    table["y"] += np.random.default_rng(0).standard_t(2, len(table))
    ax = spmoe.fit("y ~ x + z", table, **ONE | {"errors": "npmle"}).plot("gradient")
    assert max(np.max(line.get_ydata()) for line in ax.lines) < 0.05


def test_a_groups_covariate_is_imputed_once_with_censoring_and_a_design(short_chains):
    table = two_experts(group_size=4)
    table = table.assign(y=table.y.clip(upper=3), w=1 + table.unit % 3, psu=table.unit // 2)
    true_z = table.z.copy()
    table.loc[(table.unit % 5 == 0) | (table.index % 7 == 0), "z"] = np.nan
    options = {"groups": "unit", "survey_weights": "w", "psu": "psu", "right_censored": "y >= 3"}
    fit = spmoe.fit("y ~ x + z", table, experts=2, errors="t", starts=5, impute=5, **options)
    z = fit.analysis.sample.data.rows.z
    assert (z.groupby(table.unit).nunique() == 1).all()
    assert list(z == true_z) == list(table.unit % 5 != 0)
    estimates, errors = lines(fit)
    assert np.abs((estimates - LINES) / errors).max() < 3
    assert fit.summary().frame.df.max() < 49


def test_terms_are_recomputed_and_stay_defined_without_any_complete_row(short_chains):
    rng = np.random.default_rng(0)
    a, z, v = rng.lognormal(size=300), rng.normal(size=300), rng.normal(size=300)
    table = pd.DataFrame({"y": np.log(a) + z + rng.normal(size=300), "a": a, "z": z, "v": v})
    table["top"] = a + rng.exponential(size=300)
    for third, name in enumerate(["a", "z", "v"]):
        table.loc[third::3, name] = np.nan
    fit = spmoe.fit("y ~ log(a) * z + sqrt(top - a) + bs(v, df = 4)", table, **ONE)
    data = fit.analysis.sample.data
    assert np.isfinite(data.X).all(axis=None) and len(data.X) == 300
    assert_allclose(data.X["log(a):z"], np.log(data.rows.a) * data.rows.z)
    assert data.rows.v.between(table.v.min(), table.v.max()).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + rare", {}, "'rare' is observed in only 6 of 400 rows"),
        ("y ~ x + z", {"weights": "twice"}, "count an incomplete row more than once"),
        ("y ~ x + copy", {}, "decide the coefficient of 'copy'.*collinear with 'x'"),
        ("y ~ a * b", {}, "no row has 'a = q with b = v'"),
        ("y ~ log(x)", {}, r"not a finite number in row 1, where x = -.*\(162 of 400 rows"),
        ("y ~ x:rest", {}, "No row has all of 'rest', 'x'"),
        ("y ~ x + z", {"impute_with": "z"}, "The model already has 'z'"),
        ("y ~ x + z", {"impute_with": ["y"]}, "The model already has 'y'"),
        ("y ~ x + z", {"impute_with": "a,rare"}, "'rare' is observed in only 6"),
        ("y ~ x + z", {"impute_with": "copy"}, "Take 'copy' out of `impute_with`"),
        ("y ~ x + z", {"impute_with": "name"}, "'name' has 400 different values"),
        ("y ~ x + z", {"impute_with": "absent"}, "absent"),
        ("y ~ x + z", {"impute_with": "a", "impute": None}, "so it needs `impute`"),
    ],
)
def test_what_cannot_be_imputed_is_refused_by_name(formula, options, message):
    table = TABLE.assign(
        rare=TABLE.y[:6] ** 2,
        twice=2,
        name=[f"row {i}" for i in range(400)],
        copy=2 * TABLE.x,
        rest=TABLE.z[TABLE.x.isna()],
        a=["p", "p", "q", None] * 100,
        b=["u", "v"] * 200,
    )
    with pytest.raises(ValueError, match=message):
        spmoe.fit(formula, table, **ONE | options)
