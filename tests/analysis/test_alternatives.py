"""A chosen mixture is set against fewer experts with richer terms, and curves are drawn as such."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import spmoe
from spmoe.cli import main
from spmoe.plots.canvas import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"


def run(name, *words):
    result = CliRunner().invoke(main, ["fit", str(INPUTS / f"{name}.csv"), "--json", *words])
    return json.loads(result.stdout)


def axes():
    return new_figure()[1][0, 0]


@pytest.mark.parametrize(
    ("name", "experts", "named"),
    [
        ("curve", 1, "ns(x"),
        ("fan", 1, "--spread x "),
        ("interaction", 1, "x:z"),
        ("two_curves", 2, "ns(x"),
    ],
)
def test_the_simpler_model_is_named_and_running_it_gives_its_criterion(name, experts, named):
    fit = run(name, "-f", "y ~ .")
    warning, best = fit["warnings"][0], fit["alternatives"][0]
    assert warning["kind"] == "simpler_model" and named in warning["message"]
    assert fit["n_experts"] > best["experts"] == experts and best["wins"]
    flags, formula = warning["message"].rpartition(" run ")[2].split(" with the formula: ")
    again = run(name, *shlex.split(flags), "-f", formula, "--no-alternatives")
    assert again["bic"] + best["jacobian"] == pytest.approx(best["criterion"], abs=1e-3)
    assert again["alternatives"] == []


def test_parallel_curves_are_found_when_two_lines_share_out_one_of_them():
    rng = np.random.default_rng(3)
    x = rng.uniform(-2, 2, 400)
    y = 5 * rng.integers(2, size=400) + x**2 + rng.normal(0, 0.6, 400)
    best = spmoe.fit("y ~ x", pd.DataFrame({"x": x, "y": y}), errors="normal").alternatives.iloc[0]
    assert best["wins"] and best["experts"] == 2 and "ns(x" in best["formula"]


def test_two_lines_stand_and_say_what_they_were_set_against():
    fit = spmoe.fit("y ~ .", INPUTS / "two_lines.csv")
    assert fit.model.n_experts == 2 and not fit.warnings and not fit.alternatives["wins"].any()
    assert "None did better" in " ".join(fit.summary().notes)
    shared = spmoe.fit("y ~ .", INPUTS / "two_lines.csv", shared="z").summary().frame
    assert shared.query("term == 'z' and part != 'gate'")["estimate"].tolist() == [
        pytest.approx(0.5, abs=0.1)
    ]


def test_awkward_names_gaps_and_shared_terms_survive_the_suggestion():
    table = pd.read_csv(INPUTS / "two_curves.csv").rename(columns={"x": "age (y)"})
    table.loc[::25, "z"] = np.nan
    options = {"errors": "normal", "shared": "z", "starts": 10}
    best = spmoe.fit("y ~ .", table, **options).alternatives.iloc[0]
    given = best[["spread", "gate", "shared", "experts", "errors"]].dropna().to_dict()
    again = spmoe.fit(best["formula"], table, **options | given)
    assert "ns(`age (y)`" in best["formula"]
    assert again.summary().criteria["bic"] == pytest.approx(best["criterion"])


def test_with_imputation_the_complete_rows_are_compared():
    table = pd.read_csv(INPUTS / "interaction.csv")
    table.loc[::20, "z"] = np.nan
    fit = spmoe.fit("y ~ x + z", table, impute=5, experts=[1, 2], errors="normal", starts=4)
    assert "x:z" in fit.warnings[0].message and "complete rows" in fit.warnings[0].message


def test_a_curve_is_drawn_through_its_data_with_the_band_of_least_squares():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 15, 200)
    table = pd.DataFrame({"age": age, "y": 25 - 3 * age + 0.12 * age**2 + rng.normal(size=200)})
    ax = spmoe.fit("y ~ age + I(age^2)", table, experts=1, errors="normal").plot("fit", ax=axes())
    grid, curve = ax.lines[0].get_data()
    coef, covariance = np.polyfit(age, table["y"], 2, cov=True)
    assert ax.get_xlabel() == "age"
    assert_allclose(curve, np.polyval(coef, grid), atol=1e-5)
    powers = np.vander(grid[:1], 3)[0]
    margin = stats.t.ppf(0.975, 197) * np.sqrt(powers @ covariance @ powers)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == grid[0], 1]) == pytest.approx(2 * margin, rel=1e-4)


def test_a_curve_on_the_original_scale_is_the_lognormal_mean():
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 9, 200)
    table = pd.DataFrame({"x": x, "y": x**1.5 * np.exp(rng.normal(0, 0.5, 200))})
    fit = spmoe.fit("log(y) ~ log(x)", table, experts=1, errors="normal")
    ax = fit.plot("fit", feature="x", original_scale=True, ax=axes())
    grid, curve = ax.lines[0].get_data()
    model = fit.model
    expected = (
        np.exp(model.intercept_[0] + model.scales_[0][0] ** 2 / 2) * grid ** model.coef_[0, 0]
    )
    assert_allclose(curve, expected, rtol=1e-6)
    assert_allclose(np.sort(ax.collections[1].get_offsets()[:, 1]), np.sort(table["y"]))


def test_the_gate_follows_every_term_of_its_variable():
    rng = np.random.default_rng(2)
    x = rng.uniform(-2, 2, 500)
    table = pd.DataFrame(
        {"x": x, "y": 8 * (rng.logistic(size=500) < 2 - 2 * x**2) + rng.normal(size=500)}
    )
    fit = spmoe.fit("y ~ 1", table, gate="x + I(x^2)", experts=2, errors="normal", starts=4)
    grid, curve = fit.plot("gate", ax=axes()).lines[0].get_data()
    assert_allclose(curve, fit.model.predict_gate(np.c_[grid, grid**2])[:, 0], atol=1e-9)


def test_the_page_shows_the_best_alternative(tmp_path):
    spmoe.fit("y ~ .", INPUTS / "curve.csv", experts=2, errors="normal").report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert 'alt="Best alternative"' in page and "Alternatives to the mixture" in page
