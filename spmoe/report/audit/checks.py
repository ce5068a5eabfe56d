"""Turning comparisons, with their intervals, into a verdict on a claim."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from scipy import special

from spmoe.report.labels import listing

SUPPORTED, PARTLY, NEGLIGIBLE, CONTRADICTED, INCONCLUSIVE, NOT_RUN = VERDICTS = (
    "supported",
    "partly supported",
    "no practical difference",
    "contradicted",
    "inconclusive",
    "not run",
)
LOWER, HIGHER, UNCLEAR = DIRECTIONS = ("lower", "higher", "unclear")
LEVEL = 0.95
RULE = (
    "Methods are compared on the same data sets. A claim is supported when each of its "
    f"{LEVEL:.0%} intervals lies on the claimed side of the threshold. One comparison is enough to "
    "contradict it, so there the interval is first widened for the number of comparisons "
    "(Bonferroni). Where one method is said to be better, an interval wholly within "
    "±{practical:g}% shows no difference of practical size; a claim with such comparisons beside "
    "supported ones is partly supported. Anything else is inconclusive. Where the paper gives a "
    "word and no number, the threshold is our reading, from the config. A "
    "direction is the side of zero on which the interval lies, however small the difference."
)


@dataclass(frozen=True)
class Measure:
    """An estimate, its interval and its Bonferroni interval; NaN if it cannot be computed."""

    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    wide_low: float = math.nan
    wide_high: float = math.nan
    unit: str = ""

    def show(self, value: float) -> str:
        formats = {"% change": "{:+z.1f}%", "%": "{:.1f}%", "points": "{:+z.1f} points"}
        return formats.get(self.unit, "{:z.3g}").format(value) if math.isfinite(value) else ""

    @property
    def direction(self) -> str:
        """The side of zero on which a difference's interval lies; empty if it is no difference."""
        if self.unit not in ("% change", "points") or math.isnan(self.estimate):
            return ""
        return LOWER if self.high < 0 else HIGHER if self.low > 0 else UNCLEAR


@dataclass(frozen=True)
class Check:
    """One comparison within a claim."""

    label: str
    measure: Measure
    required: str
    verdict: str


@dataclass(frozen=True)
class Claim:
    """One of the paper's conclusions, how it is tested, and what the test found."""

    name: str
    section: str
    gist: str  # the statement in a few words
    statement: str
    test: str
    checks: Sequence[Check]
    evidence: str

    @property
    def verdict(self) -> str:
        verdicts = {check.verdict for check in self.checks} or {NOT_RUN}
        if CONTRADICTED in verdicts:
            return CONTRADICTED
        if verdicts == {SUPPORTED, NEGLIGIBLE}:
            return PARTLY
        return verdicts.pop() if len(verdicts) == 1 else INCONCLUSIVE


def exactly(value: float, unit: str = "") -> Measure:
    return Measure(value, value, value, value, value, unit)


def below(label: str, measure: Measure, limit: float, practical: float = 0) -> Check:
    """Within `practical` of zero, a difference counts neither for nor against."""
    verdict = _verdict(measure, measure.high < limit, measure.wide_low >= limit, practical)
    return Check(label, measure, _requirement("below", measure, limit, practical), verdict)


def above(label: str, measure: Measure, limit: float, practical: float = 0) -> Check:
    verdict = _verdict(measure, measure.low > limit, measure.wide_high <= limit, practical)
    return Check(label, measure, _requirement("above", measure, limit, practical), verdict)


def _requirement(side: str, measure: Measure, limit: float, practical: float) -> str:
    margin = f", not wholly within ±{measure.show(practical).lstrip('+')}" if practical else ""
    return f"{side} {measure.show(limit) if limit else 0}{margin}"


def equal(label: str, value: float, target: float) -> Check:
    measure = exactly(value)
    verdict = _verdict(measure, holds=value == target, fails=value != target)
    return Check(label, measure, measure.show(target), verdict)


def _verdict(measure: Measure, holds: bool, fails: bool, practical: float = 0) -> str:
    if math.isnan(measure.estimate):
        return NOT_RUN
    if -practical < measure.low and measure.high < practical:
        return NEGLIGIBLE
    return SUPPORTED if holds else CONTRADICTED if fails else INCONCLUSIVE


def percent_change(
    values: pd.Series, baseline: pd.Series, comparisons: int, *, paired: bool = True
) -> Measure:
    """How far the mean of `values` is above that of `baseline`, by the delta method.

    Paired series are matched by index, and a replication missing from either is left out.
    """
    values, baseline = values.dropna(), baseline.dropna()
    if paired:
        values, baseline = values.align(baseline, join="inner")
    count = min(len(values), len(baseline))
    if count < 2 or baseline.mean() <= 0:
        return Measure(unit="% change")
    ratio = values.mean() / baseline.mean()
    if paired:
        variance = (values - ratio * baseline).var() / count
    else:
        variance = values.var() / len(values) + ratio**2 * baseline.var() / len(baseline)
    change, error = 100 * (ratio - 1), 100 * math.sqrt(variance) / baseline.mean()
    return t_measure(change, error, count, comparisons)


