"""`spmoe.fit`, `read_table` and `load`, against the command line and independent answers."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import spmoe
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
FORMULA = "y ~ x + I(x^2) + site"


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=400), rng.choice(["north", "east", "west"], 400)
    first = x + (site == "west") > 1.5 * rng.logistic(size=400)
    y = np.where(first, 6 + x + 0.3 * x**2, -x) + (site == "west") + rng.standard_t(6, 400)
    names = [f"p{number}" for number in rng.permutation(400)]
    return pd.DataFrame({"y": y, "x": x, "site": site}, names).round(5)


@pytest.fixture(scope="module")
def fit(people):
    return spmoe.fit(FORMULA, people, experts=[1, 2], errors="t", gate="x + site")


def test_python_and_the_command_line_agree_and_read_each_others_files(fit, people, tmp_path):
    people.to_csv(file := tmp_path / "people.csv", index=False)
    options = ["-f", FORMULA, "-k", "1-2", "--errors", "t", "--gate", "x + site"]
    printed = json.loads(command("fit", file, *options, "--json", "--out", tmp_path / "cli"))
    pd.testing.assert_frame_equal(pd.DataFrame(printed["coefficients"]), fit.summary().frame)

    fit.save(tmp_path / "python.json")
    by_command = pd.read_csv(io.StringIO(command("predict", tmp_path / "python.json", file)))
    in_python = spmoe.load(tmp_path / "cli").predict(spmoe.read_table(file))
    for table in (by_command, in_python):
        assert_allclose(table["prediction"], fit.rows["prediction"], atol=1e-8)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_give_the_same_fit(fit, people, convert):
    other = convert(people.reset_index(drop=True))
    found = spmoe.fit(FORMULA, other, experts=[1, 2], errors="t", gate="x + site")
    pd.testing.assert_frame_equal(found.summary().frame, fit.summary().frame)


def test_results_keep_the_index_also_of_dropped_rows(fit, people):
    new = people.iloc[[5, 2, 9]].assign(x=[1.0, np.nan, 2.0])
    predicted = fit.predict(new, interval=0.9)
    assert predicted.index.equals(new.index) and fit.rows.index.equals(people.index)
    assert predicted["prediction"].isna().tolist() == [False, True, False]


def test_each_column_keeps_its_own_type(people):
    typed = people.assign(
        count=np.arange(400) % 3,
        code=pd.Categorical(np.arange(400) % 4 // 2, [1, 0]),
        site=pd.Categorical(people["site"], ["west", "north", "east"]),
    )
    frame = spmoe.fit("y ~ count + code + site", typed, experts=1, errors="normal").summary().frame
    columns = [np.ones(400), typed["count"], typed["code"] == 0]
    design = np.column_stack([*columns, typed["site"] == "north", typed["site"] == "east"])
    assert_allclose(frame["estimate"], np.linalg.lstsq(design.astype(float), typed["y"])[0])


def test_marginal_effects_are_differences_of_predictions(fit, people):
    def mean(**changes):
        return fit.predict(people.drop(columns="y").assign(**changes))["prediction"].mean()

    slope = (mean(x=people["x"] + 1e-4) - mean(x=people["x"] - 1e-4)) / 2e-4
    contrasts = [mean(site=site) - mean(site="east") for site in ("north", "west")]
    assert_allclose(fit.marginal_effects()["estimate"], [slope, *contrasts], rtol=1e-5)


def test_marginal_effects_standard_errors_are_the_bootstraps(people):
    X, y, rng = people[["x"]], people["y"], np.random.default_rng(1)
    fit = spmoe.fit("y ~ x", people, experts=2, errors="t")
    refits = (fit.model.refit(X, y, rng.exponential(size=400)) for _ in range(300))
    slopes = [(each.predict(X + 1e-4) - each.predict(X)).mean() / 1e-4 for each in refits]
    assert fit.marginal_effects()["std_error"].item() == pytest.approx(np.std(slopes), rel=0.15)


def test_another_reference_inverts_the_odds(fit):
    usual, other = fit.odds_ratios(), fit.summary(gate_reference=1).odds_ratios()
    assert_allclose(usual[["odds_ratio", "lower"]] * other[["odds_ratio", "upper"]].to_numpy(), 1)


def test_the_equality_test_of_one_term_is_a_z_test(fit):
    summary = fit.summary()
    first, second = summary.frame.query("part == 'expert' and term == 'x'").index
    contrast = np.eye(len(summary.frame))[first] - np.eye(len(summary.frame))[second]
    z = contrast @ summary.frame["estimate"] / np.sqrt(contrast @ summary.covariance @ contrast)
    tests = fit.equality_tests().set_index("term")
    assert tests.loc["x", "p_value"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert tests.loc["site", "df"] == 2


def test_a_loaded_model_says_what_it_lacks(fit, tmp_path):
    fit.save(tmp_path)
    with pytest.raises(ValueError, match="holds no rows"):
        spmoe.load(tmp_path).summary()
