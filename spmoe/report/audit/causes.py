"""Why a value differs. A cause is a computation that lands within the value's tolerance."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

UNEXPLAINED = "unexplained"
RULE = (
    "A cause is a change to our computation that brings our value within the tolerance of the "
    "printed one, and at least half of the way to it. A cause found by simulation must land on "
    "fresh data sets too, where we have them. Each was found after seeing the paper's numbers, "
    "and a change that suffices is no proof of what the authors ran. Remarks that only describe "
    "a difference are observations, and explain nothing."
)


class Trial(NamedTuple):
    """A possible cause, applied to one value."""

    cause: str
    value: float
    evidence: str
    unmet: str = ""  # why it cannot count, even if it lands
    fresh: float = math.nan  # its value on data sets that the study does not use


class Observation(NamedTuple):
    """What is known of a difference, short of its cause."""

    pattern: str = ""  # a phrase that similar differences share
    observation: str = ""
    conjecture: str = ""  # what may lie behind it; nothing in this run shows that


@dataclass(frozen=True)
class Cause:
    """The finding about one differing value, as the columns of cells.csv.

    `cause_value` is what the cause gives, and `fresh_value` what it gives on fresh data sets.
    `tried` lists the trials that failed.
    """

    cause: str = UNEXPLAINED
    evidence: str = ""
    pattern: str = ""
    conjecture: str = ""
    cause_value: float = math.nan
    observation: str = ""
    tried: str = ""
    fresh_value: float = math.nan


def lands(cell: Any, value: float) -> bool:
    return bool(abs(value - cell.paper) <= cell.tolerance)


def judge(cell: Any, trials: Iterable[Trial], seen: Observation) -> Cause:
    """The first trial that lands within the cell's tolerance and meets every condition."""
    failed: list[str] = []
    for trial in trials:
        outcome = f"{trial.cause}: {trial.value:.4g}"
        if not lands(cell, trial.value):
            failed.append(outcome)
        elif objection := _objection(cell, trial):
            failed.append(f"{outcome}, but {objection}")
        else:
            return Cause(
                trial.cause,
                trial.evidence,
                cause_value=trial.value,
                tried="; ".join(failed),
                fresh_value=trial.fresh,
            )
    return Cause(tried="; ".join(failed), **seen._asdict())


def _objection(cell: Any, trial: Trial) -> str:
    if trial.unmet:
        return trial.unmet
    if abs(trial.value - cell.ours) < abs(trial.value - cell.paper):
        return "that is less than half of the way"
    if not (math.isnan(trial.fresh) or lands(cell, trial.fresh)):
        return f"fresh data sets give {trial.fresh:.4g}"
    return ""