def percent_difference(
    first: pd.Series, second: pd.Series, base: float, comparisons: int
) -> Measure:
    """The difference between two independent means, as a percentage of the constant `base`."""
    count = min(first.count(), second.count())
    if count < 2:
        return Measure(unit="% change")
    difference = 100 * (first.mean() - second.mean()) / base
    error = 100 * math.hypot(first.sem(), second.sem()) / base
    return t_measure(difference, error, count, comparisons)


def t_measure(
    change: float, error: float, count: int, comparisons: int, unit: str = "% change"
) -> Measure:
    def interval(tail: float) -> tuple[float, float]:
        half = special.stdtrit(count - 1, 1 - tail) * error
        return change - half, change + half

    return _measure(change, interval, comparisons, unit)


def percent_true(events: pd.Series, comparisons: int) -> Measure:
    """A frequency with its Clopper-Pearson interval."""
    count, hits = len(events), int(events.sum())
    if count == 0:
        return Measure(unit="%")

    def interval(tail: float) -> tuple[float, float]:
        low = special.betaincinv(hits, count - hits + 1, tail) if hits else 0
        high = special.betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1
        return 100 * low, 100 * high

    return _measure(100 * hits / count, interval, comparisons, "%")


def frequency_difference(events: pd.Series, baseline: pd.Series, comparisons: int) -> Measure:
    """A paired difference of frequencies. Agresti and Min's interval never has zero width."""
    events, baseline = events.align(baseline, join="inner")
    if events.empty:
        return Measure(unit="points")
    gains, losses = int((events & ~baseline).sum()), int((baseline & ~events).sum())
    padded = len(events) + 2
    centre = (gains - losses) / padded
    error = math.sqrt((gains + losses + 1) / padded - centre**2) / math.sqrt(padded)

    def interval(tail: float) -> tuple[float, float]:
        half = special.ndtri(1 - tail) * error
        return 100 * max(centre - half, -1), 100 * min(centre + half, 1)

    return _measure(100 * (gains - losses) / len(events), interval, comparisons, "points")


def _measure(
    estimate: float, interval: Callable[[float], tuple[float, float]], comparisons: int, unit: str
) -> Measure:
    tail = (1 - LEVEL) / 2
    return Measure(estimate, *interval(tail), *interval(tail / comparisons), unit)


def estimate_range(checks: Sequence[Check]) -> str:
    """From the lowest estimate to the highest, among checks of one unit that were run."""
    found = [check.measure for check in checks if check.verdict != NOT_RUN]
    if not found:
        return ""
    estimates = [measure.estimate for measure in found]
    low, high = found[0].show(min(estimates)), found[0].show(max(estimates))
    return low if low == high else f"{low.removesuffix(' points')} to {high}"


def directions(checks: Sequence[Check], *, extremes: bool = False) -> str:
    """On which side of zero the intervals lie, whatever the margin."""
    counts = Counter(check.measure.direction for check in checks if check.measure.direction)
    if len(counts) == 1:
        found = f"{next(iter(counts))} in {counts.total()} of {counts.total()}"
    else:
        sides = listing(f"{name} in {counts[name]}" for name in DIRECTIONS)
        found = f"{sides} of {counts.total()} comparisons"
    return f"{found} ({estimate_range(checks)})" if extremes else found


def tally(checks: Sequence[Check], measures: Mapping[str, str]) -> str:
    """The range of the estimates in each unit named by `measures`, and how the checks came out."""
    sentences = []
    for unit, name in measures.items():
        if extremes := estimate_range([check for check in checks if check.measure.unit == unit]):
            sentences.append(f"{name}: {extremes}.")
    if not sentences:
        return "This run lacks the fits that the test needs."
    counts = Counter(check.verdict for check in checks)
    if counts[SUPPORTED] == len(checks) > 1:
        return " ".join([*sentences, f"It holds in each of {len(checks)} comparisons."])
    words = {
        SUPPORTED: "in favour",
        NEGLIGIBLE: "of no practical size",
        CONTRADICTED: "against",
        INCONCLUSIVE: "undecided",
        NOT_RUN: NOT_RUN,
    }
    outcome = listing(
        f"{counts[verdict]} {word}" for verdict, word in words.items() if counts[verdict]
    )
    against = "; ".join(check.label for check in checks if check.verdict == CONTRADICTED)
    which = f" Against: {against}." if 0 < counts[CONTRADICTED] < len(checks) else ""
    if len(checks) > 1 and len(measures) == 1 and any(c.measure.direction for c in checks):
        sentences.append(f"Direction: {directions(checks)}.")
    return " ".join(sentences) + (f" Verdicts: {outcome}.{which}" if len(checks) > 1 else "")
