"""The conclusions of the paper's Section 5: the tone data and KNHANES."""

import math
from collections.abc import Sequence
from itertools import product

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.agreement import COEFFICIENT_TOLERANCE
from spmoe.report.audit.checks import (
    Check,
    Claim,
    above,
    below,
    equal,
    exactly,
    percent_change,
    tally,
)
from spmoe.report.audit.consistency import survey_r_squared, survey_rows_at
from spmoe.report.audit.simulation_claims import Margins
from spmoe.report.audit.stored_run import (
    PAPER_METHODS,
    PAPER_SURVEY,
    PAPER_SURVEY_ROWS,
    StoredRun,
    paper_values,
)
from spmoe.report.estimates import Estimates
from spmoe.report.labels import TONE_DATA, listing, method_label
from spmoe.report.tables import read_facts

# The claims about which K is selected for the tone data.
SELECTION_CLAIMS = ("tone_two_experts", "outliers_add_an_expert", "robust_models_keep_two")
_NORMAL_TONE_EXPERTS = {"tone": 2, "tone_outliers": 3}

_NO_FILE = "Needs the KNHANES file, which cannot be distributed."
_INTAKES = ("energy", "water", "protein", "fat", "sodium")


def real_data_claims(run: StoredRun, margins: Margins) -> list[Claim]:
    return [
        _two_tones(run.tone_fits),
        outliers_add_an_expert(run.tone_fits),
        _robust_models_keep_two(run.tone_fits),
        _npmle_unmoved(run, margins["nearly"]),
        _survey_size(run, margins["nearly"]),
        _survey_two_experts(run),
        _survey_profile(run),
        _survey_prediction(run),
    ]


def _selected(fits: pd.DataFrame, data: str, method: str, criterion: str) -> float:
    own = fits[(fits["data"] == data) & (fits["method"] == method) & fits[f"selected_{criterion}"]]
    return float(own["experts"].iloc[0]) if len(own) else math.nan


def _selections(
    fits: pd.DataFrame, targets: Sequence[tuple[str, str, str, int]]
) -> tuple[list[Check], str]:
    """Check each (name, data, method, K) under both criteria, and say what was selected."""
    checks, phrases = [], []
    for name, data, method, target in targets:
        bic, icl = (_selected(fits, data, method, criterion) for criterion in CRITERIA)
        checks += [equal(f"{name}, BIC", bic, target), equal(f"{name}, ICL", icl, target)]
        if not math.isnan(bic):
            chosen = f"{bic:g}" if bic == icl else f"{bic:g} by BIC, {icl:g} by ICL"
            phrases.append(f"{name}: K = {chosen}.")
    return checks, " ".join(phrases) or tally(checks, {})


def _two_tones(fits: pd.DataFrame) -> Claim:
    targets = [(method_label(method), "tone", method, 2) for method in PAPER_METHODS]
    return Claim(
        "tone_two_experts",
        "5.1",
        "every method selects two experts for the tone data",
        "Every method selects two experts for the original tone data.",
        "BIC and ICL select K = 2 for each method.",
        *_selections(fits, targets),
    )


def outliers_add_an_expert(fits: pd.DataFrame) -> Claim:
    targets = [(TONE_DATA[data], data, "normal", k) for data, k in _NORMAL_TONE_EXPERTS.items()]
    return Claim(
        "outliers_add_an_expert",
        "5.1",
        "outliers cause Normal's third tone expert",
        "Normal selects a third expert only with the outliers, which suggests that they cause it.",
        "Normal selects K = 2 without the outliers and K = 3 with them.",
        *_selections(fits, targets),
    )


def _robust_models_keep_two(fits: pd.DataFrame) -> Claim:
    targets = [(method_label(method), "tone_outliers", method, 2) for method in ("t", "npmle")]
    return Claim(
        "robust_models_keep_two",
        "5.1",
        "both t and NPMLE keep two tone experts despite the outliers",
        "With the outliers, t and NPMLE still select two experts.",
        "BIC and ICL select K = 2 for both.",
        *_selections(fits, targets),
    )


