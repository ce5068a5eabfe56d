"""What a user must be told about a fit."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from spmoe.model.arrays import Array

# The kinds that change how a result should be read, the gravest first. They are shown before the
# result, and any other kind after it, as a footnote. docs/fit/warnings.md explains each.
LEADING = (
    "weights_not_counts",
    "correlated_groups",
    "simpler_model",
    "not_the_mean",
    "point_mass",
    "degenerate",
    "not_converged",
    "unsettled_imputations",
    "complete_rows_differ",
    "rival_optimum",
    "inestimable",
    "singular",
    "too_few_resamples",
    "no_mean",
    "exact_fit",
    "scale_at_bound",
    "thin_expert",
    "not_confirmed",
    "few_imputations",
    "largest_tried",
    "gate_separated",
    "redundant_columns",
)
# What an expert with too few rows leads to, and what experts that are no subpopulations do.
OF_A_WEAK_EXPERT = frozenset(
    {
        "rival_optimum",
        "singular",
        "too_few_resamples",
        "scale_at_bound",
        "not_confirmed",
        "gate_separated",
    }
)
OF_FALSE_EXPERTS = OF_A_WEAK_EXPERT | {
    "not_the_mean",
    "degenerate",
    "no_mean",
    "thin_expert",
    "largest_tried",
}
OF_A_WRONG_MODEL = OF_FALSE_EXPERTS | {"simpler_model"}
_VALUES_NAMED = 8


@dataclass(frozen=True)
class Caution:
    """A finding, and its remedy in terms of the estimator's arguments, which others respell."""

    kind: str
    finding: str
    remedy: str = ""
    columns: tuple[str, ...] = ()  # of X, or terms of a formula, that the remedy concerns
    explains: frozenset[str] = frozenset()  # the kinds of warning that may follow from this one

    @property
    def leading(self) -> bool:
        return self.kind in LEADING

    @property
    def headline(self) -> str:
        """The finding's first sentence."""
        return sentences(self.finding)[0]

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


def sentences(text: str) -> list[str]:
    """Split a finding or a remedy. A formula's ".", which follows a space, ends no sentence."""
    return re.split(r"(?<=[^ ]\.) (?=[A-Z])", text)


def leading(cautions: Iterable[Caution]) -> list[Caution]:
    """Return those that change how the result should be read.

    The one that explains the most others comes first, and among equals the gravest.
    """
    distinct = list(dict.fromkeys(each for each in cautions if each.leading))

    def place(caution: Caution) -> tuple[int, int]:
        explained = sum(other.kind in caution.explains for other in distinct)
        return -explained, LEADING.index(caution.kind)

    return sorted(distinct, key=place)


def deferring_to_the_first(cautions: Sequence[Caution]) -> Iterator[Caution]:
    """Put off each remedy that is for a symptom of the first warning, as it would not help."""
    explained = next((first.explains for first in leading(cautions)), frozenset())
    for caution in cautions:
        if caution.kind in explained and caution.remedy:
            otherwise = caution.remedy[0].lower() + caution.remedy[1:]
            remedy = (
                f"The first warning may explain this one. If it remains after that: {otherwise}"
            )
            caution = replace(caution, remedy=remedy)
        yield caution


def point_mass_caution(masses: Sequence[tuple[float, int]], *, passed_over: bool) -> Caution:
    """Name the tied values of the response, with their counts, that an expert can sit on."""
    commonest = sorted(sorted(masses, key=lambda mass: -mass[1])[:_VALUES_NAMED])
    named = ", ".join(f"{value:.10g} ({count:,} rows)" for value, count in commonest)
    if len(masses) > _VALUES_NAMED:
        named += f" and {len(masses) - _VALUES_NAMED} more"
    subject = "A fit was passed over because" if passed_over else "In this fit,"
    return Caution(
        "point_mass",
        f"{subject} an expert sits on one tied value of the response. The likelihood of such an "
        "expert is set by the bound on scales, not by the data, and is no evidence of a "
        f"subpopulation. Tied values: {named}.",
        "If such a value is a floor or a ceiling, treat its rows as censored.",
    )


def zero_variance_cautions(factors: Array, terms: Sequence[str]) -> Iterator[Caution]:
    """Name each expert whose relative factor, of the K in `factors`, has lost a direction."""
    for k, factor in enumerate(factors, 1):
        if (rank := factor.any(axis=0).sum()) == len(terms):
            continue
        if rank == 0:
            finding = "have no variance: its groups differ no more than their errors explain"
        elif len(terms) == 2:
            finding = "have a correlation of 1 or -1, so one combination of them has no variance"
        else:
            finding = f"have variance in only {rank} of their {len(terms)} directions"
        yield Caution(
            "zero_variance",
            f"The random effects of expert {k} {finding}. That is the maximum, on its boundary, "
            "and the other estimates and standard errors stand.",
            "Fewer random effects may fit as well." if len(terms) > 1 else "",
        )


class FitWarning(UserWarning):
    """The fit finished, but something about it needs the analyst's attention.

    Its `kind`, such as "not_converged", tells a program what.
    """

    def __init__(self, *message: object, kind: str = "other") -> None:
        super().__init__(*message)
        self.kind = kind


def warn_of(cautions: Iterable[Caution]) -> None:
    """Warn whoever called the function that calls this."""
    for caution in cautions:
        warnings.warn(FitWarning(str(caution), kind=caution.kind), stacklevel=3)
