"""Each rule explains a value that it gives, and fails on an invented one that it does not."""

from types import SimpleNamespace

import pandas as pd
import pytest

from spmoe.report.audit import simulation_causes as simulated
from spmoe.report.audit.agreement import compare_with_paper
from spmoe.report.audit.causes import UNEXPLAINED, Observation, Trial, judge
from spmoe.report.audit.findings import audit_cells
from spmoe.report.audit.procedure import agreement_table, variants_table
from spmoe.report.audit.questions import questions
from spmoe.report.audit.real_causes import LABEL_SWITCHING, UNFITTED_T, real_data_trials
from spmoe.report.audit.sources import Sources
from spmoe.report.audit.stored_run import StoredRun, paper_values
from spmoe.report.estimates import Estimates
from spmoe.study.config.loading import load_config
from spmoe.study.real_data.tone import tone_data_sets
from spmoe.study.tidy import write_tables
from tests.report.invented_runs import altered_paper, invented_run, paper_as_estimates
from tests.report.test_audit_verdicts import one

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
        invented = cell._replace(paper=trial.value + gap * cell.tolerance, ours=1e6)
        return judge(invented, [trial], Observation()).cause

    return [found(gap) for gap in (-1.1, -0.9, 0.9, 1.1)] == [
        UNEXPLAINED,
        cause,
        cause,
        UNEXPLAINED,
    ]


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    """Plain EM gives the best fits, and neither ever selects one expert."""
    return invented_run(tmp_path_factory.mktemp("plain"), ["VI"])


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
        (T_IN_VI | {"quantity": "mae"}, simulated.ONE_EXPERT, 0.115 * 33 + 0.885 * 4.5),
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
    trials = list(simulated.simulation_trials(cell, Sources(run), cells.query("experts != ''")))
    assert {t.cause: t.value for t in trials}[cause] == pytest.approx(expected, rel=0.05)
    assert lands_only_near(cell, trials, cause)


def test_scores_follow_from_the_rate_of_one_expert_which_stays_unexplained(plain_run):
    cells = audit_cells(plain_run)
    frequency, rmse = one(cells, experts="1", **T_IN_VI), one(cells, quantity="rmse", **T_IN_VI)
    assert frequency.cause == UNEXPLAINED and "K = 1 in 11.5%" in frequency.observation
    assert rmse.cause == simulated.ONE_EXPERT

    fewer = altered_paper("table == '2' and method == 't' and experts == '1'", -10)
    trials = simulated.simulation_trials(
        rmse, Sources(plain_run, paper=fewer), cells.query("experts != ''")
    )
    assert judge(rmse, trials, Observation()).cause == UNEXPLAINED


def test_plain_em_is_credited_with_one_experts_scores_only_if_it_selects_one(run, tmp_path):
    assert one(audit_cells(run), quantity="ari", **T_IN_VI).cause == simulated.PLAIN_EM
    poor_fits = invented_run(tmp_path, ["VI"], plain_change=lambda row: {"ari": 0.8757})
    ari = one(audit_cells(poor_fits), quantity="ari", **T_IN_VI)
    assert ari.cause == simulated.ONE_EXPERT and "selects K = 1 in 0.0%" in ari.tried


def test_a_simulated_cause_must_land_on_fresh_data_sets_too(plain_run):
    def cause(fresh_rmse):
        # Half of the larger run's data sets are this run's.
        pooled = plain_run.estimates.assign(value=(plain_run.estimates["value"] + fresh_rmse) / 2)
        precise = SimpleNamespace(replications=200, estimates=Estimates(pooled), plain_em=None)
        return one(audit_cells(plain_run, precise), quantity="rmse", **T_IN_VI).cause

    assert [cause(15), cause(20)] == [simulated.ONE_EXPERT, UNEXPLAINED]


def test_plain_em_must_not_fit_table_1s_spread_at_the_cost_of_its_mean(tmp_path):
    def with_the_printed_spread(row):
        return {"error": 9 + 1.36 * (-1) ** row["replication"]}

    cells = audit_cells(invented_run(tmp_path, ["VI"], plain_change=with_the_printed_spread))
    spread = one(cells, data="VI", n="200", method="t", quantity="sd_error")
    assert spread.cause == UNEXPLAINED and "but its mean of 9" in spread.tried


def test_a_cause_must_cover_half_of_the_difference():
    cell = SimpleNamespace(ours=0, paper=10, tolerance=8)
    found = [judge(cell, [Trial("x", value, "")], Observation()).cause for value in (4, 6)]
    assert found == [UNEXPLAINED, "x"]


