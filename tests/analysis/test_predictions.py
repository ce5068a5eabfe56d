"""Predictions in the response's own units, under censoring, and where the data say nothing."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import spmoe
from spmoe.analysis.model_file import checksum
from spmoe.cli import main
from tests.docs.pages import run_blocks

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

INPUTS, RELEASED = (Path(__file__).parents[1] / name for name in ("inputs", "released/05ad5fb"))
ONE = {"experts": 1, "errors": "normal"}


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "size": rng.uniform(1, 3, 300)})
    time = table["size"] * np.exp(5 + 0.5 * table["x"] + 0.8 * rng.normal(size=300))
    return table.assign(time=time.clip(upper=700).round(1), event=(time < 700).astype(int))


def test_one_normal_expert_of_a_censored_log_time_is_lognormal(patients, tmp_path):
    formula = "log(time) ~ x + offset(log(size))"
    spmoe.fit(formula, patients, right_censored="event == 0", **ONE).save(tmp_path)
    patients.to_csv(tmp_path / "new.csv", index=False)
    words = [
        "--original-scale",
        "--interval",
        "0.9",
        "--quantiles",
        "0.5",
        "--exceeds",
        "365,730.5,0,-1",
    ]
    result = CliRunner().invoke(main, ["predict", str(tmp_path), str(tmp_path / "new.csv"), *words])
    table, model = pd.read_csv(io.StringIO(result.stdout)), spmoe.load(tmp_path).model
    median = patients["size"] * np.exp(model.intercept_[0] + model.coef_[0, 0] * patients["x"])
    law = stats.lognorm(model.scales_[0][0], scale=median)

    expected = dict.fromkeys(["prediction", "most_probable", "expert_1"], law.mean())
    expected |= {"quantile_0.5": law.median(), "lower": law.ppf(0.05), "upper": law.ppf(0.95)}
    expected |= {f"exceeds_{value}": law.sf(value) for value in (365, 730.5, 0, -1)}
    for name, values in expected.items():
        assert_allclose(table[name], values, 1e-8, err_msg=name)
    assert table["observed"].equals(patients["time"])
    assert "The predictions are of time, uncensored." in result.stderr


def test_without_original_scale_the_values_to_exceed_are_on_the_fitted_scale(patients):
    fit = spmoe.fit("log(time) ~ x", patients, **ONE)
    with pytest.warns(spmoe.FitWarning, match=r"values of log\(time\).*`original_scale`"):
        table = fit.predict(patients, exceeds=6)
    assert_allclose(table["exceeds_6"], stats.norm.sf(6, table["prediction"], *fit.model.scales_))


@pytest.mark.parametrize(
    ("response", "inverse", "errors"),
    [
        ("log(y)", np.exp, "npmle"),
        ("I(-log10(y))", lambda z: 10**-z, "skew-normal"),
        ("sqrt(y)", np.square, "t"),
    ],
)
def test_a_mixture_matches_simulation(response, inverse, errors):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 1, 400)
    z = np.where(rng.random(400) < 0.3 + 0.4 * x, 4 + x, 2.5) + rng.gamma(6, size=400) / 12
    data = pd.DataFrame({"x": x, "y": inverse(z)})
    fit = spmoe.fit(f"{response} ~ x", data, experts=2, errors=errors, starts=2)
    draws = inverse(fit.model.sample(pd.DataFrame({"x": np.full(400_000, 0.6)}), random_state=2))
    limit = np.quantile(draws, 0.7)
    new = pd.DataFrame({"x": [0.6]})
    table = fit.predict(new, interval=0.8, quantiles=0.25, exceeds=limit, original_scale=True)

    assert table["prediction"].item() == pytest.approx(draws.mean(), abs=4 * stats.sem(draws))
    below = [(draws < table[name].item()).mean() for name in ("lower", "quantile_0.25", "upper")]
    assert_allclose(below, [0.1, 0.25, 0.9], atol=0.003)
    assert table.filter(like="exceeds").squeeze() == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize(("response", "errors"), [("log(time)", "t"), ("I(1/time)", "normal")])
def test_an_infinite_mean_is_blank_and_points_to_the_median(patients, response, errors):
    fit = spmoe.fit(f"{response} ~ x", patients, experts=1, errors=errors)
    with pytest.warns(spmoe.FitWarning, match="mean of time is infinite.*median"):
        table = fit.predict(patients[["x"]].query("x < 0"), original_scale=True)
    assert table[["prediction", "most_probable", "expert_1"]].isna().all(axis=None)
    line = fit.rows["prediction"][table.index]
    assert_allclose(table["quantile_0.5"], np.exp(line) if errors == "t" else 1 / line)


def test_mass_that_no_value_of_the_column_gives_is_noted(patients):
    fit = spmoe.fit("I(1/time) ~ x", patients, **ONE)
    with pytest.warns(spmoe.FitWarning, match="count as time = inf"):
        table = fit.predict(patients, interval=0.99, original_scale=True)
    assert (table["upper"] == np.inf).any() and (table["lower"] > 0).all()


def test_a_mean_that_rests_on_a_few_wild_rows_is_noted(patients):
    wild = patients.assign(time=patients["time"] * np.r_[1e5, 1e-5, 1e4, np.ones(297)])
    fit = spmoe.fit("log(time) ~ x", wild, experts=1, errors="npmle")
    with pytest.warns(spmoe.FitWarning, match="rests on the far tail"):
        fit.predict(patients, original_scale=True)


def test_patients_who_never_have_the_event_leave_survival_but_no_usable_mean(patients):
    """NPMLE explains them by a very wide scale."""
    cured = patients.index % 4 == 0
    data = patients.assign(time=patients["time"].mask(cured, 1e6), event=patients["event"] * ~cured)
    fit = spmoe.fit("log(time) ~ x", data, right_censored="event == 0", experts=1, errors="npmle")
    with pytest.warns(spmoe.FitWarning, match="median"):
        table = fit.predict(data, exceeds=150, original_scale=True)
    assert not np.isinf(table["prediction"]).any() and table["exceeds_150"].between(0, 1).all()
    assert fit.marginal_effects(original_scale=True)["note"].str.contains("mean").all()


@pytest.mark.parametrize("response", ["I(x^2)", "abs(x)", "I(time/size)", "floor(time)"])
def test_a_transform_without_an_inverse_is_refused(patients, response, tmp_path):
    spmoe.fit(f"{response} ~ event", patients, **ONE).save(tmp_path)
    with pytest.raises(ValueError, match="cannot undo"):
        spmoe.load(tmp_path).predict(patients, original_scale=True)


@pytest.mark.parametrize("exceeds", ["365", [np.nan], [[1, 2]]])
def test_bad_values_to_exceed_are_refused(patients, exceeds):
    with pytest.raises(ValueError, match="must be finite numbers"):
        spmoe.fit("time ~ x", patients, **ONE).predict(patients, exceeds=exceeds)


def test_a_model_file_of_an_earlier_release_predicts_on_the_original_scale():
    fit = spmoe.load(RELEASED / "models/censored.json")
    table = fit.predict(RELEASED / "models/new_rows.csv", interval=0.9, original_scale=True)
    logs = pd.read_csv(RELEASED / "models/censored.csv")
    assert_allclose(table[["lower", "upper"]], np.exp(logs[["lower", "upper"]]))
    means = np.exp(logs.filter(like="expert_") + np.ravel(fit.model.scales_) ** 2 / 2)
    assert_allclose(table.filter(like="expert_"), means)


@pytest.fixture(scope="module")
def reaction():
    table = pd.read_csv(INPUTS / "reciprocal.csv")
    return table.assign(timed_out=table["seconds"] >= 1.5, id=table.index // 4)


@pytest.mark.parametrize(
    "option",
    [
        {"right_censored": "seconds >= 1.5"},
        {"right_censored": "timed_out"},
        {"left_censored": "seconds >= 1.5"},
        {"left_censored": "1/seconds <= 1/1.5"},
    ],
)
def test_censoring_takes_the_other_side_under_a_decreasing_transform(reaction, option):
    # survreg(Surv(1/seconds, seconds < 1.5, type = "left") ~ x, dist = "gaussian")
    fit = spmoe.fit("I(1/seconds) ~ x", reaction, **option, **ONE)
    assert fit.model.coef_.item() == pytest.approx(0.2091, abs=5e-5)
    assert fit.rows["censoring"].tolist() == (-1 * reaction["timed_out"]).tolist()
    assert any("seconds is taken to be at least" in note for note in fit.notes)


def test_known_rows_are_censored_on_the_side_that_was_fitted(reaction, tmp_path):
    options = {"gate": "1", "groups": "id", "experts": 2, "errors": "normal", "starts": 2}
    fit = spmoe.fit("I(1/seconds) ~ x", reaction, right_censored="timed_out", **options)
    rates = reaction.assign(rate=1 / reaction["seconds"])
    direct = spmoe.fit("rate ~ x", rates, left_censored="timed_out", **options)
    fit.save(tmp_path)
    table = spmoe.load(tmp_path).predict(reaction, known=reaction, original_scale=True)
    assert_allclose(table["group_1"], direct.predict(rates, known=rates)["group_1"])
    assert table["censoring"].tolist() == (1 * reaction["timed_out"]).tolist()

    with pytest.raises(ValueError, match="lack 'timed_out', which tells whether"):
        fit.predict(reaction, known=reaction.drop(columns="timed_out"))
    with pytest.raises(ValueError, match="No row of `known` has a response, in 'seconds'"):
        fit.predict(reaction, known=reaction.drop(columns="seconds"))

    document = json.loads((tmp_path / "model.json").read_text())
    del document["structure"]["sides"]
    (tmp_path / "model.json").write_text(json.dumps(document | {"checksum": checksum(document)}))
    with pytest.warns(spmoe.FitWarning, match="An earlier spmoe fitted this model"):
        spmoe.load(tmp_path).predict(reaction)


@pytest.mark.parametrize("response", ["I((seconds - 1)^2)", "I(1/(seconds - 1.0005))"])
def test_censoring_is_refused_under_a_transform_that_is_not_monotone(reaction, response):
    with pytest.raises(ValueError, match="rises with seconds in some rows and falls in others"):
        spmoe.fit(f"{response} ~ x", reaction, right_censored="timed_out", **ONE)


@pytest.mark.parametrize(
    ("response", "condition", "side"),
    [
        ("pmin(seconds, 1.5)", "seconds >= 1.5", 1),
        ("I(x/seconds)", "seconds >= 1.5", -1),
        ("I(seconds/(x + 1))", "timed_out", 1),
    ],
)
def test_sides_of_other_responses(reaction, response, condition, side):
    fit = spmoe.fit(f"{response} ~ id", reaction, right_censored=condition, **ONE)
    assert set(fit.rows["censoring"]) == {0, side}


def test_a_prediction_in_an_empty_cell_is_blank():
    data = pd.read_csv(INPUTS / "empty_cell.csv")
    means = data.groupby(["year", "z"])["y"].mean().unstack().unstack()
    cells = means.index.to_frame(index=False).assign(y=10.0)
    fit = spmoe.fit("y ~ factor(year)*z", data, **ONE)
    with pytest.warns(spmoe.FitWarning, match="blank in 1 of.*no row has") as caught:
        table = fit.predict(cells, interval=0.9, exceeds=10)
    assert [warning.message.kind for warning in caught] == ["inestimable"]
    assert_allclose(table["prediction"], means)
    blank = table[means.isna().to_numpy()].squeeze()
    assert blank["status"].startswith("undetermined") and blank.drop("status").isna().all()


def test_a_prediction_for_an_arm_without_events_is_blank():
    data = pd.read_csv(INPUTS / "no_events.csv")
    fit = spmoe.fit("log(time) ~ x + arm", data, right_censored="event == 0", **ONE)
    table = fit.predict(data, interval=0.9, exceeds=10, original_scale=True)
    for column in (fit.rows["prediction"], *(table[c] for c in ("prediction", "exceeds_10"))):
        assert column.isna().tolist() == (data["arm"] == "c").tolist()


def test_a_group_of_the_other_class_keeps_its_prediction():
    """One class is wholly below the limit in week 8, so only that class's line is free there."""
    data = pd.read_csv(INPUTS / "visits.csv")
    options = {"gate": "1", "groups": "id", "left_censored": "load <= 3", "starts": 3}
    fit = spmoe.fit("load ~ factor(week)", data, experts=2, errors="normal", **options)
    last = data[data["week"] == 8]
    assert fit.predict(last)["prediction"].isna().all()
    table = fit.predict(last, known=data)
    assert table[["expert_1", "expert_2"]].isna().sum().sort_values().tolist() == [0, len(last)]
    measured = table["prediction"][last["load"] > 3]
    assert measured.notna().all() and table["prediction"].isna().any()


def test_the_examples_in_the_docs_find_the_truth():
    names = {}
    run_blocks("fit/predictions.md", names)
    law = stats.lognorm(0.7, scale=np.exp(8.4 - 0.03 * np.array([50, 70])))
    assert_allclose(names["table"]["exceeds_730"], law.sf(730), atol=0.06)
    assert_allclose(names["on_log_time"]["estimate"], [-0.03, 0.4], 0.3)
    assert set(names["in_days"]["scale"]) == {"time, latent"}
