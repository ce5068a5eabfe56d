"""What a user must be told about a fit."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

# The kinds that change how a result should be read, the gravest first. They are shown before the
# result, and any other kind after it, as a footnote. docs/warnings.md explains each.
LEADING = (
    "simpler_model",
    "not_the_mean",
    "weights_not_counts",
    "point_mass",
    "correlated_groups",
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
_VALUES_NAMED = 8


@dataclass(frozen=True)
class Caution:
    """A finding, and its remedy in terms of the estimator's arguments, which others respell."""

    kind: str
    finding: str
    remedy: str = ""
    columns: tuple[str, ...] = ()  # of X, that the remedy concerns

    @property
    def leading(self) -> bool:
        return self.kind in LEADING

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


def leading(cautions: Iterable[Caution]) -> list[Caution]:
    """Return those that change how the result should be read, the gravest first."""
    distinct = dict.fromkeys(each for each in cautions if each.leading)
    return sorted(distinct, key=lambda each: LEADING.index(each.kind))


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