def test_the_count_moves_with_plain_ems_constants(tmp_path):
    def three_experts(row):
        return {"bic": 0} if row["experts"] == 3 and row["replication"] <= 30 else {}

    run = invented_run(tmp_path, ["VI"], plain_change=three_experts)
    baseline, changed = variants_table(run, {"least_share": 0.05}).rows
    assert [cell.text for cell in changed] == ["Least share", "0.05 → 0.1", "0", "0", "0"]
    assert baseline[-1].text == "2"  # the frequencies of K = 2 and 3 by BIC


def test_every_cause_lands_and_every_open_difference_has_a_question(run):
    cells = audit_cells(run)
    differs, explained = cells["cause"] == UNEXPLAINED, cells["cause_value"].notna()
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
    bounded = fits.query("method == 'npmle'").assign(min_scale=0.1, second_min_scale=None)
    bounded["icl"] += bound_gap * (bounded["data"] == "tone_outliers")
    worse = bounded.assign(min_scale=0.01, bic=bounded["bic"] - 50)
    bounded = pd.concat([worse, bounded, bounded.assign(second_min_scale=0.05)])
    sets = tone_data_sets(load_config()["tone"]["outliers"])
    tables = {"optima": ends, "plain_em": ends, "scale_bounds": bounded}
    tables["fits"] = fits.assign(reported=False)
    tables["clusters"] = pd.concat(sets[d].assign(data=d, method="t", experts=1) for d in sets)
    write_tables(tables, folder / "tone")
    estimates = paper_as_estimates()
    swapped = estimates["expert"].where(estimates["experts"] != 2, 3 - estimates["expert"])
    write_tables({"estimates": estimates.assign(expert=swapped)}, folder)
    return StoredRun(folder)


BIC = {"table": "4", "data": "tone", "method": "npmle", "experts": "2", "quantity": "bic"}
SLOPE = {"table": "5", "data": "tone", "method": "t", "expert": "1", "quantity": "stretchratio"}
# In R: r <- resid(lm(tuned ~ stretchratio, tonedata)); s <- sqrt(mean(r^2))
# -2 * sum(dt(r / s, 10, log = TRUE) - log(s)) + 4 * log(150)
R_UNFITTED_BIC = -6.149281
TONE_RULES = [
    (BIC, simulated.PLAIN_EM, -345.83),
    (SLOPE, "a lower local optimum", 0.5),
    (BIC, "one fixed bound on scales", -345.83),
    (BIC, "a fixed bound for each expert", -345.83),
    ({"table": "text", "method": "normal"}, LABEL_SWITCHING, 75),
    (SLOPE, "numbering the experts otherwise", 0.025),
]


@pytest.mark.parametrize(("key", "cause", "expected"), TONE_RULES)
def test_a_tone_rule_fails_beyond_the_tolerance_on_either_side(tmp_path, key, cause, expected):
    cell = one(compare_with_paper(paper_as_estimates()), **key)
    trials = list(real_data_trials(cell, Sources(tone_run(tmp_path))))
    assert {t.cause: t.value for t in trials}[cause] == pytest.approx(expected)
    assert lands_only_near(cell, trials, cause)


@pytest.mark.parametrize(("key", "cause", "expected"), TONE_RULES[:-1])
def test_a_tone_fit_must_also_have_the_other_printed_criteria(tmp_path, key, cause, expected):
    cell = one(compare_with_paper(paper_as_estimates()), **key)
    trials = real_data_trials(cell, Sources(tone_run(tmp_path, icl_gap=2, bound_gap=2)))
    found = judge(
        cell._replace(paper=expected), (t for t in trials if t.cause == cause), Observation()
    )
    assert found.cause == UNEXPLAINED and ", but " in found.tried


@pytest.mark.parametrize(("change", "cause"), [(0, UNFITTED_T), (2, UNEXPLAINED)])
def test_an_unfitted_t_must_give_both_data_sets_criteria(tmp_path, change, cause):
    cell = one(compare_with_paper(paper_as_estimates()), **BIC | {"method": "t", "experts": "1"})
    paper = altered_paper("data == 'tone_outliers' and table == '4'", change)
    trial = next(real_data_trials(cell, Sources(tone_run(tmp_path), paper=paper)))
    assert trial.value == pytest.approx(R_UNFITTED_BIC, abs=1e-5)
    assert judge(cell._replace(ours=-141), [trial], Observation()).cause == cause


def test_fresh_data_sets_can_fail_one_frequency_and_confirm_the_others(plain_run):
    fresh = paper_as_estimates().query("quantity == 'selected_percent'").assign(replications=600)
    fresh.loc[fresh["experts"] == 1, "value"] = 50.0
    table = agreement_table(plain_run, Estimates(fresh))
    last = {row[0].text: row[-1].text for row in table.rows}
    assert [last[f"Table 2, frequency of K = {k}"] for k in (1, 2, 3)] == ["0/12", "12/12", "12/12"]
