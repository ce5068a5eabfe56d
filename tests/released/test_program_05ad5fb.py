"""A program that uses what 05ad5fb added. It checks shapes and identities, not a fit's numbers."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import spmoe
from spmoe import plots
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

FILE = Path(__file__).parent / "05ad5fb/models/fitted_rows.csv"
DATA = pd.read_csv(FILE).assign(stratum=lambda rows: rows["unit"] % 2, count=1)
X, Y = DATA[["x", "age"]], np.log(DATA["time"])
STRUCTURE = {"censoring": 1 - DATA["event"], "groups": DATA["unit"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fit")


@pytest.fixture(scope="module")
def fit(folder):
    return spmoe.fit(
        formula="log(time) ~ x + site", data=DATA, gate="age", experts=[1, 2], errors="npmle",
        criterion="bic", weights=None, survey_weights=None, strata="stratum", psu="unit",
        lonely_psu="adjust", left_censored="time <= 1", right_censored="event == 0", groups="unit",
        gate_penalty="firth", starts=2, max_iter=5000, min_scale="auto", robust=False,
        bootstrap=None, level=0.9, gate_reference=1, odds_ratios=True, equality_tests=True,
        marginal_effects=True, seed=0, jobs=1, out=folder, id="code",
    )  # fmt: skip


def test_a_fit_by_formula(fit):
    assert isinstance(fit, spmoe.Fit) and isinstance(fit.model, spmoe.MixtureOfExperts)
    assert fit.model is fit.selection.best is fit.selection.models[2]
    assert (fit.model.errors, fit.selection.criterion) == ("npmle", "bic")
    assert all(isinstance(note, str) for note in fit.notes)
    assert fit.rows.index.equals(DATA.index) and fit.rows["code"].equals(DATA["code"])
    assert fit.rows["observed"].to_numpy() == pytest.approx(Y)
    assert "log(time)" in repr(fit) and "<table>" in fit._repr_html_()


def test_its_tables(fit):
    summary = fit.summary()
    assert (summary.method, summary.df, summary.reference) == ("survey design", 38, 1)
    assert summary.covariance.shape == summary.held_covariance.shape == (10, 10)
    assert summary.classification.shape == (2, 2)
    assert [str(caution) for caution in summary.cautions] == list(summary.notes)
    other = fit.summary(level=0.8, bootstrap=None, robust=False, gate_reference=2)
    assert (other.level, other.reference) == (0.8, 2)
    assert fit.odds_ratios()["odds_ratio"].to_numpy() == pytest.approx(
        1 / other.odds_ratios()["odds_ratio"]
    )
    tests = fit.equality_tests().set_index("term")
    assert tests.loc["x", "p_value"] == pytest.approx(summary.test_equal(terms="x").p_value)
    effects = fit.marginal_effects().set_index("term")
    assert set(effects.index) == {"x", "site[b]", "site[c]", "age"}
    assert effects["z"].to_numpy() == pytest.approx(effects["estimate"] / effects["std_error"])


def test_its_predictions_and_files(fit, folder, tmp_path):
    options = {"interval": 0.5, "quantiles": [0.25], "known": FILE, "id": "code", "missing": ["?"]}
    table = fit.predict(data=FILE, **options)
    assert table["lower"].to_numpy() == pytest.approx(table["quantile_0.25"])
    assert fit.predict(DATA)["prediction"].to_numpy() == pytest.approx(fit.rows["prediction"])
    fit.save(path=tmp_path / "model.json")
    for path in (folder, tmp_path / "model.json"):
        loaded = spmoe.load(path=path)
        pd.testing.assert_frame_equal(loaded.predict(FILE, **options), table)
        assert (loaded.model.coef_ == fit.model.coef_).all()
    fit.report(path=tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8").startswith("<!doctype html>")


@pytest.mark.parametrize(
    "kind", ["fit", "gate", "criteria", "qq", "error_density", "scales", "gradient"]
)
def test_its_plots(fit, kind):
    ax = Figure().subplots()
    assert fit.plot(kind=kind, ax=ax) is ax and ax.has_data()


def test_the_estimator_with_censoring_and_groups():
    options = {"gate_features": ["age"], "n_init": 2, "random_state": 0}
    model = spmoe.select_model(X, Y, [2], "t", **STRUCTURE, **options).best
    again = spmoe.MixtureOfExperts(2, "t", **options).fit(X, Y, **STRUCTURE)
    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_)
    assert model.confirmed_ is None and model.min_scales_.min() == model.min_scale_
    assert model.aic(X, Y, **STRUCTURE) == pytest.approx(
        2 * model.n_parameters_ - 2 * model.log_likelihood_
    )
    score = spmoe.density_score(model, X, Y, **STRUCTURE)
    assert score == pytest.approx(model.log_density(X, Y, **STRUCTURE).mean())
    means = (model.posterior(X, Y, **STRUCTURE) * model.predict_experts(X)).sum(axis=1)
    groups = DATA["unit"]
    assert model.predict(X, groups=groups) == pytest.approx(means)
    quartiles = model.predict_quantiles(X, [0.25, 0.75], groups=groups)
    assert model.predict_interval(X, 0.5, groups=groups) == pytest.approx(quartiles)
    assert model.summary(robust=True, gate_reference=1).method == "sandwich"
    assert model.summary(strata=DATA["stratum"], psu=groups, lonely_psu="average").df == 38
    assert plots.plot_qq(model, X, Y, **STRUCTURE, ax=Figure().subplots()).has_data()


def test_reading_a_table():
    table = spmoe.read_table(path=FILE, columns=["x", "site"], delimiter=",", missing="c")
    assert table["site"].isna().sum() == (DATA["site"] == "c").sum()
    assert table.index[0] == 2 and table.attrs["value_labels"] == {}


def test_warnings_have_kinds():
    with pytest.warns(spmoe.FitWarning) as caught:
        spmoe.fit("y ~ x", DATA, weights="count", experts=2, errors="t", starts=1, max_iter=1)
    assert "not_converged" in {warning.message.kind for warning in caught}


def test_command_line(tmp_path):
    def run(*words):
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    file = tmp_path / "rows.csv"
    DATA.assign(w=DATA.groupby("unit")["w"].transform("first")).to_csv(file, index=False)
    flags = (
        "-f log(time)~x --gate age -k 2 --errors normal --starts 2 --survey-weights w "
        "--strata stratum --psu unit --lonely-psu certainty --left-censored time<=1 "
        "--right-censored event==0 --groups unit --robust --gate-reference 1 --odds-ratios "
        "--equality-tests --marginal-effects --json"
    )
    printed = json.loads(run("fit", file, *flags.split(), "--out", tmp_path / "fit"))
    assert (printed["n_groups"], printed["design_df"], printed["gate_reference"]) == (40, 38, 1)
    assert printed["n_censored"] == ((DATA["time"] <= 1) | (DATA["event"] == 0)).sum()
    table = pd.read_csv(io.StringIO(run("predict", tmp_path / "fit", file, "--known", file)))
    assert table["group_1"].to_numpy() == pytest.approx(table["posterior_1"])
