"""The conclusions of Section 4 that are tested on the tables' values, and not on single fits.

The `precise` target keeps those values with their Monte Carlo errors. It does not keep the
covariance of two methods on the same data sets, and leaving that out widens an interval.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.checks import (
    CONTRADICTED,
    Claim,
    Measure,
    above,
    below,
    directions,
    t_measure,
    tally,
)
from spmoe.report.audit.simulation_claims import Margins
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SELECTION_SIZE, PAPER_SIZES
from spmoe.report.estimates import Estimates
from spmoe.report.labels import method_label

Place = dict[str, Any]  # an estimate's key, less its case and method

_CONTAMINATED = PAPER_CASES[3:]
_BASIS = (
    "It rests on the values and Monte Carlo errors behind Table {}, and treats the methods as "
    "independent. They share data sets, so the intervals are wider than paired ones would be."
)


def table_claims(numbers: Estimates, margins: Margins) -> list[Claim]:
    gaps = Gaps(numbers)
    return [varies_less(gaps, margins), selects_more_stably(gaps)]


class Gaps:
    """NPMLE's values against a rival's."""

    def __init__(self, numbers: Estimates) -> None:
        frame = numbers.frame
        counts = frame["replications"].astype(float)
        # With one success and one failure added, 0% and 100% still have an error.
        share = (frame["value"] * counts / 100 + 1) / (counts + 2)
        share = share.where(frame["quantity"] == "selected_percent")
        errors = (100 * np.sqrt(share * (1 - share) / (counts + 2))).fillna(frame["mcse"])
        self._columns = [numbers, *(Estimates(frame.assign(value=v)) for v in (errors, counts))]

    def of(self, rival: str, cases: Sequence[str], place: Place, comparisons: int) -> Measure:
        """The gap between their means over the cases: in points for a frequency, else in %."""
        values, errors, counts = (
            np.array(
                [[each.value(method=m, data=c, **place) for c in cases] for m in ("npmle", rival)]
            )
            for each in self._columns
        )
        npmle, other = values.mean(axis=1)
        npmle_error, other_error = np.linalg.norm(errors, axis=1) / len(cases)
        if not (counts.min() > 1 and other > 0):
            return Measure()
        if place["quantity"] == "selected_percent":
            error = np.hypot(npmle_error, other_error)
            return t_measure(npmle - other, error, counts.min(), comparisons, "points")
        error = np.hypot(npmle_error, other_error * npmle / other) / other  # the delta method
        return t_measure(100 * (npmle / other - 1), 100 * error, counts.min(), comparisons)


def varies_less(gaps: Gaps, margins: Margins) -> Claim:
    cases, practical = {"normal": PAPER_CASES[1:], "t": PAPER_CASES[2:]}, margins["practical"]
    count = len(PAPER_SIZES) * sum(map(len, cases.values()))
    checks, evidence = [], []
    for rival in cases:
        name, own = method_label(rival), []
        for case, n in product(cases[rival], PAPER_SIZES):
            place = {"table": 1, "n": n, "experts": 2, "quantity": "sd_error"}
            change = gaps.of(rival, [case], place, count)
            own.append(below(f"Case {case}, n = {n}, against {name}", change, 0, practical))
        checks += own
        if any(check.measure.direction for check in own):
            evidence.append(f"NPMLE's SD against {name}'s is {directions(own, extremes=True)}.")
    if against := [check.label for check in checks if check.verdict == CONTRADICTED]:
        evidence.append(f"It fails in {'; '.join(against)}.")
    return Claim(
        "varies_less",
        "4.1",
        "NPMLE's errors vary less",
        "NPMLE's errors vary less than Normal's in Cases II-VI, and than t's in Cases III-VI.",
        "The standard deviation of NPMLE's parameter error is below the rival's, at each sample "
        f"size. An interval wholly within ±{practical:g}% does not count. {_BASIS.format(1)}",
        checks,
        " ".join(evidence) or tally(checks, {}),
    )


def selects_more_stably(gaps: Gaps) -> Claim:
    table: Place = {"table": 2, "n": PAPER_SELECTION_SIZE}
    places: dict[str, Place] = {
        "K = 2 selected": table | {"experts": 2, "quantity": "selected_percent"},
        "ARI": table | {"quantity": "ari"},
    }
    settings = list(product(places, CRITERIA))
    checks = [
        above(
            f"Cases IV-VI together, {name}, {criterion.upper()}",
            gaps.of("t", _CONTAMINATED, places[name] | {"criterion": criterion}, len(settings)),
            0,
        )
        for name, criterion in settings
    ]
    by_bic = places["K = 2 selected"] | {"criterion": "bic"}
    single = [above(case, gaps.of("t", [case], by_bic, 1), 0) for case in PAPER_CASES]
    evidence = tally(checks, {})
    if any(check.measure.direction for check in single):
        evidence = (
            f"Case by case, NPMLE's rate of K = 2 by BIC against t's is "
            f"{directions(single, extremes=True)}."
        )
    return Claim(
        "selects_more_stably",
        "4.2",
        "NPMLE selects K more stably than t",
        "Under contamination, NPMLE often selects K = 2 and clusters slightly better than t.",
        "By each criterion, NPMLE's rate of K = 2 and its ARI are above t's. The paper says "
        "“often”, so Cases IV-VI are averaged, and “slightly”, so no difference is too small to "
        f"count. {_BASIS.format(2)}",
        checks,
        evidence,
    )
