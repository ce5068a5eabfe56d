"""Phrases for the simulations that have targets: estimates, verdicts and warnings."""

from collections.abc import Iterable, Mapping

import pandas as pd

from spmoe.report.labels import fixed, listing

Estimate = tuple[float, float]  # a value and its Monte Carlo standard error

# Coverage within this many points of the nominal level is called adequate.
COVERAGE_SLACK = 3


def adequate_coverage(nominal: float) -> tuple[float, float]:
    return nominal - COVERAGE_SLACK, min(nominal + COVERAGE_SLACK, 100)


def vector(values: Iterable[float]) -> str:
    return f"({', '.join(f'{value:g}' for value in values)})"


def with_error(percent: Estimate) -> str:
    """The estimate as a phrase: "94.3% ± 1.2". One replication gives no error."""
    value, error = (fixed(number, 1) for number in percent)
    if not value:
        return "n/a"
    return f"{value}% ± {error}" if error else f"{value}%"


def against_target(percents: Mapping[str, Estimate], low: float = 0, high: float = 100) -> str:
    """Say that all the named percentages lie within the limits, or name those that do not."""
    if low == 0:
        target = f"at most {high:g}%"
    else:
        target = f"at least {low:g}%" if high == 100 else f"{low:g}-{high:g}%"
    missed = [name for name, (value, _) in percents.items() if not low <= round(value, 6) <= high]
    if not missed:
        return f"The target, {target}, is met."
    named = listing(f"{name} ({with_error(percents[name])})" for name in missed)
    return f"The target, {target}, is missed for {named}."


def warnings_given(kinds: pd.Series) -> str:
    """How many of the fits warned, and of what. Each entry holds one fit's kinds, or is missing."""
    warned = kinds.dropna()
    counts = pd.Series([kind for entry in warned for kind in entry.split()]).value_counts()
    named = listing(f"{kind} in {count:,}" for kind, count in counts.items())
    return f"{len(warned):,} of {len(kinds):,} fits gave a warning" + f": {named}" * bool(named)