def _npmle_unmoved(run: StoredRun, margin: float) -> Claim:
    numbers = run.numbers
    shifts = []
    for expert, quantity in product((1, 2), ("intercept", "stretchratio")):
        before, after = (
            numbers.value(
                table=5, data=d, method="npmle", experts=2, expert=expert, quantity=quantity
            )
            for d in TONE_DATA
        )
        shifts.append(abs(after - before))
    changes = {
        method: numbers.value(
            table="text", data="tone_outliers", method=method, quantity="label_change_percent"
        )
        for method in PAPER_METHODS
    }
    shift = exactly(pd.Series(shifts).max(skipna=False))
    checks = [
        below("NPMLE, largest shift in a coefficient", shift, COEFFICIENT_TOLERANCE),
        below("NPMLE, labels changed", exactly(changes["npmle"], "%"), margin),
        below("t, labels changed", exactly(changes["t"], "%"), margin),
        above("Normal, labels changed", exactly(changes["normal"], "%"), margin),
    ]
    rates = listing(
        f"{v:.1f}% ({method_label(m)})" for m, v in changes.items() if not math.isnan(v)
    )
    evidence = f"Labels changed: {rates}." if rates else tally(checks, {})
    if not math.isnan(shift.estimate):
        evidence += f" NPMLE's coefficients move by at most {max(shift.estimate, 1e-4):.4f}."
    for change in run.read("tone/label_changes.csv").itertuples():
        if (change.method, change.choice) == ("normal", "bic"):
            rate = change.label_change_percent
            evidence += f" At the K that our BIC selects, Normal's rate is {rate:.1f}%."
    return Claim(
        "robust_fits_unmoved",
        "5.1",
        "outliers barely move the t and NPMLE tone fits",
        "The outliers upset the Normal clustering, but barely move t's or NPMLE's.",
        f"At the paper's K, over {margin:g}% of matched labels change for Normal and under "
        f"{margin:g}% for t and NPMLE, and NPMLE's coefficients move by less than "
        f"{COEFFICIENT_TOLERANCE:g}.",
        checks,
        evidence,
    )


def _survey_size(run: StoredRun, margin: float) -> Claim:
    checks, evidence = [], _NO_FILE
    if run.has_real_survey:
        paper, facts = Estimates(paper_values()), read_facts(run.results / PAPER_SURVEY)
        needed, found = survey_r_squared(paper), facts["r_squared"]
        gap = exactly(abs(needed - found))
        checks = [below("Distance of the implied R² from the file's", gap, margin / 100)]
        evidence = (
            f"At n = {PAPER_SURVEY_ROWS:,}, the printed BIC needs R² = {needed:.2f}. The file has "
            f"{facts['n_rows']:,} complete rows and R² = {found:.2f}, with which that BIC fits n "
            f"near {survey_rows_at(paper, found):,}."
        )
    return Claim(
        "survey_size",
        "5.2",
        "the stated KNHANES sample size fits Table 6",
        "The stated KNHANES sample size is consistent with Table 6.",
        f"The R² implied by the Normal K = 1 BIC is within {margin / 100:g} of the file's.",
        checks,
        evidence,
    )


def _survey_two_experts(run: StoredRun) -> Claim:
    checks, evidence = [], _NO_FILE
    if run.has_real_survey:
        fits = run.read(f"{PAPER_SURVEY}/fits.csv")
        chosen = {method_label(m): _selected(fits, PAPER_SURVEY, m, "icl") for m in PAPER_METHODS}
        checks = [equal(name, k, 2) for name, k in chosen.items()]
        evidence = " ".join(
            f"{name}: K = {k:g}." for name, k in chosen.items() if not math.isnan(k)
        )
    return Claim(
        "survey_two_experts",
        "5.2",
        "ICL selects two experts for KNHANES",
        "ICL selects two experts for KNHANES under every method.",
        "ICL selects K = 2 for each method.",
        checks,
        evidence,
    )


def _survey_profile(run: StoredRun) -> Claim:
    checks, evidence = [], _NO_FILE
    if run.has_real_survey:
        rows = run.read(f"{PAPER_SURVEY}/clusters.csv")
        sides = dict.fromkeys(_INTAKES, above) | {"age": below, "gender": below}
        sides |= {"income": above, "education": above}
        rows = rows.reindex(columns=["cluster", *sides]).astype(float)
        first, second = (rows[rows["cluster"] == cluster].mean() for cluster in (1, 2))
        gaps = (second - first) / rows.std()
        checks = [side(name.capitalize(), exactly(gaps[name]), 0) for name, side in sides.items()]
        evidence = tally(checks, {"": "Cluster 2 less Cluster 1, in standard deviations"})
    return Claim(
        "survey_profile",
        "5.2",
        "the KNHANES clusters differ as described",
        "One KNHANES cluster is younger, eats more, and is more often male, well-off and educated.",
        "Each covariate's mean differs between the clusters in the stated direction.",
        checks,
        evidence,
    )


def _survey_prediction(run: StoredRun) -> Claim:
    checks, evidence = [], _NO_FILE
    if run.has_real_survey:
        folds = run.read(f"{PAPER_SURVEY}/cross_validation.csv").set_index("fold")
        scores = {method: folds[folds["method"] == method] for method in PAPER_METHODS}
        settings = list(product(("rmse", "mae"), ("normal", "t")))
        checks = [
            below(
                f"{measure.upper()}, against {method_label(rival)}",
                percent_change(scores["npmle"][measure], scores[rival][measure], len(settings)),
                0,
            )
            for measure, rival in settings
        ]
        evidence = tally(checks, {"% change": "NPMLE's error relative to each rival's"})
    return Claim(
        "survey_prediction",
        "5.2",
        "NPMLE predicts KNHANES best",
        "NPMLE predicts KNHANES best in cross-validation.",
        "NPMLE's RMSE and MAE are below each rival's on the same folds. Folds share training rows, "
        "so these intervals are somewhat narrow.",
        checks,
        evidence,
    )
