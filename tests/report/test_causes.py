"""Each rule explains a value that it gives, and fails on an invented one that it does not."""

import pandas as pd
import pytest

from spmoe.report.audit import simulation_causes as simulated
from spmoe.report.audit.agreement import compare_with_paper
from spmoe.report.audit.causes import UNEXPLAINED, Observation, Trial, judge
from spmoe.report.audit.findings import audit_cells
from spmoe.report.audit.procedure import agreement_table
from spmoe.report.audit.questions import questions
from spmoe.report.audit.real_causes import real_data_trials
from spmoe.report.audit.stored_run import StoredRun, paper_values
from spmoe.report.estimates import Estimates
from spmoe.study.config.loading import load_config
from spmoe.study.tidy import write_tables
from tests.report.invented_runs import invented_run, paper_as_estimates
from tests.report.test_audit_verdicts import one

PAPER = Estimates(paper_values())
T_IN_VI = {"data": "VI", "method": "t", "criterion": "bic"}


def one_expert_in(share):
    """Plain EM discards the larger t fits in this share of the replications."""

    def change(row):
        lost = row["method"] == "t" and row["experts"] > 1 and row["replication"] <= 100 * share
        return {"status": "failed"} if lost else {}

    return change


def lands_only_near(cell, trials, cause):
    (trial,) = (trial for trial in trials if trial.cause == cause)

    def found(gap):
        invented = cell._replace(paper=trial.value + gap * cell.tolerance)
        return judge(invented, [trial], Observation()).cause

    return [found(gap) for gap in (-1.1, -0.9, 0.9, 1.1)] == [
        UNEXPLAINED,
        cause,
        cause,
        UNEXPLAINED,
    ]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def steep_gates(row):
        return {"gate_separated": True, "error": 30} if row["replication"] <= 3 else {}

    return invented_run(tmp_path_factory.mktemp("run"), ["VI"], steep_gates, one_expert_in(0.12))


@pytest.mark.parametrize(
    ("key", "cause", "expected"),
    [
        (T_IN_VI | {"experts": "1"}, simulated.PLAIN_EM, 12),
        (T_IN_VI | {"quantity": "ami"}, simulated.LARGER_ENTROPY, 0.95),
        (T_IN_VI | {"quantity": "rmse"}, simulated.PAPER_RATES, 0.115 * 42 + 0.885 * 15),
        (
            {"data": "VI", "n": "200", "method": "t", "quantity": "mean_error"},
            "leaving out separated gates",
            1,
        ),
    ],
)
def test_a_simulation_rule_fails_beyond_the_tolerance_on_either_side(run, key, cause, expected):
    cells = audit_cells(run)
    cell = one(cells, **key)
    trials = list(simulated.simulation_trials(cell, run, PAPER, cells.query("experts != ''")))
    assert {t.cause: t.value for t in trials}[cause] == pytest.approx(expected, rel=0.05)
    assert lands_only_near(cell, trials, cause)


def test_a_value_that_follows_from_unexplained_frequencies_is_unexplained(tmp_path):
    cells = audit_cells(invented_run(tmp_path, ["VI"]))
    frequency, ari = one(cells, experts="1", **T_IN_VI), one(cells, quantity="ari", **T_IN_VI)
    assert frequency.cause == ari.cause == UNEXPLAINED
    assert "K = 1 in 11.5%" in frequency.observation
    assert "those rates are themselves unexplained" in ari.tried


def test_the_chain_names_what_explains_the_frequencies(tmp_path):
    def poor_scores(row):
        return one_expert_in(0.12)(row) | {"ari": 0.1}

    cells = audit_cells(invented_run(tmp_path, ["VI"], plain_change=poor_scores))
    ari = one(cells, quantity="ari", **T_IN_VI)
    assert ari.cause == simulated.PAPER_RATES and simulated.PLAIN_EM in ari.evidence


def test_every_cause_lands_and_every_difference_has_a_question(run):
    cells = audit_cells(run)
    differs, explained = cells["verdict"] == "differs", cells["cause_value"].notna()
    assert explained.equals(~cells["cause"].isin(["", UNEXPLAINED])) and explained.any()
    assert ((cells["cause_value"] - cells["paper"]).abs() <= cells["tolerance"])[explained].all()
    asked = pd.concat(question.cells for question in questions(cells))
    assert asked.index.is_unique and set(cells.index[differs]) <= set(asked.index)


