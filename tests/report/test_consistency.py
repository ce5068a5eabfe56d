"""The checks that need no data, on the paper's numbers and on altered ones."""

import pytest

from spmoe.report.audit import key_findings
from spmoe.report.audit.agreement import compare_with_paper
from spmoe.report.audit.consistency import (
    REQUIREMENTS,
    TONE,
    consistency,
    explained_by_one_expert,
    implied_log_likelihood,
)
from tests.report.invented_runs import PAPER, altered_paper, paper_as_estimates


def failures(paper):
    return set(consistency(paper).query("verdict == 'fails'").set_index(["check", "subject"]).index)


PRINTED_FAILURES = {
    ("t contains Normal", "KNHANES, K = 1"): ("table == '6' and method == 't'", -60),
    ("outliers and the likelihood", "tone data, Normal, K = 3"): ("data == 'tone'", -80),
    ("matched labels", "tone data, Normal"): ("table == 'text'", -10),
}


def test_every_check_is_run_and_three_comparisons_fail():
    assert set(consistency(PAPER)["check"]) == set(REQUIREMENTS)
    assert failures(PAPER) == set(PRINTED_FAILURES)


@pytest.mark.parametrize("failure", PRINTED_FAILURES)
def test_a_failed_check_passes_on_altered_numbers(failure):
    assert failure not in failures(altered_paper(*PRINTED_FAILURES[failure]))


@pytest.mark.parametrize(
    ("check", "condition", "change"),
    [
        ("more experts", "table == '4' and experts == '3'", 100),
        ("ICL and BIC", "quantity == 'icl'", -1),
        ("ICL and BIC", "quantity == 'icl' and experts == '2'", 200),
        ("proportions", "quantity == 'proportion'", 0.002),
        ("frequencies", "table == '2' and experts == '3'", 0.5),
        ("ARI and K = 1", "quantity == 'ari'", 0.02),
        ("RMSE and MAE", "quantity == 'mae'", 11),
        ("mean and SD", "quantity == 'sd_error'", 10),
    ],
)
def test_a_passed_check_fails_on_altered_numbers(check, condition, change):
    assert check in {name for name, _ in failures(altered_paper(condition, change))}


def test_the_implied_log_likelihood_is_that_of_least_squares():
    # In R: logLik(lm(tuned ~ stretchratio, tonedata))
    assert implied_log_likelihood(PAPER, TONE, "normal", 1) == pytest.approx(9.382138, abs=0.005)


def test_the_finding_on_prediction_needs_table_3_to_follow_the_rate():
    cells = compare_with_paper(paper_as_estimates()).assign(cause="")
    assert explained_by_one_expert(PAPER).loc["all"].min() > 0.98
    assert "never select it" not in key_findings.prediction(cells, PAPER).text
    unrelated = altered_paper("table == '3' and method == 'npmle'", 2)
    assert key_findings.prediction(cells, unrelated) is None
