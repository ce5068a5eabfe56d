"""The verdict on each number that the paper prints."""

import math
from typing import Any

import numpy as np
import pandas as pd

from spmoe.report.audit.standard_errors import Scores, StandardErrors
from spmoe.report.audit.stored_run import (
    PAPER_REPLICATIONS,
    PAPER_SURVEY,
    SIMULATION_TABLES,
    paper_values,
)
from spmoe.report.estimates import keys_of
from spmoe.study.tidy import KEY_COLUMNS

AGREES, DIFFERS, NOT_RUN = "agrees", "differs", "not run"
VERDICTS = (AGREES, DIFFERS, NOT_RUN)
FIRM, CONDITIONAL, WEAK = "firm", "conditional", "weak"

STANDARD_ERRORS = 3
CRITERION_TOLERANCE = 1.0  # half a unit of log-likelihood
COEFFICIENT_TOLERANCE = 0.01
LABEL_CHANGE_TOLERANCE = 1.0  # percentage points: one of the 150 rows, but not two
WEAK_SHARE = 0.25  # of the printed value
WEAK_POINTS = 2  # Without it, no frequency printed as 0% could be firm.

RULE = (
    "A value agrees when it is within a tolerance of the printed one, plus half a unit in the "
    "last printed digit.",
    f"In the simulations the tolerance is {STANDARD_ERRORS} standard errors of the difference, "
    "counting the Monte Carlo error of both studies. For Table 1's means the paper's share comes "
    "from its own standard deviation. Frequencies are pooled over both studies, with one success "
    "and one failure added so that 0% and 100% still have an error. Elsewhere the paper prints no "
    f"spread, so ours stands in, rescaled to its {PAPER_REPLICATIONS} replications. In Tables 2 "
    "and 3 the variance due to its selections of K = 1 is added. Its standard deviations are "
    "given at least the relative error that ours have over all the cases.",
    f"For real data the tolerance is {CRITERION_TOLERANCE:g} for BIC and ICL, "
    f"{COEFFICIENT_TOLERANCE:g} for proportions and coefficients, and "
    f"{LABEL_CHANGE_TOLERANCE:g} percentage point for label changes.",
    "An agreement is weak when its tolerance would have accepted a very different number. For a "
    f"simulated value, that is a tolerance above {WEAK_SHARE:.0%} of the printed value and, for a "
    f"frequency, also above {WEAK_POINTS} percentage points. The real data's tolerances hold no "
    "Monte Carlo error, so those agreements are firm.",
    "An agreement that is not weak is conditional if it needs the variance due to the paper's "
    "selections of K = 1. Without that part of the tolerance, the value would differ.",
)


def compare_with_paper(estimates: pd.DataFrame, one_line: Scores | None = None) -> pd.DataFrame:
    """A row for each of the paper's values: ours, the tolerance and the verdict.

    `one_line` is what a single least-squares line scores, by case and quantity of Tables 2-3.
    """
    paper = paper_values()
    errors = StandardErrors(estimates, one_line or {})
    ours = dict(zip(keys_of(estimates), estimates.itertuples(), strict=True))
    rows = [
        _compare(printed, ours.get(key), errors)
        for key, printed in zip(keys_of(paper), paper.itertuples(), strict=True)
    ]
    columns = [
        "ours",
        "replications",
        "mcse",
        "paper_mcse",
        "tolerance",
        "narrow_tolerance",
        "verdict",
    ]
    compared = pd.DataFrame(rows, columns=columns)
    compared["why_not_run"] = [row.get("why_not_run", "") for row in rows]
    cells = pd.concat([paper[list(KEY_COLUMNS)], paper["value"].rename("paper"), compared], axis=1)
    return cells.assign(strength=strengths(cells))


def strengths(cells: pd.DataFrame, share: float = WEAK_SHARE) -> pd.Series:
    """Whether each agreement is firm, conditional or weak; empty for the other values."""
    floor = WEAK_POINTS * (cells["quantity"] == "selected_percent")
    wide = (cells["tolerance"] > share * cells["paper"].abs()) & (cells["tolerance"] > floor)
    weak = wide & cells["table"].isin(SIMULATION_TABLES)
    conditional = (cells["ours"] - cells["paper"]).abs() > cells["narrow_tolerance"]
    found = np.select(
        [cells["verdict"] != AGREES, weak, conditional], ["", WEAK, CONDITIONAL], FIRM
    )
    return pd.Series(found, cells.index)


def expected_by_chance(cells: pd.DataFrame) -> float:
    """How many simulation values would differ if both studies ran the same procedure."""
    compared = cells["table"].isin(SIMULATION_TABLES) & (cells["verdict"] != NOT_RUN)
    return float(compared.sum()) * math.erfc(STANDARD_ERRORS / math.sqrt(2))


def _compare(printed: Any, ours: Any, errors: StandardErrors) -> dict[str, Any]:
    if ours is None:
        absent = printed.data == PAPER_SURVEY
        reason = "the KNHANES file was not supplied" if absent else "not in this run's config"
        return {"verdict": NOT_RUN, "why_not_run": reason}
    if pd.isna(ours.value):
        return {"verdict": NOT_RUN, "why_not_run": "too few fits succeeded"}

    row: dict[str, Any] = {"ours": ours.value}
    rounding = 0.5 * 10.0 ** -len(printed.printed.partition(".")[2])
    if printed.table in SIMULATION_TABLES:
        row["replications"] = ours.replications
        row["mcse"], paper_mcse = errors.of(printed, ours)
        row["narrow_tolerance"] = STANDARD_ERRORS * math.hypot(row["mcse"], paper_mcse) + rounding
        row["paper_mcse"] = math.hypot(paper_mcse, errors.from_one_expert(printed, ours))
        tolerance = STANDARD_ERRORS * math.hypot(row["mcse"], row["paper_mcse"])
        if math.isnan(tolerance):
            reason = "too few replications for a standard error"
            return {**row, "verdict": NOT_RUN, "why_not_run": reason}
    elif printed.quantity in ("bic", "icl"):
        tolerance = CRITERION_TOLERANCE
    elif printed.quantity == "label_change_percent":
        tolerance = LABEL_CHANGE_TOLERANCE
    else:
        tolerance = COEFFICIENT_TOLERANCE
    tolerance += rounding
    verdict = AGREES if abs(ours.value - printed.value) <= tolerance else DIFFERS
    return {**row, "tolerance": tolerance, "verdict": verdict}
