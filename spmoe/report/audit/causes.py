"""Why a value differs. A cause is a computation that lands within the value's tolerance."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

UNEXPLAINED = "unexplained"
RULE = (
    "A cause is a change to our computation that brings our value within the tolerance of the "
    "printed one. Each was found after seeing the paper's numbers, and a change that suffices is "
    "no proof of what the authors ran. Remarks that only describe a difference are observations, "
    "and explain nothing."
)


class Trial(NamedTuple):
    """A possible cause, applied to one value."""

    cause: str
    value: float
    evidence: str
    unmet: str = ""  # why it cannot count, even if it lands


class Observation(NamedTuple):
    """What is known of a difference, short of its cause."""

    pattern: str = ""  # a phrase that similar differences share
    observation: str = ""
    conjecture: str = ""  # what may lie behind it; nothing in this run shows that


@dataclass(frozen=True)
class Cause:
    """The finding about one differing value, as the columns of cells.csv.

    `cause_value` is what the cause gives, and `tried` lists the trials that failed.
    """

    cause: str = UNEXPLAINED
    evidence: str = ""
    pattern: str = ""
    conjecture: str = ""
    cause_value: float = float("nan")
    observation: str = ""
    tried: str = ""


def judge(cell: Any, trials: Iterable[Trial], seen: Observation) -> Cause:
    """The first trial that lands within the cell's tolerance, if there is one."""
    failed: list[str] = []
    for trial in trials:
        lands = abs(trial.value - cell.paper) <= cell.tolerance
        if lands and not trial.unmet:
            return Cause(
                trial.cause, trial.evidence, cause_value=trial.value, tried="; ".join(failed)
            )
        failed.append(f"{trial.cause}: {trial.value:.4g}{f', but {trial.unmet}' if lands else ''}")
    return Cause(tried="; ".join(failed), **seen._asdict())