def test_a_trial_that_lands_does_not_count_while_a_condition_is_unmet(run):
    cell = one(audit_cells(run), quantity="ari", **T_IN_VI)
    assert judge(cell, [Trial("luck", cell.paper, "", "no")], Observation()).cause == UNEXPLAINED


def tone_run(folder, icl_gap=0.0, bound_gap=0.0):
    """A run whose side fits have the printed criteria, less these gaps."""
    printed = paper_values().query("table == '4'").astype({"experts": int})
    fits = printed.pivot(index=["data", "method", "experts"], columns="quantity", values="value")
    fits = fits.reset_index().assign(log_likelihood=0, kept=False, discarded=False)
    fits["proportions"] = [" ".join(["0.3"] * k) for k in fits["experts"]]
    fits["expert_coefficients"] = [";".join(["1.5 0.5"] * k) for k in fits["experts"]]
    reported = load_config()["tone"]["reported_experts"]
    is_reported = fits["experts"] == [
        reported[d][m] for d, m in zip(fits["data"], fits["method"], strict=True)
    ]
    labels = fits["data"].map({"tone": "1 1 1 2", "tone_outliers": "2 2 1 1 1"}).where(is_reported)
    ends = fits.assign(icl=fits["icl"] + icl_gap, clusters=labels)
    bounded = fits.query("method == 'npmle'").assign(min_scale=0.1)
    bounded["bic"] += bound_gap * (bounded["experts"] == 3)
    write_tables({"optima": ends, "plain_em": ends, "scale_bounds": bounded}, folder / "tone")
    estimates = paper_as_estimates()
    swapped = estimates["expert"].where(estimates["experts"] != 2, 3 - estimates["expert"])
    write_tables({"estimates": estimates.assign(expert=swapped)}, folder)
    return StoredRun(folder)


BIC = {"table": "4", "data": "tone", "method": "npmle", "experts": "2", "quantity": "bic"}
SLOPE = {"table": "5", "data": "tone", "method": "t", "expert": "1", "quantity": "stretchratio"}
TONE_RULES = [
    (BIC, simulated.PLAIN_EM, -345.83),
    (SLOPE, "a lower local optimum", 0.5),
    (BIC, "one fixed bound on scales", -345.83),
    (
        {"table": "text", "method": "normal"},
        f"{simulated.PLAIN_EM}, with clusters compared unmatched",
        75,
    ),
    (SLOPE, "numbering the experts otherwise", 0.025),
]


@pytest.mark.parametrize(("key", "cause", "expected"), TONE_RULES)
def test_a_tone_rule_fails_beyond_the_tolerance_on_either_side(tmp_path, key, cause, expected):
    cell = one(compare_with_paper(paper_as_estimates()), **key)
    trials = list(real_data_trials(cell, tone_run(tmp_path), PAPER))
    assert {t.cause: t.value for t in trials}[cause] == pytest.approx(expected)
    assert lands_only_near(cell, trials, cause)


@pytest.mark.parametrize(("key", "cause", "expected"), TONE_RULES[:-1])
def test_a_tone_fit_must_also_have_the_other_printed_criteria(tmp_path, key, cause, expected):
    cell = one(compare_with_paper(paper_as_estimates()), **key)
    trials = real_data_trials(cell, tone_run(tmp_path, icl_gap=2, bound_gap=2), PAPER)
    found = judge(
        cell._replace(paper=expected), (t for t in trials if t.cause == cause), Observation()
    )
    assert found.cause == UNEXPLAINED and ", but " in found.tried


def test_fresh_data_sets_can_fail_one_frequency_and_confirm_the_others(tmp_path):
    fresh = paper_as_estimates().query("quantity == 'selected_percent'").assign(replications=600)
    fresh.loc[fresh["experts"] == 1, "value"] = 50.0
    table = agreement_table(invented_run(tmp_path, ["VI"]), fresh)
    last = {row[0].text: row[-1].text for row in table.rows}
    assert [last[f"Table 2, frequency of K = {k}"] for k in (1, 2, 3)] == ["0/12", "12/12", "12/12"]
