import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spmoe.report.audit import checks, sentences
from spmoe.report.audit.agreement import compare_with_paper, expected_by_chance
from spmoe.report.audit.consistency import implied_r_squared
from spmoe.report.audit.simulation_claims import beats_t, simulation_claims, worse_when_small
from spmoe.report.audit.simulations import Simulations
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.audit.subgroups import subgroups_answer
from spmoe.report.audit.table_claims import Gaps, table_claims
from spmoe.report.estimates import Estimates
from spmoe.study.config.loading import load_config
from tests.report.invented_runs import invented_run, paper_as_estimates, write_simulations

MARGINS = load_config()["margins"]


def one(cells, **key):
    (row,) = cells[(cells[list(key)] == pd.Series(key)).all(axis=1)].itertuples()
    return row


def test_the_paper_agrees_with_itself_in_all_528_values():
    cells = compare_with_paper(paper_as_estimates())
    assert cells["verdict"].tolist() == ["agrees"] * 528
    assert expected_by_chance(cells) == pytest.approx(324 * 2 * stats.norm.sf(3))


@pytest.mark.parametrize(("distance", "verdict"), [(2, "agrees"), (10, "differs")])
def test_moving_a_value_by_standard_errors(distance, verdict):
    estimates = paper_as_estimates()[:324].copy()
    unmoved = compare_with_paper(estimates)[:324]
    error = np.hypot(unmoved["mcse"], unmoved["paper_mcse"])
    estimates["value"] += distance * np.where(estimates["value"] > 50, -error, error)
    assert compare_with_paper(estimates)["verdict"][:324].tolist() == [verdict] * 324


def test_a_means_tolerance_counts_both_studies_and_the_rounding():
    cells = compare_with_paper(paper_as_estimates())
    cell = one(cells, data="IV", n="200", method="t", quantity="mean_error")
    assert cell.tolerance == pytest.approx(3 * math.sqrt(0.05**2 + 4.02**2 / 200) + 0.0005)


@pytest.mark.parametrize("misses", [0, 1, 9, 10, 30])
def test_a_printed_100_percent_is_judged_as_by_fishers_test(misses):
    estimates = paper_as_estimates().query("value == 100").assign(value=100 - misses / 2, mcse=0.0)
    verdicts = compare_with_paper(estimates).query("paper == 100")["verdict"]
    differs = stats.fisher_exact([[200, 0], [200 - misses, misses]]).pvalue < 2 * stats.norm.sf(3)
    assert set(verdicts) == {"differs" if differs else "agrees"}


def test_the_papers_one_expert_selections_widen_its_error():
    cells = compare_with_paper(paper_as_estimates(), {("VI", "rmse"): 42})
    cell = one(cells, data="VI", method="t", criterion="bic", quantity="rmse")
    scores = np.repeat([42, 18.3474], [23, 177])
    assert cell.paper_mcse == pytest.approx(math.hypot(0.05, stats.sem(scores, ddof=0)))


@pytest.mark.parametrize(("ours", "strength"), [(18.2, "firm"), (17.5, "conditional"), (15.3, "")])
def test_an_agreement_that_needs_the_papers_one_expert_selections_is_conditional(ours, strength):
    # The paper prints 18.35. Three errors are 0.21 without those selections, and 1.7 with them.
    cells = compare_with_paper(paper_as_estimates().assign(value=ours), {("VI", "rmse"): 42})
    assert one(cells, data="VI", method="t", criterion="bic", quantity="rmse").strength == strength


@pytest.mark.parametrize(
    ("sd", "rate", "verdicts"),
    [
        (0.8, 3, ["supported"] * 2),
        (1.2, -3, ["contradicted"] * 2),
        (1.0, 0, ["no practical difference", "inconclusive"]),
    ],
)
def test_the_claims_of_stability_follow_the_tables_values(sd, rate, verdicts):
    frame = paper_as_estimates().query("table in ['1', '2']")
    rivals = frame["quantity"].map({"sd_error": 1, "selected_percent": 95, "ari": 0.95})
    npmle = frame["quantity"].map(
        {"sd_error": sd, "selected_percent": 95 + rate, "ari": 0.95 + rate / 100}
    )
    frame = frame.assign(
        value=npmle.where(frame["method"] == "npmle", rivals), mcse=0.001, replications=5000
    )
    assert [claim.verdict for claim in table_claims(Estimates(frame), MARGINS)] == verdicts


def test_a_gap_between_frequencies_has_agresti_and_caffos_error():
    place = {"table": 2, "n": 200, "experts": 2, "criterion": "bic", "quantity": "selected_percent"}
    gap = Gaps(Estimates(paper_as_estimates())).of("t", ["II"], place, 1)  # 200 against 198
    shares = np.array([201, 199]) / 202
    error = 100 * math.sqrt((shares * (1 - shares) / 202).sum())
    assert (gap.low, gap.high) == pytest.approx(stats.t.interval(0.95, 199, 1, error))


