"""The conclusions of the paper's Section 4, as checks on the stored replications."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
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
from spmoe.report.audit.run import PAPER_CASES, PAPER_METHODS, PAPER_SIZES, Run
from spmoe.report.labels import CRITERIA, method_label

# Our reading of "little", "nearly" and "substantially", and of "with high probability", in percent.
MARGIN = 5
USUALLY = 90

NOT_NORMAL = PAPER_CASES[1:]
_RIVALS = ("normal", "t")
_MEASURES = ("rmse", "mae")

# The sensitivity analysis runs the same checks on its own fits, which it supplies through these.
Errors = Callable[[str, int, str], pd.Series]  # by case, n and method
Selected = Callable[[str, str], pd.DataFrame]  # by case and method


@dataclass(frozen=True)
class ErrorClaim:
    """A claim that NPMLE's mean error is less than `limit` percent above each rival's."""

    name: str
    statement: str
    cases: tuple[str, ...]
    rivals: tuple[str, ...]
    limit: float

    def checks(self, errors: Errors, cases: Collection[str], sizes: Sequence[int]) -> list[Check]:
        """The comparisons in those of the claim's cases that are among `cases`."""
        settings = list(product([case for case in self.cases if case in cases], sizes, self.rivals))
        against = ", against {}" if self.rivals[1:] else ""
        return [
            below(
                f"Case {case}, n = {n}{against.format(method_label(rival))}",
                percent_change(errors(case, n, "npmle"), errors(case, n, rival), len(settings)),
                self.limit,
            )
            for case, n, rival in settings
        ]

    def __call__(self, run: Run) -> Claim:
        checks = self.checks(partial(_errors, run), PAPER_CASES, PAPER_SIZES)
        rival = "each rival's" if self.rivals[1:] else f"{method_label(self.rivals[0])}'s"
        bound = f"less than {self.limit:g}% above" if self.limit else "below"
        test = f"NPMLE's mean parameter error is {bound} {rival}, at both sample sizes."
        evidence = tally(checks, {"% change": f"NPMLE's error relative to {rival}"})
        return Claim(self.name, "4.1", self.statement, test, checks, evidence)


LITTLE_LOST = ErrorClaim(
    "little_lost", "NPMLE loses little under Normal errors.", ("I",), ("normal",), MARGIN
)
NORMAL_SUFFERS = ErrorClaim(
    "normal_suffers",
    "The Normal model estimates worse than NPMLE in Cases II-VI.",
    NOT_NORMAL,
    ("normal",),
    0,
)
BEATS_T = ErrorClaim(
    "beats_t", "NPMLE estimates better than t in Cases III-VI.", PAPER_CASES[2:], ("t",), 0
)
_NEARLY_BEST = ErrorClaim(
    "nearly_best",
    "NPMLE's parameter error is the smallest, or nearly, in every case.",
    PAPER_CASES,
    _RIVALS,
    MARGIN,
)


def simulation_claims(run: Run) -> list[Claim]:
    tests: list[Callable[[Run], Claim]] = [
        *(LITTLE_LOST, _error_falls, NORMAL_SUFFERS, BEATS_T, _NEARLY_BEST),
        *(_two_experts_found, _normal_overfits, _t_breaks_down),
        *(_normal_predicts_worse, _predicts_nearly_best),
    ]
    return [test(run) for test in tests]


def too_many_experts(case: str, selected: Selected, true_experts: int, comparisons: int) -> Check:
    """Normal selects more than the true number of experts more often than NPMLE."""
    normal, npmle = (selected(case, m)["experts"] > true_experts for m in ("normal", "npmle"))
    excess = frequency_difference(normal, npmle, comparisons)
    return above(f"Case {case}, too many experts", excess, 0)


def t_breakdown(selected: Selected) -> list[Check]:
    """In Case VI, t's ARI, RMSE and MAE are each worse than NPMLE's by the margin."""
    t, npmle = selected("VI", "t"), selected("VI", "npmle")
    return [
        below("ARI", percent_change(t["ari"], npmle["ari"], 3), -MARGIN),
        *(above(m.upper(), percent_change(t[m], npmle[m], 3), MARGIN) for m in _MEASURES),
    ]


def _errors(run: Run, case: str, n: int, method: str) -> pd.Series:
    return run.fits(case, n, method, 2)["error"]


