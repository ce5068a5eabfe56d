"""A program written against d224bbe. It checks shapes and identities, not a fit's numbers."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import spmoe
from spmoe import plots
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

TONE = pd.read_csv(files("spmoe.data") / "tone.csv")
X, Y, N = TONE[["stretchratio"]], TONE["tuned"], len(TONE)
WEIGHTS = np.ones(N)
ARGUMENTS = {
    "n_init": 2,
    "init": "mixed",
    "screen_starts": True,
    "min_scale": "auto",
    "min_scale_fraction": 0.1,
    "min_df": 1.0,
    "gate_penalty": "firth",
    "gate_bound": 100.0,
    "expert_features": ["stretchratio"],
    "gate_features": [0],
    "max_iter": 5000,
    "tol": 1e-8,
    "n_jobs": 1,
    "random_state": 0,
}
COEFFICIENTS = ["part", "expert", "term", "estimate", "std_error", "z", "p_value", "lower", "upper"]
COMPARED = {"n_experts", "log_likelihood", "n_parameters", "bic", "icl"}
FLAGS = {"converged", "degenerate", "gate_separated"}


@pytest.fixture(scope="module", params=["npmle", "t", "normal"])
def model(request):
    estimator = spmoe.MixtureOfExperts(n_experts=2, errors=request.param, **ARGUMENTS)
    return estimator.fit(X=X, y=Y, sample_weight=WEIGHTS)


def test_attributes(model):
    assert model.coef_.shape == model.gate_coef_.shape == (2, 1)
    assert model.intercept_.shape == model.gate_intercept_.shape == model.proportions_.shape == (2,)
    assert list(map(len, model.scales_)) == list(map(len, model.scale_weights_))
    assert hasattr(model, "df_") == (model.errors == "t")
    assert model.history_.shape == (model.n_iter_ + 1,) and model.history_[-1] == model.objective_
    assert model.min_scale_ > 0 and model.pilot_scale_ > 0
    assert {model.converged_, model.degenerate_, model.gate_separated_} <= {True, False}
    assert (model.n_features_in_, list(model.feature_names_in_)) == (1, ["stretchratio"])
    columns = {"kind", "status", "iterations", "log_likelihood", "n_parameters", "entropy"}
    assert columns <= set(model.starts_)
    assert model.get_params(deep=True).items() >= ARGUMENTS.items()


def test_methods(model):
    gate, means = model.predict_gate(X=X), model.predict_experts(X=X)
    assert model.predict(X=X) == pytest.approx((gate * means).sum(axis=1))
    assert model.predict_most_probable(X=X) == pytest.approx(means[range(N), gate.argmax(axis=1)])
    assert (model.predict_cluster(X=X, y=Y) == model.posterior(X=X, y=Y).argmax(axis=1)).all()
    assert model.log_density(X=X, y=Y).sum() == pytest.approx(model.log_likelihood_)
    bic = model.bic(X=X, y=Y, sample_weight=WEIGHTS)
    assert bic == pytest.approx(model.n_parameters_ * np.log(N) - 2 * model.log_likelihood_)
    assert model.icl(X=X, y=Y, entropy_weight=0, sample_weight=WEIGHTS) == pytest.approx(bic)
    quartiles = model.predict_quantiles(X=X, quantiles=[0.25, 0.75])
    assert model.predict_interval(X=X, level=0.5) == pytest.approx(quartiles)
    assert model.predict_cdf(X=X, y=quartiles[:, 0]) == pytest.approx(0.25)
    assert model.sample(X=X, random_state=0).shape == model.outlier_score(X=X, y=Y).shape == (N,)
    assert model.score(X, Y) <= 1
    again = model.refit(X=X, y=Y, sample_weight=WEIGHTS)
    assert again is not model and again.objective_ >= model.objective_ - 1e-6
    copy = spmoe.MixtureOfExperts.from_dict(stored=json.loads(json.dumps(model.to_dict())))
    assert (copy.predict(X) == model.predict(X)).all()
    assert copy.set_params(n_experts=1).fit(X, Y).coef_.shape == (1, 1)


def test_summary(model):
    steps = []
    summary = model.summary(
        X=X, y=Y, sample_weight=WEIGHTS, level=0.9, n_bootstrap=10, random_state=0,
        progress=steps.append,
    )  # fmt: skip
    assert isinstance(summary, spmoe.Summary) and steps
    assert set(COEFFICIENTS) <= set(summary.frame) and summary.covariance.shape == (6, 6)
    assert (summary.level, summary.method) == (0.9, "bootstrap") and summary.n_failed < 10
    assert all(isinstance(note, str) for note in summary.notes)
    assert "stretchratio" in summary.as_html() and "stretchratio" in str(model.summary())


def test_selection_and_plots():
    counts = []
    selection = spmoe.select_model(
        X=X, y=Y, n_experts=[1, 2], errors="npmle", criterion="icl", sample_weight=WEIGHTS,
        entropy_weight=1.0, progress=counts.append, **ARGUMENTS,
    )  # fmt: skip
    assert isinstance(selection, spmoe.Selection) and selection.criterion == "icl"
    assert counts == list(selection.models) == [1, 2] and set(selection.table) >= COMPARED | FLAGS
    assert selection.best is selection.models[selection.best.n_experts]
    assert isinstance(selection.best, spmoe.MixtureOfExperts)

    model, rows = selection.models[2], {"X": X, "y": Y, "sample_weight": WEIGHTS}
    for plot, arguments in {
        plots.plot_criteria: {"selection": selection},
        plots.plot_error_density: {"model": model, **rows, "expert": 1},
        plots.plot_fit: {"model": model, "X": X, "y": Y, "feature": "stretchratio"},
        plots.plot_gate: {"model": model, "X": X, "feature": 0},
        plots.plot_gradient: {"model": model, **rows, "expert": 2},
        plots.plot_qq: {"model": model, **rows},
        plots.plot_scales: {"model": model, "expert": 1},
    }.items():
        ax = Figure().subplots()
        assert plot(**arguments, ax=ax) is ax and ax.has_data()


def test_likelihood_ratio_test():
    test = spmoe.likelihood_ratio_test(
        X=X, y=Y, n_experts=1, errors="normal", n_bootstrap=19, random_state=0, n_init=2
    )
    assert isinstance(test, spmoe.LikelihoodRatioTest) and 0 < test.p_value <= 1
    gain = test.alternative.log_likelihood_ - test.null.log_likelihood_
    assert test.statistic == pytest.approx(2 * gain)
    assert len(test.null_statistics) + test.n_failed == 19


def test_scale_mixture():
    fit = spmoe.fit_scale_mixture(residuals=Y - Y.mean(), weights=WEIGHTS, min_scale=0.01)
    assert isinstance(fit, spmoe.ScaleMixtureFit) and fit.scales.shape == fit.weights.shape
    assert np.isfinite(fit.log_likelihood) and fit.max_gradient < 1e-2


def test_warnings_and_version():
    with pytest.warns(spmoe.FitWarning, match="converge"):
        spmoe.MixtureOfExperts(2, "t", max_iter=1, n_init=1, random_state=0).fit(X, Y)
    assert spmoe.__version__[0].isdigit()


def test_command_line(tmp_path):
    def run(command):
        words = [word.replace("@", f"{tmp_path}/") for word in command.split()]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    TONE.assign(w=1, key=range(N)).to_excel(tmp_path / "tone.xlsx", sheet_name="S", index=False)
    TONE.to_csv(tmp_path / "tone.csv", index=False, sep=";", decimal=",")
    printed = run(
        "fit @tone.xlsx --formula tuned~. --gate 1 --weights w --experts 2 --errors t "
        "--criterion icl --gate-penalty firth --starts 2 --max-iter 5000 --min-scale auto "
        "--bootstrap 10 --level 0.9 --seed 1 --jobs 1 --json --out @fit --id key --sheet S "
        "--header-row 1 --skip-row 2 --missing -99 --not-missing NA"
    )
    fit = json.loads(printed)
    assert set(fit) >= COMPARED | FLAGS | {
        *("version", "n_rows", "n_dropped", "errors", "criterion", "min_scale", "categories"),
        *("selection", "experts", "standard_errors", "level", "failed_resamples"),
        *("coefficients", "notes"),
    }
    assert set(fit["experts"][0]) >= {"proportion", "scales", "scale_weights", "df"}
    assert set(COEFFICIENTS) <= set(pd.read_csv(tmp_path / "fit/coefficients.csv"))
    assert (tmp_path / "fit/report.html").read_text(encoding="utf-8").startswith("<!doctype html>")
    shared = {"row", "status", "observed", "prediction", "cluster", "posterior_2", "outlier_score"}
    assert shared | {"key"} <= set(pd.read_csv(tmp_path / "fit/rows.csv"))

    run(
        "predict @fit/model.json @tone.csv --interval 0.9 --quantiles 0.5 --out @new.csv "
        "--encoding utf-8 --delimiter ; --decimal ,"
    )
    predicted = {"most_probable", "lower", "upper", "quantile_0.5", "gate_2", "expert_2"}
    assert shared | predicted <= set(pd.read_csv(tmp_path / "new.csv"))
