"""A program that uses what 1ee01ec added. It checks identities and plain truths about its data."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import spmoe
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

FOLDER = Path(__file__).parent / "1ee01ec"
FILE = FOLDER / "models/fitted_rows.csv"
# log(y) follows two lines far apart, whose errors are strongly skewed to the right. `dose` has gaps
# and no effect, `spend` is zero on the lower line, and `lost` marks all of site c.
DATA = pd.read_csv(FILE)
SLOPES = [-0.05, 0.12]
X, Y = DATA[["x", "age"]], np.log(DATA["y"])
QUICK = {"gate": "age", "experts": 2, "starts": 3}


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def kinds(fit):
    return {warning["kind"] for warning in fit.warnings}


@pytest.fixture(scope="module")
def fit():
    return spmoe.fit(
        "log(y) ~ x + site", DATA, gate="age", experts=[1, 2], errors="auto", starts=3,
        subset="age >= 30", impute=None, rival=None, marginal_effects=True, original_scale=True,
    )  # fmt: skip


@pytest.mark.parametrize("errors", ["skew-normal", "skew-t", "skew-npmle"])
def test_skewed_families(errors):
    model = spmoe.MixtureOfExperts(2, errors, n_init=3, gate_features=["age"], random_state=0)
    model.fit(X, Y)
    assert model.skewness_.shape == (2,) and (model.skewness_ > 0).all()
    assert sorted(model.coef_[:, 0]) == pytest.approx(SLOPES, abs=0.03)
    assert model.log_density(X, Y).sum() == pytest.approx(model.log_likelihood_)
    assert model.predict_cdf(X, model.predict_quantiles(X, [0.2])[:, 0]) == pytest.approx(0.2)
    assert model.summary().skewness["estimate"].to_numpy() == pytest.approx(model.skewness_)


def test_selecting_among_families():
    families = ["normal", "skew-normal"]
    selection = spmoe.select_model(X, Y, [1, 2], families, n_init=3, random_state=0)
    assert set(selection.all_models) == {(name, k) for name in families for k in (1, 2)}
    assert selection.best is selection.all_models["skew-normal", 2] is selection.models[2]
    assert len(selection.comparison) == 4 and selection.table["n_experts"].tolist() == [1, 2]
    assert not selection.comparison["point_mass"].any()


def test_automatic_errors_and_a_subset(fit):
    assert fit.model.n_experts == 2 and fit.model.errors.startswith("skew-")
    assert {"npmle", "skew-npmle"} <= set(fit.selection.comparison["errors"])
    assert (fit.rows["status"] == "used").equals(DATA["age"] >= 30)


def test_the_original_scale(fit):
    logs = fit.predict(DATA, quantiles=0.5, exceeds=0, original_scale=False)
    own = fit.predict(DATA, quantiles=0.5, exceeds=[1], original_scale=True)
    assert own["quantile_0.5"].to_numpy() == pytest.approx(np.exp(logs["quantile_0.5"]))
    assert own["exceeds_1"].to_numpy() == pytest.approx(logs["exceeds_0"])
    assert (own["prediction"] > np.exp(logs["prediction"])).all()  # Jensen's inequality
    pd.testing.assert_frame_equal(fit.marginal_effects(), fit.marginal_effects(original_scale=True))
    assert set(fit.marginal_effects()["scale"]) == {"y"}
    assert set(fit.marginal_effects(original_scale=False)["scale"]) == {"log(y)"}


def test_imputation():
    fit = spmoe.fit("log(y) ~ x + dose", DATA, errors="normal", impute=5, **QUICK)
    assert (fit.rows["status"] == "used").all()
    assert (fit.rows["imputed"] == "dose").equals(DATA["dose"].isna())
    frame = fit.summary().frame
    assert frame["fmi"].between(0, 1).all() and (frame["df"] > 0).all()
    assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] < frame["upper"])).all()
    assert sorted(frame["estimate"][frame["term"] == "x"]) == pytest.approx(SLOPES, abs=0.03)


def test_rivals():
    # Each arm has a low and a high half, and nothing says which halves belong together.
    noise = np.random.default_rng(0).normal(size=200)
    trial = pd.DataFrame({"arm": np.tile([0, 1], 100), "y": np.repeat([-3, 3], 100) + noise})
    options = {"gate": "1", "experts": 2, "errors": "normal"}
    fit = spmoe.fit("y ~ arm", trial, **options)
    rival = fit.rival(number=1).model
    assert "rival_optimum" in kinds(fit)
    gap, agreement, model = fit.model.rivals_[0]
    assert fit.rivals.loc[0, ["gap", "agreement"]].tolist() == [gap, agreement]
    assert gap == pytest.approx(fit.model.log_likelihood_ - rival.log_likelihood_)
    for same in (model, spmoe.fit("y ~ arm", trial, rival=1, **options).model):
        assert same.coef_ == pytest.approx(rival.coef_)


def test_a_point_mass_is_named():
    assert "point_mass" in kinds(spmoe.fit("spend ~ x", DATA, errors="normal", **QUICK))


def test_a_wholly_censored_category_has_no_estimate():
    fit = spmoe.fit("log(y) ~ x + site", DATA, errors="normal", right_censored="lost", **QUICK)
    frame = fit.summary().frame
    assert "inestimable" in kinds(fit)
    assert set(frame["term"][frame["estimate"].isna()]) >= {"site[c]"}
    assert fit.predict(DATA)["prediction"].isna().equals(DATA["site"] == "c")


def test_command_line(tmp_path):
    flags = (
        "-f log(y)~x+dose --gate age -k 2 --errors normal,skew-normal --starts 3 --impute 5 "
        "--subset age>=30 --marginal-effects --original-scale --json"
    )
    printed = json.loads(run("fit", FILE, *flags.split(), "--out", tmp_path))
    kept = DATA[DATA["age"] >= 30]
    assert (printed["n_rows"], printed["errors"]) == (len(kept), "skew-normal")
    assert {each["errors"] for each in printed["comparison"]} == {"normal", "skew-normal"}
    assert printed["imputation"]["imputations"] == 5
    assert printed["imputation"]["n_incomplete"] == kept["dose"].isna().sum()
    text = run("predict", tmp_path, FILE, "--original-scale", "--exceeds", "5,20")
    table = pd.read_csv(io.StringIO(text))[DATA["dose"].notna()]
    assert (table["exceeds_5"] > table["exceeds_20"]).all()
    assert table["observed"].to_numpy() == pytest.approx(DATA["y"][table.index])


def test_a_competitor_gets_the_same_data_and_scores():
    words = "--case", "I", "--replication", 2, "--method", "Sliced"
    assert "Sliced" in run("replay", *words, "--results", FOLDER / "competitor/run")
