"""The conclusions of the paper's Section 4, as checks on simulated fits.

Each claim measures the fits, unless it is given the `stored` measures of a larger run.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.checks import (
    Check,
    Claim,
    Measure,
    above,
    below,
    frequency_difference,
    percent_change,
    percent_difference,
    percent_true,
    tally,
)
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SIZES, Simulations
from spmoe.report.audit.stored_run import paper_values
from spmoe.report.estimates import Estimates
from spmoe.report.labels import PAPER_LABELS, method_label

Margins = Mapping[str, float]  # the config's `margins`
Measures = Mapping[str, Measure]  # by the comparison's label

_NOT_NORMAL = PAPER_CASES[1:]
_RIVALS = ("normal", "t")
_MEASURES = ("rmse", "mae")


def simulation_claims(
    fits: Simulations, margins: Margins, stored: Mapping[str, Measures] | None = None
) -> list[Claim]:
    tests = [
        *(little_lost, error_falls, normal_suffers, worse_when_small, beats_t, nearly_best),
        *(two_experts_found, normal_overfits, t_breaks_down),
        *(normal_predicts_worse, predicts_nearly_best),
    ]
    return [test(fits, margins, stored[test.__name__] if stored else None) for test in tests]


def _beyond(practical: float) -> str:
    return f" An interval wholly within ±{practical:g}% does not count." if practical else ""


def _paper_error(paper: Estimates, case: str, n: int, method: str) -> float:
    return paper.value(table=1, data=case, n=n, method=method, experts=2, quantity="mean_error")


def _error_test(
    fits: Simulations,
    stored: Measures | None,
    cases: Sequence[str],
    rivals: Sequence[str],
    limit: float = 0,
    practical: float = 0,
) -> tuple[str, list[Check], str]:
    """The test, checks and evidence for NPMLE's error being under `limit` percent above rivals'."""
    settings = list(product(fits.among(cases), fits.sizes, rivals))
    against = ", against {}" if rivals[1:] else ""
    changes = stored or {
        f"Case {case}, n = {n}{against.format(method_label(rival))}": percent_change(
            fits.fits(case, n, "npmle")["error"], fits.fits(case, n, rival)["error"], len(settings)
        )
        for case, n, rival in settings
    }
    checks = [below(label, change, limit, practical) for label, change in changes.items()]
    whose = "each rival's" if rivals[1:] else f"{method_label(rivals[0])}'s"
    evidence = tally(checks, {"% change": f"NPMLE's error relative to {whose}"})
    paper = Estimates(paper_values())
    small = sum(
        100 * abs(_paper_error(paper, c, n, "npmle") / _paper_error(paper, c, n, rival) - 1)
        < practical
        for c, n, rival in settings
    )
    if small:
        evidence += (
            f" In the paper's Table 1, {small} of these {len(settings)} gaps are also under "
            f"{practical:g}%."
        )
    bound = f"less than {limit:g}% above" if limit else "below"
    test = f"NPMLE's mean parameter error is {bound} {whose}, at each sample size."
    return test + _beyond(practical), checks, evidence


def little_lost(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    return Claim(
        "little_lost",
        "4.1",
        "NPMLE loses little under Normal errors",
        "NPMLE loses little under Normal errors.",
        *_error_test(fits, stored, ["I"], ["normal"], margins["nearly"]),
    )


def normal_suffers(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    return Claim(
        "normal_suffers",
        "4.1",
        "Normal estimates worse under heavy tails",
        "The Normal model estimates worse than NPMLE in Cases II-VI.",
        *_error_test(fits, stored, _NOT_NORMAL, ["normal"], practical=margins["practical"]),
    )


def excess_when_small(fits: Simulations) -> Measures:
    """Normal's mean error less NPMLE's at the smaller n, less the same at the larger.

    Errors shrink with n, so a difference favours the paper's claim more than a ratio would. Its
    sentence is general, so the errors are first averaged over the cases.
    """

    def errors(method: str, n: int) -> pd.Series:
        by_case = {case: fits.fits(case, n, method)["error"] for case in fits.among(_NOT_NORMAL)}
        return pd.DataFrame(by_case).astype(float).mean(axis=1, skipna=False)

    small, large = (errors("normal", n) - errors("npmle", n) for n in PAPER_SIZES)
    base = errors("npmle", PAPER_SIZES[0]).mean()
    return {"Cases II-VI together": percent_difference(small, large, base, 1)}


def worse_when_small(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    (small, large), practical = PAPER_SIZES, margins["practical"]
    changes = stored or excess_when_small(fits)
    checks = [above(label, change, 0, practical) for label, change in changes.items()]
    return Claim(
        "worse_when_small",
        "4.1",
        "Normal's loss is greater in smaller samples",
        "Normal's errors are inflated particularly for smaller sample sizes.",
        f"Over Cases II-VI, Normal's mean error exceeds NPMLE's by more at n = {small} than at "
        f"n = {large}, in percent of NPMLE's at n = {small}.{_beyond(practical)}",
        checks,
        tally(checks, {"% change": f"Normal's excess error at n = {small}, less that at {large}"}),
    )


def beats_t(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    return Claim(
        "beats_t",
        "4.1",
        "NPMLE estimates better than t",
        "NPMLE estimates better than t in Cases III-VI.",
        *_error_test(fits, stored, PAPER_CASES[2:], ["t"], practical=margins["practical"]),
    )


def nearly_best(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    return Claim(
        "nearly_best",
        "4.1",
        "NPMLE estimates best or nearly",
        "NPMLE's parameter error is the smallest, or nearly, in every case.",
        *_error_test(fits, stored, PAPER_CASES, _RIVALS, margins["nearly"]),
    )


def error_falls(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    (small, large), practical = PAPER_SIZES, margins["practical"]

    def change(method: str) -> Measure:
        after, before = (fits.fits("I", n, method)["error"] for n in (large, small))
        return percent_change(after, before, len(PAPER_LABELS), paired=False)

    changes = stored or {label: change(method) for method, label in PAPER_LABELS.items()}
    checks = [below(label, measure, 0, practical) for label, measure in changes.items()]
    return Claim(
        "error_falls",
        "4.1",
        "errors fall with n",
        "Under Normal errors, every method's error falls as the sample grows.",
        f"In Case I, the mean error at n = {large} is below that at n = {small} (independent "
        f"data sets).{_beyond(practical)}",
        checks,
        tally(checks, {"% change": "Change in error"}),
    )


def two_experts_found(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    # The paper makes an exception of t in Case VI.
    cases = {"normal": ("I",), "t": PAPER_CASES[:-1], "npmle": PAPER_CASES}
    settings = [(c, m, by) for m in cases for c in fits.among(cases[m]) for by in CRITERIA]
    rates = stored or {
        f"Case {case}, {method_label(method)}, {criterion.upper()}": percent_true(
            fits.selected(case, method, criterion)["experts"] == 2, len(settings)
        )
        for case, method, criterion in settings
    }
    checks = [above(label, rate, margins["usually"]) for label, rate in rates.items()]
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


def _overfitting(fits: Simulations) -> Measures:
    cases, measures = fits.among(_NOT_NORMAL), {}
    count = 2 * len(cases)
    for case in cases:
        normal, npmle = (fits.selected(case, method) for method in ("normal", "npmle"))
        too_many, baseline = (each["experts"] > fits.true_experts for each in (normal, npmle))
        measures[f"Case {case}, too many experts"] = frequency_difference(too_many, baseline, count)
        measures[f"Case {case}, ARI"] = percent_change(normal["ari"], npmle["ari"], count)
    return measures


def normal_overfits(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    checks = [
        (below if label.endswith("ARI") else above)(label, measure, 0, margins["practical"])
        for label, measure in (stored or _overfitting(fits)).items()
    ]
    measures = {"points": "Normal's excess of K > 2 over NPMLE", "% change": "Its relative ARI"}
    return Claim(
        "normal_overfits",
        "4.2",
        "Normal selects too many experts and clusters worse under heavy tails",
        "In Cases II-VI the Normal model tends to select too many experts, and clusters worse.",
        "By BIC, Normal selects K > 2 more often than NPMLE and has a lower ARI."
        + _beyond(margins["practical"]),
        checks,
        tally(checks, measures),
    )


def t_breaks_down(fits: Simulations, margins: Margins, stored: Measures | None = None) -> Claim:
    t, npmle, margin = fits.selected("VI", "t"), fits.selected("VI", "npmle"), margins["nearly"]
    changes = stored or {m.upper(): percent_change(t[m], npmle[m], 3) for m in ("ari", *_MEASURES)}
    checks = [
        below(label, change, -margin) if label == "ARI" else above(label, change, margin)
        for label, change in changes.items()
    ]
    shown = {label: change.show(change.estimate) for label, change in changes.items()}
    listed = ", ".join(f"{label} {text}" for label, text in shown.items())
    return Claim(
        "t_breaks_down",
        "4.2-4.3",
        "t deteriorates in Case VI",
        "t deteriorates in Case VI: it clusters and predicts substantially worse than NPMLE.",
        f"By BIC, t's ARI, RMSE and MAE are each more than {margin:g}% worse than NPMLE's.",
        checks,
        f"t relative to NPMLE: {listed}." if all(shown.values()) else tally(checks, {}),
    )


def normal_predicts_worse(
    fits: Simulations, margins: Margins, stored: Measures | None = None
) -> Claim:
    def pooled(method: str, measure: str) -> pd.Series:
        return pd.concat({c: fits.selected(c, method)[measure] for c in _NOT_NORMAL})

    changes = stored or {
        m.upper(): percent_change(pooled("normal", m), pooled("npmle", m), 2) for m in _MEASURES
    }
    checks = [above(label, change, 0, margins["practical"]) for label, change in changes.items()]
    return Claim(
        "normal_predicts_worse",
        "4.3",
        "Normal predicts worse under heavy tails",
        "The Normal model generally predicts worse when trained on heavy tails.",
        "By BIC, over Cases II-VI together, Normal's RMSE and MAE are above NPMLE's."
        + _beyond(margins["practical"]),
        checks,
        tally(checks, {"% change": "Normal's test error relative to NPMLE's"}),
    )


def predicts_nearly_best(
    fits: Simulations, margins: Margins, stored: Measures | None = None
) -> Claim:
    settings = list(product(fits.among(PAPER_CASES), _RIVALS, _MEASURES))
    changes = stored or {
        f"Case {case}, {m.upper()}, against {method_label(rival)}": percent_change(
            fits.selected(case, "npmle")[m], fits.selected(case, rival)[m], len(settings)
        )
        for case, rival, m in settings
    }
    checks = [below(label, change, margins["nearly"]) for label, change in changes.items()]
    return Claim(
        "predicts_nearly_best",
        "4.3",
        "NPMLE predicts best or nearly",
        "NPMLE predicts best, or nearly, in every case.",
        f"By BIC, NPMLE's RMSE and MAE are less than {margins['nearly']:g}% above each rival's.",
        checks,
        tally(checks, {"% change": "NPMLE's test error relative to each rival's"}),
    )
