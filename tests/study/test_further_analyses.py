"""The studies outside the default run: their measures, and their summaries at a tiny size."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spmoe.inference.summarizing import summarize
from spmoe.report.audit.stored_run import paper_values
from spmoe.report.further import extensions as extensions_report
from spmoe.report.further import sensitivity as sensitivity_report
from spmoe.report.further import theory as theory_report
from spmoe.report.further.extensions.firth import compare_gates
from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import merged
from spmoe.study.further import extensions, sensitivity, theory
from spmoe.study.further.extensions.error_shapes import known_density_lines
from spmoe.study.further.extensions.intervals import coefficient_coverage, in_true_order
from spmoe.study.further.replications import chosen_cases
from spmoe.study.models import fit_model
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training
from spmoe.study.simulation.metrics import match_experts
from spmoe.study.simulation.replication import fit_replication
from spmoe.study.tidy import write_tables

ODD_NAME = "<b>$\\a$_%"
NOT_A_NUMBER = re.compile(r"\b(nan|inf)\b", re.IGNORECASE)


@pytest.fixture(scope="module")
def config():
    cases = {"cases": ["I", "IV", ODD_NAME], "replications": 2}
    loaded = load_config(
        seed=1,
        replications=2,
        estimator={"n_init": 3},
        cases=dict.fromkeys(["II", "III", "IV", "V", "VI"])
        | {ODD_NAME: {"errors": [{"family": "laplace"}]}},
        tone={"n_init": 3},
        extensions=cases
        | {"n_bootstrap": 10, "new_rows": 200}
        | {"default_choice": {"replications": 1, "sample_size": 400}}
        | {"calibration": {"replications": 2, "cells": [[1, 4, 3], [1, 4, 6], [2, 4, 3]]}}
        | {"richer_terms": {"replications": 1, "interval_replications": 2, "sample_size": 150}}
        | {"random_effects": {"replications": 2, "people": 40}}
        | {"missing_covariates": {"replications": 1, "sample_size": 400, "imputations": 5}},
        sensitivity=cases,
        theory={"cases": [ODD_NAME], "sizes": [[200, 3], [3200, 3]]},
    )
    loaded["sensitivity"]["variants"] = {"Wide": {"min_scale_fraction": {"npmle": 3.0}}, "No": None}
    return loaded


def rendered(report, config, folder, **parts):
    write_tables(parts, folder / "rows")
    report.render(config, folder)
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert all((folder / figure["file"]).stat().st_size for figure in summary["figures"])
    text = (folder / "summary.md").read_text("utf-8")
    assert "<b>" not in text
    assert not NOT_A_NUMBER.search(" ".join([text, *summary["findings"]]))
    return summary


@pytest.mark.parametrize("text", ["up by nan%", "(+nan%)", "0.1 ± nan", "-inf to 3", "is NaN."])
def test_the_check_of_summaries_sees_a_missing_number(text):
    assert NOT_A_NUMBER.search(text)
    assert not NOT_A_NUMBER.search("The information is dominant.")


def test_dropped_cases_are_skipped_and_none_is_an_error(config):
    assert chosen_cases(config, "extensions") == ["I", ODD_NAME]
    with pytest.raises(ValueError, match=r"theory\.cases"):
        chosen_cases(merged(config, {"theory": {"cases": ["IV"]}}), "theory")


def test_coverage_is_that_of_the_printed_intervals_in_either_order_of_experts(config):
    lines, gate, orders = np.array([[0, -3, 3], [0, 3, -3]]), np.array([0, 1, 1]), set()
    for replication in range(1, 9):
        training = draw_training(config, SeedKey(1, "I", 400, replication)).rows
        model = fit_model(config, "normal", 2, 0, training)
        summary = summarize(model, training, level=0.5)
        swapped = model.coef[0, 0] > 0
        orders.add(tuple(match_experts(model, config["simulation"])))
        truth = np.append(lines[::-1], -gate) if swapped else np.append(lines, gate)
        frame = summary.frame.assign(truth=truth).eval("covered = lower <= truth <= upper")
        frame["width"] = frame["upper"] - frame["lower"]
        ordered = summarize(in_true_order(model, config["simulation"]), training, level=0.5)
        found = coefficient_coverage(ordered, config["simulation"])
        for part in ("expert", "gate"):
            rows = frame[(frame["term"] != "Intercept") & (frame["part"] == part)]
            assert found[f"{part}_slopes"] == pytest.approx(dict(rows[["covered", "width"]].mean()))
    assert len(orders) == 2


def test_gains_are_measured_against_the_papers_best_method():
    cell = {"case": "II", "n": 200, "method": "npmle", "replication": [1, 2, 3]}
    firth, study = (pd.DataFrame(cell | {"error": e}) for e in ([0.3, 0.4, 0.5], [0.6, 0.8, 1.0]))
    gain = compare_gates(firth, study).iloc[0]
    printed = paper_values().query("table == '1' and data == 'II' and n == '200'")
    best = printed.loc[printed["quantity"] == "mean_error", "value"].min()
    assert gain["change"] == pytest.approx(100 * (0.4 / best - 1))
    assert gain["paired"].estimate == pytest.approx(-50)


def test_extensions_use_the_main_studys_data_sets(config, tmp_path, monkeypatch):
    firth, coverage = extensions.firth(config, 1), extensions.coverage(config, 1)
    keys = firth[list(SeedKey._fields)].drop_duplicates().itertuples(index=False)
    study = pd.DataFrame(
        row for key in keys for row in fit_replication(config, SeedKey(*key), experts=[2])
    )
    np.testing.assert_allclose(firth["expert_error"], study["expert_error"], atol=0.03)
    assert (firth["log_likelihood"] < study["log_likelihood"]).mean() > 0.9
    assert 0.9 < coverage.loc[coverage["quantity"] == "prediction", "covered"].mean() < 0.98

    monkeypatch.setattr(extensions_report, "read_replications", lambda results: study)
    names = ("shapes", "censoring", "groups", "choices", "imputation")
    names += ("calibration_grid", "alternatives", "term_coverage", "trajectories")
    parts = {name: getattr(extensions, name)(config, 1) for name in names}
    summary = rendered(extensions_report, config, tmp_path, firth=firth, coverage=coverage, **parts)
    assert any("of 2 cells" in text for text in summary["findings"])  # The odd case is not printed.

    spike = parts["shapes"].query("case == 'Narrow spike'").groupby("method")["slope_error"].mean()
    assert max(spike["known"], spike["npmle"]) < spike["t"]
    censored = parts["censoring"].query("share == 0.4").groupby("known")["expert_error"].mean()
    grouped = parts["groups"].groupby("known")["ari"].mean()
    assert censored[True] < censored[False] / 5 and grouped[True] > 2 * grouped[False]
    skewed = parts["shapes"].query("case == 'Skewed'").groupby("method")["expert_error"].mean()
    assert skewed["skew-npmle"] < skewed["npmle"] / 2

    choices = parts["choices"]
    assert choices["experts"].equals(choices["true_experts"])
    assert choices["skewed"].equals(choices["case"] != "Normal")
    assert (choices["symmetric_experts"] > choices["true_experts"]).any()
    warned = parts["alternatives"].set_index("case")["warnings"].str.contains("simpler_model")
    assert warned["Two curves"] and not warned["Two lines"]
    grid = parts["calibration_grid"].query("true_experts == 1 and errors == 'Normal'")
    assert grid["squared_error"].sum() == pytest.approx(grid["least_squares_error"].sum(), rel=0.3)
    assert parts["trajectories"].query("true_experts == 1")["experts"].median() == 1
    missed = (parts["imputation"].set_index("method")["first_slope"] - 1.5).abs()
    assert missed["mixture"] < missed["regression"]


def test_with_known_labels_and_normal_errors_the_limit_is_least_squares(config):
    sample = draw_training(config, SeedKey(1, "I", 200, 1))
    truth = np.array(config["simulation"]["expert_coefficients"])
    lines = known_density_lines(sample, [config["cases"]["I"]["errors"]] * 2, truth)
    design = np.column_stack([np.ones(200), sample.X])
    for k, line in enumerate(lines):
        own = sample.labels == k
        np.testing.assert_allclose(line, np.linalg.lstsq(design[own], sample.y[own])[0], atol=1e-4)


def test_a_variant_changes_only_what_it_names(config, tmp_path):
    rows = sensitivity.variants(config, 1)
    assert list(rows["variant"].unique()) == [sensitivity.BASELINE, "Wide"]
    baseline, wide = (fits.reset_index() for _, fits in rows.groupby("variant", sort=False))
    main = pd.DataFrame(fit_replication(config, SeedKey(1, "I", 200, 1)))
    np.testing.assert_array_equal(baseline["bic"][: len(main)], main["bic"])
    true_size = baseline[baseline["experts"] == 2]
    lower = wide["log_likelihood"][true_size.index] < true_size["log_likelihood"]
    assert lower.equals(true_size["method"] == "npmle")

    tone = sensitivity.tone(config, 1)
    summary = rendered(sensitivity_report, config, tmp_path, variants=rows, tone=tone)
    verdicts = summary["tables"][0]
    assert len(verdicts["rows"]) == 2 + len(config["sensitivity"]["entropy_weights"])
    column = [cell["text"] for cell in verdicts["header"][0]].index("t breaks down")
    assert verdicts["rows"][0][column]["text"] == "not run"


def test_the_slope_and_its_error_match_least_squares():
    n = np.repeat([200, 800, 3200], 2000)
    error = n**-0.5 * np.random.default_rng(0).lognormal(size=len(n))
    slope, mcse, intercept = theory_report.fitted_line(pd.DataFrame({"n": n, "e": error}), "e")
    line = stats.linregress(np.log(n), np.log(error))
    assert (slope, intercept) == pytest.approx((line.slope, line.intercept))
    assert mcse == pytest.approx(line.stderr, rel=0.05)


def test_errors_fall_with_n_and_traces_never_do(config, tmp_path):
    parts = {name: getattr(theory, name)(config, 1) for name in ("rates", "densities", "traces")}
    small, large = parts["rates"].groupby("n")[["error", "density_error"]].mean().to_numpy()
    assert np.all(large < small)
    assert parts["traces"].groupby("replication")["log_likelihood"].diff().min() > -1e-8
    assert len(rendered(theory_report, config, tmp_path, **parts)["figures"]) == 3