@pytest.mark.parametrize(
    ("changes", "synthetic", "opening"),
    [
        ({}, False, "They may be."),
        ({}, True, "On synthetic rows this proves nothing"),
        ({"wins": False}, False, "Not one of those"),
        ({"mixture_criterion": np.nan}, False, "There is no answer"),
    ],
)
def test_the_answer_on_a_surveys_subgroups(changes, synthetic, opening):
    mixture = {"mixture_experts": 2, "mixture_errors": "t", "mixture_criterion": 120}
    table = pd.DataFrame([{"criterion": 100, "penalty": 5, "wins": True} | mixture | changes])
    assert subgroups_answer(table, synthetic).startswith(opening)
    assert subgroups_answer(table[:0], synthetic).startswith("There is no answer")


def test_real_data_tolerances():
    estimates = paper_as_estimates()
    cells = compare_with_paper(estimates.assign(value=estimates["value"] + 0.5))
    verdicts = cells.groupby("table")["verdict"].agg(set)
    assert verdicts["4"] == verdicts["6"] == {"agrees"}
    assert verdicts["5"] == verdicts["7"] == {"differs"}


def test_an_agreement_is_weak_when_its_tolerance_is_wide_for_the_value():
    cells = compare_with_paper(paper_as_estimates())
    means = {"n": "200", "method": "t", "quantity": "mean_error"}
    # Three standard errors are 0.87 beside 1.310 in Case IV, and 0.32 beside 1.083 in Case V.
    assert (
        one(cells, data="IV", **means).strength == one(cells, data="V", **means).strength == "weak"
    )
    tight = compare_with_paper(paper_as_estimates().assign(mcse=0.001))
    assert one(tight, data="II", **means).strength == "firm"  # 0.13 beside 0.784
    one_expert = {"method": "normal", "criterion": "bic", "experts": "1"}
    assert one(cells, data="I", **one_expert).strength == "weak"  # 4.5%
    assert one(cells, data="V", **one_expert).strength == "firm"  # 0%
    assert set(cells.query("table in ['4', '5', '6', '7']")["strength"]) == {"firm"}
    far = paper_as_estimates().assign(value=-1000.0).query("table == '4'")
    assert set(compare_with_paper(far)["strength"]) == {""}


def test_what_cannot_be_compared_is_not_run():
    estimates = paper_as_estimates().replace({"knhanes": "knhanes_synthetic"})
    estimates = estimates[estimates["data"] != "I"].copy()
    estimates.loc[estimates["data"] == "II", "value"] = np.nan
    estimates.loc[estimates["data"] == "III", "mcse"] = np.nan
    cells = compare_with_paper(estimates).query("quantity != 'selected_percent'")
    assert set(cells.loc[cells["verdict"] == "not run", "data"]) == {"I", "II", "III", "knhanes"}
    assert cells["why_not_run"].nunique() == 5


def test_intervals_match_scipy():
    events = pd.Series([True] * 17 + [False] * 3)
    measure, exact = checks.percent_true(events, 5), stats.binomtest(17, 20).proportion_ci(0.99)
    assert [measure.wide_low / 100, measure.wide_high / 100] == pytest.approx(list(exact))

    values = pd.Series(np.random.default_rng(0).normal(4, size=30))
    measure = checks.percent_change(values, pd.Series(4.0, index=values.index), 1)
    exact = stats.ttest_1samp(25 * (values - 4), 0).confidence_interval()
    assert [measure.low, measure.high] == pytest.approx([exact.low, exact.high])


def test_only_the_widened_interval_can_contradict():
    measure = checks.Measure(3, low=1, high=5, wide_low=-1, wide_high=7)
    found = [checks.below("", measure, limit).verdict for limit in (-2, 0, 6)]
    assert found == ["contradicted", "inconclusive", "supported"]


def test_paired_intervals_cover_the_truth():
    rng = np.random.default_rng(1)
    covered = np.zeros(2)
    for _ in range(400):
        baseline = pd.Series(rng.lognormal(size=200))
        change = checks.percent_change(baseline * rng.normal(1.02, 0.05, 200), baseline[5:], 1)
        draws = pd.Series(rng.random(200))
        gap = checks.frequency_difference(draws < 0.3, draws.between(0.1, 0.3), 1)
        covered += [change.low < 2 < change.high, gap.low < 10 < gap.high]
    assert covered / 400 == pytest.approx(0.95, abs=0.035)


def test_implied_r_squared_inverts_a_least_squares_bic():
    rng = np.random.default_rng(2)
    x = rng.normal(size=80)
    y = stats.zscore(x + rng.normal(size=80), ddof=1)
    line = stats.linregress(x, y)
    residuals = y - line.intercept - line.slope * x
    bic = -2 * stats.norm.logpdf(residuals, scale=residuals.std()).sum() + 3 * math.log(80)
    assert implied_r_squared(bic, 80, 3) == pytest.approx(line.rvalue**2)


