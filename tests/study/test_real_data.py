import numpy as np
import pandas as pd
import pytest

from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import merged
from spmoe.study.models import describe_fit, fit_model
from spmoe.study.real_data.survey import analyse_survey, cross_validate, survey_folds
from spmoe.study.real_data.survey_alternatives import survey_alternatives
from spmoe.study.real_data.survey_preparation import load_survey
from spmoe.study.real_data.synthetic_survey import synthetic_survey
from spmoe.study.real_data.tone import analyse_tone, tone_data_sets, tone_rows

CONFIG = load_config(tone={"n_init": 30})
COVARIATES = CONFIG["surveys"]["knhanes"]["covariates"]
SPEC = CONFIG["surveys"]["knhanes"] | {
    "covariates": [entry for entry in COVARIATES if entry["name"] in ("age", "energy")],
    "experts": [2],
    "folds": 3,
}


@pytest.fixture(scope="module")
def tone():
    return analyse_tone(CONFIG)


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    path = tmp_path_factory.mktemp("survey") / "survey.csv"
    synthetic_survey(900, 1).to_csv(path, index=False)
    return load_survey([path], SPEC).rows


def test_tone_criteria_are_the_papers_for_normal_errors(tone):
    fits = tone["fits"].query("method == 'normal' and data == 'tone' and experts < 3")
    np.testing.assert_allclose(fits[["bic", "icl"]], [[-3.73, -3.73], [-245.60, -215.61]], atol=0.2)


def test_the_kept_optimum_is_the_fit(tone):
    kept = tone["optima"].query("kept").reset_index(drop=True)
    assert len(kept) == len(tone["fits"]) == 18
    np.testing.assert_allclose(kept[["bic", "icl"]], tone["fits"][["bic", "icl"]], atol=0.1)
    assert len(tone["optima"].query("method == 'normal' and data == 'tone' and experts == 3")) > 1


def test_label_changes_follow_from_the_clusters(tone):
    clusters = tone["clusters"].query("method == 't' and experts == 2 and not added")
    before, after = (part["cluster"].to_numpy() for _, part in clusters.groupby("data"))
    changed = 100 * np.mean(before != after)
    (rate,) = tone["estimates"].query("table == 'text' and method == 't'")["value"]
    assert len(before) == 150
    assert rate == pytest.approx(min(changed, 100 - changed))


def test_the_studys_criteria_are_the_estimators_and_can_be_recounted():
    rows = tone_rows(tone_data_sets([[0, 0]])["tone"])
    model = fit_model(CONFIG, "npmle", 2, 0, rows)
    posterior, n_support = model.posterior(rows), sum(len(each.scales) for each in model.errors)
    described = describe_fit(merged(CONFIG, {"criteria": {"entropy_weight": 2}}), model, posterior)
    assert {name: described[name] for name in ("bic", "icl")} == pytest.approx(
        {name: model.criteria(rows, 2)[name] for name in ("bic", "icl")}
    )
    for rule, count in {"2S-1": 2 * n_support - 2, "2S": 2 * n_support, "S": n_support}.items():
        config = merged(CONFIG, {"criteria": {"npmle_parameters": rule}})
        assert describe_fit(config, model, posterior)["n_parameters"] == 6 + count


@pytest.mark.parametrize("order_by", ["energy", "age"])
def test_survey_experts_are_ordered_and_aligned(rows, order_by):
    tables = analyse_survey(CONFIG, "mine", SPEC | {"order_clusters_by": order_by}, rows)
    clusters = tables["clusters"]
    assert clusters.groupby("cluster")[order_by].mean().is_monotonic_increasing
    for method in ("normal", "t"):
        assert np.mean(clusters[f"cluster_{method}"] == clusters["cluster"]) > 0.8
    intercepts = tables["estimates"].query("quantity == 'intercept'").groupby("expert")["value"]
    assert (intercepts.max() - intercepts.min()).max() < np.ptp(intercepts.mean()) / 2
    assert (tables["parameters"].query("part == 'gate' and expert == 2")["value"] == 0).all()


@pytest.mark.parametrize("is_curve", [True, False])
def test_a_surveys_subgroups_lose_to_a_curve_only_if_they_are_one(is_curve):
    rng = np.random.default_rng(0)
    intake, group = rng.lognormal(size=400), rng.integers(2, size=400)
    mean = 5 * np.log(intake) if is_curve else rng.choice([-3, 3], 400) * (1 + intake)
    rows = pd.DataFrame({"response": rng.normal(mean + group), "fat (g)": intake, "sex": group})
    spec = SPEC | {"covariates": [{"name": "fat (g)"}, {"name": "sex", "levels": [{}, {}]}]}
    best = survey_alternatives(CONFIG | {"methods": ["normal"]}, spec, rows).iloc[0]
    assert (best["experts"], best["mixture_experts"], best["wins"]) == (1, 2, is_curve)
    assert (best["criterion"] < best["mixture_criterion"]) == is_curve
    assert survey_alternatives(CONFIG, spec | {"reported_experts": 1}, rows).empty


def test_cross_validation_with_one_normal_expert_is_least_squares(rows):
    spec = SPEC | {"reported_experts": 1}
    scores = cross_validate(CONFIG | {"methods": ["normal"]}, spec, rows)
    X, y = np.column_stack([np.ones(len(rows)), rows[["age", "energy"]]]), rows["response"].values
    folds = survey_folds(CONFIG, spec, len(rows))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(rows)))
    for (training, test), score in zip(folds, scores.itertuples(), strict=True):
        predicted = X[test] @ np.linalg.lstsq(X[training], y[training])[0]
        errors = (y[test] - predicted) / y[training].std(ddof=1)
        assert (score.rmse, score.mae) == pytest.approx(
            (np.sqrt(np.mean(errors**2)), np.abs(errors).mean())
        )