def _error_falls(run: Run) -> Claim:
    small, large = PAPER_SIZES
    checks = [
        below(
            method_label(method),
            percent_change(
                _errors(run, "I", large, method),
                _errors(run, "I", small, method),
                len(PAPER_METHODS),
                paired=False,
            ),
            0,
        )
        for method in PAPER_METHODS
    ]
    return Claim(
        "error_falls",
        "4.1",
        "Every method's error falls as the sample grows.",
        f"In Case I, the mean error at n = {large} is below that at n = {small} (independent "
        "data sets).",
        checks,
        tally(checks, {"% change": "Change in error"}),
    )


def _two_experts_found(run: Run) -> Claim:
    # The paper makes an exception of t in Case VI.
    cases = {"normal": ("I",), "t": PAPER_CASES[:-1], "npmle": PAPER_CASES}
    settings = [(c, m, criterion) for m in cases for c in cases[m] for criterion in CRITERIA]
    checks = [
        above(
            f"Case {case}, {method_label(method)}, {criterion.upper()}",
            percent_true(run.selected(case, method, criterion)["experts"] == 2, len(settings)),
            USUALLY,
        )
        for case, method, criterion in settings
    ]
    return Claim(
        "two_experts_found",
        "4.2",
        "All methods find K = 2 under Normal errors; t and NPMLE do under heavy tails too.",
        f"K = 2 is selected more than {USUALLY}% of the time by Normal in Case I, t in Cases I-V "
        "and NPMLE in all.",
        checks,
        tally(checks, {"%": "K = 2 selected"}),
    )


def _normal_overfits(run: Run) -> Claim:
    count = 2 * len(NOT_NORMAL)
    checks = []
    for case in NOT_NORMAL:
        normal, npmle = (run.selected(case, method) for method in ("normal", "npmle"))
        checks += [
            too_many_experts(case, run.selected, 2, count),
            below(f"Case {case}, ARI", percent_change(normal["ari"], npmle["ari"], count), 0),
        ]
    measures = {"points": "Normal's excess of K > 2 over NPMLE", "% change": "Its relative ARI"}
    return Claim(
        "normal_overfits",
        "4.2",
        "In Cases II-VI the Normal model selects too many experts and clusters worse.",
        "By BIC, Normal selects K > 2 more often than NPMLE and has a lower ARI.",
        checks,
        tally(checks, measures),
    )


def _t_breaks_down(run: Run) -> Claim:
    t, npmle = run.selected("VI", "t"), run.selected("VI", "npmle")
    checks = t_breakdown(run.selected)
    changes = ", ".join(f"{c.label} {c.measure.show(c.measure.estimate)}" for c in checks)
    evidence = tally(checks, {})
    if min(len(t), len(npmle)) > 1:
        evidence = (
            f"t relative to NPMLE: {changes}. t selects K = 2 in {(t['experts'] == 2).sum()} of "
            f"{len(t)} replications."
        )
    return Claim(
        "t_breaks_down",
        "4.2-4.3",
        "The t model breaks down in Case VI.",
        f"By BIC, t's ARI, RMSE and MAE are each more than {MARGIN}% worse than NPMLE's.",
        checks,
        evidence,
    )


def _normal_predicts_worse(run: Run) -> Claim:
    def pooled(method: str, measure: str) -> pd.Series:
        return pd.concat({c: run.selected(c, method)[measure] for c in NOT_NORMAL})

    checks = [
        above(m.upper(), percent_change(pooled("normal", m), pooled("npmle", m), len(_MEASURES)), 0)
        for m in _MEASURES
    ]
    return Claim(
        "normal_predicts_worse",
        "4.3",
        "The Normal model generally predicts worse when trained on heavy tails.",
        "By BIC, over Cases II-VI together, Normal's RMSE and MAE are above NPMLE's.",
        checks,
        tally(checks, {"% change": "Normal's test error relative to NPMLE's"}),
    )


def _predicts_nearly_best(run: Run) -> Claim:
    settings = list(product(PAPER_CASES, _RIVALS, _MEASURES))
    checks = [
        below(
            f"Case {case}, {measure.upper()}, against {method_label(rival)}",
            percent_change(
                run.selected(case, "npmle")[measure],
                run.selected(case, rival)[measure],
                len(settings),
            ),
            MARGIN,
        )
        for case, rival, measure in settings
    ]
    return Claim(
        "predicts_nearly_best",
        "4.3",
        "NPMLE predicts best, or nearly, in every case.",
        f"By BIC, NPMLE's RMSE and MAE are less than {MARGIN}% above each rival's.",
        checks,
        tally(checks, {"% change": "NPMLE's test error relative to each rival's"}),
    )
