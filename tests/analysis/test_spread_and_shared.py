"""A spread and shared coefficients, against R and against likelihoods written with scipy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import spmoe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
TWO = {"experts": 2, "spread": "x", "shared": "z", "starts": 4, "alternatives": False}


def two_fans(n=600):
    rng = np.random.default_rng(0)
    x, z, pair = rng.uniform(-2, 2, n), rng.normal(size=n), np.arange(n) // 2
    k = rng.integers(2, size=n // 2)[pair]
    errors = np.abs(rng.standard_t(5, n)) * np.where(rng.random(n) < 0.7, 1.4, -0.6)
    y = 9 * k + (2 * k - 1) * x + 0.5 * z + 0.6 * np.exp(np.where(k, -0.2, 0.4) * x) * errors
    return pd.DataFrame({"x": x, "z": z, "y": y, "pair": pair, "w": 1 + pair % 3})


def test_one_normal_expert_equals_gls():
    # nlme::gls(y ~ x + z, d, weights = varExp(form = ~x), method = "ML")
    fit = spmoe.fit("y ~ .", INPUTS / "fan.csv", spread="x", experts=1, errors="normal")
    frame = fit.summary().frame
    assert fit.model.log_likelihood_ == pytest.approx(-1162.395613, abs=1e-5)
    assert_allclose(frame["estimate"], [0.99717617, 1.01533316, 0.99997424, 0.31817518], atol=1e-5)
    # gls takes the spread as known.
    assert_allclose(frame["std_error"][:3], [0.049231111, 0.022502883, 0.030593457], rtol=0.01)


@pytest.mark.parametrize("limit", [np.inf, 11.0])
def test_two_skew_t_experts_are_at_scipys_maximum_with_its_standard_errors(limit):
    table = two_fans().assign(y=lambda t: t["y"].clip(upper=limit))
    censoring = {"right_censored": f"y >= {limit}"} if limit < np.inf else {}
    fit = spmoe.fit("y ~ x + z", table, errors="skew-t", gate="1", **TWO, **censoring)
    model, (x, z, y) = fit.model, table[["x", "z", "y"]].to_numpy().T

    def deviance(values):
        modes, slopes, spreads, log_scales, log_df, skewness = values[2:].reshape(6, 2, 1)
        residual = y - modes - slopes * x - values[0] * z
        scale, side = np.exp(log_scales + spreads * (x - x.mean())), np.sign(residual)
        u, t = residual / (scale * (1 + skewness * side)), stats.t(np.exp(log_df))
        outer = (1 + skewness * side) * t.sf(np.abs(u))
        own = np.where(
            y < limit, t.logpdf(u) - np.log(scale), np.log(np.where(u > 0, outer, 1 - outer))
        )
        return -special.logsumexp(
            own + special.log_expit([[values[1]], [-values[1]]]), axis=0
        ).sum()

    modes = model.intercept_ + [errors.mode for errors in model.fitted_.errors]
    blocks = modes, model.coef_[:, 0], model.spread_coef_[:, 0], np.log(model.scales_).ravel()
    start = np.r_[
        model.coef_[0, 1], model.gate_intercept_[0], *blocks, np.log(model.df_), model.skewness_
    ]
    assert model.n_parameters_ == len(start) and model.coef_[0, 1] == pytest.approx(
        model.coef_[1, 1]
    )
    assert -deviance(start) == pytest.approx(model.log_likelihood_, abs=1e-7)
    assert -optimize.minimize(deviance, start).fun < model.log_likelihood_ + 1e-4

    hessian = optimize.approx_fprime(
        start, lambda at: optimize.approx_fprime(at, deviance, 1e-5), 1e-4
    )
    frame = fit.summary().frame.query("term != 'Intercept'")
    assert list(frame["part"]) == ["expert", "expert", "shared", "spread", "spread"]
    expected = np.sqrt(np.diag(np.linalg.inv(hessian)))[[4, 5, 0, 6, 7]]
    assert_allclose(frame["std_error"], expected, rtol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "npmle"},
        {"errors": "skew-npmle", "groups": "pair", "gate": "1"},
        {"errors": "t", "survey_weights": "w", "psu": "pair"},
        {"errors": "t", "weights": "w", "gate_penalty": "firth"},
        {"errors": "normal", "bootstrap": 30, "left_censored": "y <= -2"},
        {"errors": "laplace", "shared": None},
        {"errors": "t", "impute": 5},
    ],
    ids=str,
)
def test_they_work_with_the_other_options_and_are_saved(options, tmp_path):
    table = two_fans()
    if "impute" in options:
        table.loc[::9, "x"] = np.nan
    if "left_censored" in options:
        table["y"] = table["y"].clip(-2)
    fit = spmoe.fit("y ~ x + z", table, **TWO | options)
    frame = fit.summary().frame
    spreads = frame[frame["part"] == "spread"].sort_values("estimate")
    assert (abs(spreads["estimate"] - [-0.2, 0.4]) < 4 * spreads["std_error"]).all()
    assert spreads["std_error"].between(0.02, 0.15).all()
    assert_allclose(frame.query("term == 'z' and part != 'gate'")["estimate"], 0.5, atol=0.15)
    assert np.isfinite(fit.marginal_effects()["std_error"]).all()
    fit.save(tmp_path)
    asked = {"quantiles": [0.1, 0.9]}
    pd.testing.assert_frame_equal(
        spmoe.load(tmp_path).predict(table, **asked), fit.predict(table, **asked)
    )


def test_predictions_follow_the_spread_and_stay_finite():
    table = two_fans()
    model = spmoe.fit("y ~ x + z", table, **TWO, errors="skew-t").model
    X = pd.DataFrame({"x": np.repeat([-2.0, 2.0], 40_000), "z": 0.0})
    draws = model.sample(X, random_state=0).reshape(2, -1)
    assert_allclose(draws.mean(axis=1), model.predict(X.iloc[[0, -1]]), atol=0.08)
    quantiles = model.predict_quantiles(X.iloc[[0, -1]], [0.05, 0.95])
    assert_allclose(
        (draws[:, :, None] < quantiles[:, None]).mean(axis=1), [[0.05, 0.95]] * 2, atol=0.005
    )
    scores = model.outlier_score(X[::20], draws.ravel()[::20])
    assert stats.kstest(10**-scores, "uniform").pvalue > 0.001
    far = pd.DataFrame({"x": [-1e6, 1e6], "z": 0.0})
    assert np.isfinite([*model.predict(far), *model.predict_quantiles(far, [0.01]).ravel()]).all()


def test_a_marginal_effect_through_the_spread_has_the_bootstraps_standard_error():
    options = {"experts": 1, "errors": "skew-normal", "spread": "x"}
    rng = np.random.default_rng(1)
    x = rng.uniform(3, 6, 800)
    errors = np.abs(rng.normal(size=800)) * np.where(rng.random(800) < 0.8, 1.6, -0.4)
    table = pd.DataFrame({"x": x, "y": np.exp(0.5 * (x - 4)) * errors})
    analytic = spmoe.fit("y ~ x", table, **options).marginal_effects().iloc[0]
    resampled = spmoe.fit("y ~ x", table, bootstrap=200, **options).marginal_effects().iloc[0]
    truth = 0.5 * np.exp(0.5 * (x - 4)).mean() * 1.2 * np.sqrt(2 / np.pi)
    assert abs(analytic["estimate"] - truth) < 3 * analytic["std_error"]
    assert analytic["std_error"] == pytest.approx(resampled["std_error"], rel=0.15)


def test_a_spread_that_collapses_onto_one_row_is_degenerate():
    table = two_fans(200).assign(first=np.arange(200) == 0)
    fit = spmoe.fit("y ~ x + first", table, spread="first", experts=1, errors="normal")
    assert any(w.kind == "degenerate" and "spread" in w.message for w in fit.warnings)


def test_a_shared_category_is_shown_once():
    table = two_fans().assign(g=lambda t: np.array(list("abc"))[t["pair"] % 3])
    fit = spmoe.fit("y ~ g + x + z", table, experts=2, errors="normal", shared="g + z", starts=4)
    frame = fit.summary().frame
    assert list(frame.query("part == 'shared'")["term"]) == ["g[b]", "g[c]", "z"]
    assert list(fit.equality_tests()["term"]) == ["Intercept", "x"]
    assert str(fit.summary()).count("Shared by all experts") == 1


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"shared": "w"}, "`shared` has w, which is not a term of the formula"),
        ({"spread": "offset(w)"}, "`spread` cannot have an offset"),
        ({"spread": "y"}, "y is the response"),
        ({"shared": "z", "errors": "laplace"}, "cannot be fitted with Laplace errors"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, text):
    with pytest.raises(ValueError, match=text):
        spmoe.fit("y ~ x + z", two_fans(100), **options)
