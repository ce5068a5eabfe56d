"""The conclusions of the paper's Section 4, as checks on simulated fits."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import pandas as pd

from spmoe.report.audit.checks import (
    Check,
    Claim,
    above,
    below,
    frequency_difference,
    percent_change,
    percent_true,
    tally,
)
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SIZES, Simulations
from spmoe.report.labels import CRITERIA, PAPER_LABELS, method_label

Margins = Mapping[str, float]  # the config's `margins`

_NOT_NORMAL = PAPER_CASES[1:]
_RIVALS = ("normal", "t")
_MEASURES = ("rmse", "mae")


def simulation_claims(fits: Simulations, margins: Margins) -> list[Claim]:
    tests: list[Callable[[Simulations, Margins], Claim]] = [
        *(little_lost, error_falls, normal_suffers, beats_t, nearly_best),
        *(two_experts_found, normal_overfits, t_breaks_down),
        *(normal_predicts_worse, predicts_nearly_best),
    ]
    return [test(fits, margins) for test in tests]


def _error_test(
    fits: Simulations,
    cases: Sequence[str],
    rivals: Sequence[str],
    limit: float = 0,
    practical: float = 0,
) -> tuple[str, list[Check], str]:
    """The test, checks and evidence for NPMLE's error being under `limit` percent above rivals'."""
    settings = list(product(fits.among(cases), fits.sizes, rivals))
    against = ", against {}" if rivals[1:] else ""
    checks = []
    for case, n, rival in settings:
        ours, theirs = (fits.fits(case, n, method)["error"] for method in ("npmle", rival))
        label = f"Case {case}, n = {n}{against.format(method_label(rival))}"
        checks.append(below(label, percent_change(ours, theirs, len(settings)), limit, practical))
    whose = "each rival's" if rivals[1:] else f"{method_label(rivals[0])}'s"
    bound = f"less than {limit:g}% above" if limit else "below"
    return (
        f"NPMLE's mean parameter error is {bound} {whose}, at each sample size.",
        checks,
        tally(checks, {"% change": f"NPMLE's error relative to {whose}"}),
    )


def little_lost(fits: Simulations, margins: Margins) -> Claim:
    return Claim(
        "little_lost",
        "4.1",
        "NPMLE loses little under Normal errors",
        "NPMLE loses little under Normal errors.",
        *_error_test(fits, ["I"], ["normal"], margins["nearly"]),
    )


def normal_suffers(fits: Simulations, margins: Margins) -> Claim:
    return Claim(
        "normal_suffers",
        "4.1",
        "Normal estimates worse under heavy tails",
        "The Normal model estimates worse than NPMLE in Cases II-VI.",
        *_error_test(fits, _NOT_NORMAL, ["normal"], practical=margins["practical"]),
    )


def beats_t(fits: Simulations, margins: Margins) -> Claim:
    return Claim(
        "beats_t",
        "4.1",
        "NPMLE estimates better than t",
        "NPMLE estimates better than t in Cases III-VI.",
        *_error_test(fits, PAPER_CASES[2:], ["t"], practical=margins["practical"]),
    )


def nearly_best(fits: Simulations, margins: Margins) -> Claim:
    return Claim(
        "nearly_best",
        "4.1",
        "NPMLE estimates best or nearly",
        "NPMLE's parameter error is the smallest, or nearly, in every case.",
        *_error_test(fits, PAPER_CASES, _RIVALS, margins["nearly"]),
    )


def error_falls(fits: Simulations, margins: Margins) -> Claim:
    small, large = PAPER_SIZES
    checks = []
    for method, label in PAPER_LABELS.items():
        after, before = (fits.fits("I", n, method)["error"] for n in (large, small))
        change = percent_change(after, before, len(PAPER_LABELS), paired=False)
        checks.append(below(label, change, 0, margins["practical"]))
    return Claim(
        "error_falls",
        "4.1",
        "errors fall with n",
        "Every method's error falls as the sample grows.",
        f"In Case I, the mean error at n = {large} is below that at n = {small} (independent "
        "data sets).",
        checks,
        tally(checks, {"% change": "Change in error"}),
    )


def two_experts_found(fits: Simulations, margins: Margins) -> Claim:
    # The paper makes an exception of t in Case VI.
    cases = {"normal": ("I",), "t": PAPER_CASES[:-1], "npmle": PAPER_CASES}
    settings = [(c, m, by) for m in cases for c in fits.among(cases[m]) for by in CRITERIA]
    checks = [
        above(
            f"Case {case}, {method_label(method)}, {criterion.upper()}",
            percent_true(fits.selected(case, method, criterion)["experts"] == 2, len(settings)),
            margins["usually"],
        )
        for case, method, criterion in settings
    ]
    return Claim(
        "two_experts_found",
        "4.2",
        "t and NPMLE find the true K",
        "All methods find K = 2 under Normal errors; t and NPMLE do under heavy tails too.",
        f"K = 2 is selected more than {margins['usually']:g}% of the time by Normal in Case I, t "
        "in Cases I-V and NPMLE in all.",
        checks,
        tally(checks, {"%": "K = 2 selected"}),
    )


def normal_overfits(fits: Simulations, margins: Margins) -> Claim:
    cases, checks = fits.among(_NOT_NORMAL), []
    count, practical = 2 * len(cases), margins["practical"]
    for case in cases:
        normal, npmle = (fits.selected(case, method) for method in ("normal", "npmle"))
        too_many, baseline = (each["experts"] > fits.true_experts for each in (normal, npmle))
        excess = frequency_difference(too_many, baseline, count)
        change = percent_change(normal["ari"], npmle["ari"], count)
        checks += [
            above(f"Case {case}, too many experts", excess, 0, practical),
            below(f"Case {case}, ARI", change, 0, practical),
        ]
    measures = {"points": "Normal's excess of K > 2 over NPMLE", "% change": "Its relative ARI"}
    return Claim(
        "normal_overfits",
        "4.2",
        "Normal selects too many experts and clusters worse under heavy tails",
        "In Cases II-VI the Normal model selects too many experts and clusters worse.",
        "By BIC, Normal selects K > 2 more often than NPMLE and has a lower ARI.",
        checks,
        tally(checks, measures),
    )


def t_breaks_down(fits: Simulations, margins: Margins) -> Claim:
    t, npmle, margin = fits.selected("VI", "t"), fits.selected("VI", "npmle"), margins["nearly"]
    checks = [
        below("ARI", percent_change(t["ari"], npmle["ari"], 3), -margin),
        *(above(m.upper(), percent_change(t[m], npmle[m], 3), margin) for m in _MEASURES),
    ]
    changes = ", ".join(f"{c.label} {c.measure.show(c.measure.estimate)}" for c in checks)
    evidence = tally(checks, {})
    if min(len(t), len(npmle)) > 1:
        evidence = (
            f"t relative to NPMLE: {changes}. t selects K = 2 in {(t['experts'] == 2).sum():,} of "
            f"{len(t):,} replications."
        )
    return Claim(
        "t_breaks_down",
        "4.2-4.3",
        "t breaks down in Case VI",
        "The t model breaks down in Case VI.",
        f"By BIC, t's ARI, RMSE and MAE are each more than {margin:g}% worse than NPMLE's.",
        checks,
        evidence,
    )


def normal_predicts_worse(fits: Simulations, margins: Margins) -> Claim:
    def pooled(method: str, measure: str) -> pd.Series:
        return pd.concat({c: fits.selected(c, method)[measure] for c in _NOT_NORMAL})

    changes = {m: percent_change(pooled("normal", m), pooled("npmle", m), 2) for m in _MEASURES}
    checks = [above(m.upper(), change, 0, margins["practical"]) for m, change in changes.items()]
    return Claim(
        "normal_predicts_worse",
        "4.3",
        "Normal predicts worse under heavy tails",
        "The Normal model generally predicts worse when trained on heavy tails.",
        "By BIC, over Cases II-VI together, Normal's RMSE and MAE are above NPMLE's.",
        checks,
        tally(checks, {"% change": "Normal's test error relative to NPMLE's"}),
    )


def predicts_nearly_best(fits: Simulations, margins: Margins) -> Claim:
    settings, checks = list(product(fits.among(PAPER_CASES), _RIVALS, _MEASURES)), []
    for case, rival, measure in settings:
        ours, theirs = (fits.selected(case, method)[measure] for method in ("npmle", rival))
        label = f"Case {case}, {measure.upper()}, against {method_label(rival)}"
        checks.append(below(label, percent_change(ours, theirs, len(settings)), margins["nearly"]))
    return Claim(
        "predicts_nearly_best",
        "4.3",
        "NPMLE predicts best or nearly",
        "NPMLE predicts best, or nearly, in every case.",
        f"By BIC, NPMLE's RMSE and MAE are less than {margins['nearly']:g}% above each rival's.",
        checks,
        tally(checks, {"% change": "NPMLE's test error relative to each rival's"}),
    )