def verdicts(run):
    return {claim.name: claim.verdict for claim in simulation_claims(run.simulations, MARGINS)}


def test_claims_when_the_methods_are_alike(tmp_path):
    found = verdicts(invented_run(tmp_path, ["I", "VI"]))
    assert found["little_lost"] == found["error_falls"] == "supported"
    assert found["t_breaks_down"] == "contradicted"
    assert found["nearly_best"] == "inconclusive"  # It holds here, but four cases are missing.


def test_claims_when_t_breaks_down_and_npmle_is_worse(tmp_path):
    def change(row):
        if row["method"] == "t" and row["experts"] == 1 and row["replication"] <= 40:
            return {"bic": 0}
        return {"error": 1.2 * row["error"]} if row["method"] == "npmle" else {}

    found = verdicts(invented_run(tmp_path, ["VI"], change))
    assert found["t_breaks_down"] == "supported"
    assert found["beats_t"] == found["normal_suffers"] == "contradicted"
    assert found["little_lost"] == "not run"


@pytest.mark.parametrize(
    ("n", "verdict"), [(200, "supported"), (400, "contradicted"), (None, "no practical difference")]
)
def test_normals_loss_at_the_smaller_sample_size(n, verdict):
    rows = pd.DataFrame(
        {"case": case, "n": size, "replication": r, "method": method, "experts": 2, "status": "ok"}
        | {"error": 1 + r / 100 + (method == "normal") * (0.2 + 0.1 * (size == n) + 0.01 * (r % 2))}
        for case in ("II", "VI")
        for size in (200, 400)
        for method in ("normal", "npmle")
        for r in range(20)
    )
    assert worse_when_small(Simulations(rows, cases=["II", "VI"]), MARGINS).verdict == verdict


def test_stored_measures_are_judged_with_their_margin_and_direction():
    def change(centre):
        return checks.Measure(centre, *[centre - 0.2, centre + 0.2] * 2, "% change")

    stored = {"a": change(-3), "b": change(-1), "c": change(0)}
    claim = beats_t(Simulations(pd.DataFrame()), MARGINS, stored)
    assert claim.verdict == "partly supported"
    assert "lower in 2, higher in 0 and unclear in 1" in claim.evidence
    assert "6 of these 8" in claim.evidence
    assert claim.checks[0].required == "below 0, not wholly within ±2.0%"


def test_a_small_difference_has_no_practical_size_on_either_side_of_zero():
    def verdict(low, high):
        return checks.below("", checks.Measure(0, low, high, low, high), 0, practical=2).verdict

    assert verdict(-1.9, -0.1) == verdict(0.1, 1.9) == verdict(-1, 1) == "no practical difference"
    assert [verdict(-3, -1), verdict(-3, 1), verdict(1, 3)] == [
        *("supported", "inconclusive", "contradicted")
    ]


@pytest.mark.parametrize(
    ("outcomes", "verdict"),
    [
        ([checks.SUPPORTED, checks.NEGLIGIBLE], checks.PARTLY),
        ([checks.NEGLIGIBLE, checks.NEGLIGIBLE], checks.NEGLIGIBLE),
        ([checks.NEGLIGIBLE, checks.INCONCLUSIVE], checks.INCONCLUSIVE),
        ([checks.INCONCLUSIVE, checks.CONTRADICTED], checks.CONTRADICTED),
    ],
)
def test_a_claims_verdict_follows_from_its_comparisons(outcomes, verdict):
    comparisons = [checks.Check("", checks.Measure(), "", outcome) for outcome in outcomes]
    assert checks.Claim("", "", "", "", "", comparisons, "").verdict == verdict


@pytest.mark.parametrize(
    ("changes", "compared", "said"),
    [
        ({"cases": {"I": {"errors": [{"family": "laplace"}]}}}, {"IV"}, "I (other errors than"),
        ({"simulation": {"covariate_sd": 1}}, set(), "I and IV (simulation.covariate_sd is not"),
        (
            {"cases": {"IV": None, "New": {"errors": [{"family": "normal"}]}}},
            {"I"},
            "New (not in the",
        ),
    ],
)
def test_only_cases_of_the_papers_design_are_audited(tmp_path, changes, compared, said):
    cases = dict.fromkeys(["II", "III", "V", "VI"]) | changes.get("cases", {})
    write_simulations(tmp_path, load_config(**changes | {"cases": cases, "replications": 4}))
    run = StoredRun(tmp_path)
    cells = compare_with_paper(run.estimates)
    assert set(cells.loc[cells["verdict"] != "not run", "data"]) == compared
    assert set(run.simulations.rows["case"]) == compared
    assert said in sentences.left_out(run)
