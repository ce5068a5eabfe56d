"""Choosing the number of experts and the error family."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import pandas as pd

from spmoe.model import choice, validation
from spmoe.model.cautions import Caution, point_mass_caution
from spmoe.model.choice import CRITERIA, Rank
from spmoe.model.families import FAMILIES
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import Fitter
from spmoe.model.observations import Observations
from spmoe.model.options import Options
from spmoe.model.rounding import find_ties, judged_on_ties
from spmoe.model.search.confirming import Effort

AUTO_FAMILIES = ("npmle", "skew-npmle")
AUTO_WITH_RANDOM_EFFECTS = ("normal", "t", "npmle")
_LEAST_SHOWN = 0.05  # of a penalty
_SAME_SCORE = 1e-3  # in log-likelihood, between two climbs to one optimum

Candidate = tuple[str, int]  # an error family's name, and a number of experts


@dataclass(frozen=True, eq=False)
class Comparison:
    """Fits to the same rows, each with its "bic", "icl" and "aic", and the choice among them.

    `choice.py` has the rules. `n` is the total weight of the rows, or of the groups.
    """

    all_fits: Mapping[Candidate, Fitted]
    criteria: Mapping[Candidate, Mapping[str, float]]
    criterion: str
    n: float

    @cached_property
    def chosen(self) -> Candidate:
        return max(self._best_by_count, key=self._rank)

    @property
    def best(self) -> Fitted:
        return self.all_fits[self.chosen]

    @property
    def fits(self) -> dict[int, Fitted]:
        """The fit of the best family for each number of experts."""
        return {count: self.all_fits[family, count] for family, count in self._best_by_count}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each of `fits`."""
        return self._table(self._best_by_count)

    @cached_property
    def full_table(self) -> pd.DataFrame:
        """A row for each of `all_fits`."""
        return self._table(sorted(self.all_fits, key=lambda candidate: candidate[1]))

    @property
    def families(self) -> list[str]:
        return list(dict.fromkeys(family for family, _ in self.all_fits))

    def value(self, candidate: Candidate) -> float:
        return self.criteria[candidate][self.criterion]

    def penalized(self, candidate: Candidate) -> float:
        return self.value(candidate) + sum(penalties(self.all_fits[candidate]).values())

    def could_win(self, candidate: Candidate, margin: float) -> bool:
        """Tell whether a sound fit with a criterion lower by `margin` would be chosen."""
        hoped_for = Rank.of(self._score(candidate) + margin / 2, False, False)
        return hoped_for >= self._rank(self.chosen)

    def has_needless_skewness(self, candidate: Candidate) -> bool:
        skewed = self.all_fits[candidate]
        other = skewed.family.symmetric.name, skewed.n_experts
        if other == candidate or other not in self.all_fits:
            return False
        n_saved = self.all_fits[other].n_parameters + skewed.n_experts - skewed.n_parameters
        twin = self._rank(other)
        # Setting the skewed fit aside must hand the choice to its twin, and not to another K.
        takes_over = all(self._rank(each) <= twin for each in self.all_fits if each[1] != other[1])
        return takes_over and choice.has_needless_skewness(
            self._rank(candidate), twin, n_saved, self.n
        )

    def repeats_normal(self, candidate: Candidate) -> bool:
        """Tell whether NPMLE has only found the Normal fit again, which then keeps its name."""
        fitted, other = self.all_fits[candidate], ("normal", candidate[1])
        return (
            fitted.family.nonparametric
            and other in self.all_fits
            and fitted.n_parameters == self.all_fits[other].n_parameters
            and self._rank(candidate) <= self._rank(other).plus(_SAME_SCORE)
        )

    def objections(self, candidate: Candidate) -> Iterator[str]:
        """Name each rule of choice that counts against a fit."""
        fitted = self.all_fits[candidate]
        if self.has_needless_skewness(candidate):
            yield "needless skewness"
        if fitted.on_point_mass:
            yield "point mass"
        if fitted.degenerate:
            yield "degenerate"
        for name, penalty in penalties(fitted).items():
            if penalty >= _LEAST_SHOWN and fitted.rank.sound and len(self.all_fits) > 1:
                yield f"{name} {penalty:+.1f}"

    @property
    def passed_over(self) -> list[Candidate]:
        """The fits whose criterion is better than the chosen one's, the best first."""
        better = (each for each in self.all_fits if self.value(each) < self.value(self.chosen))
        return sorted((each for each in better if not self.repeats_normal(each)), key=self.value)

    @property
    def point_masses(self) -> list[tuple[float, int]]:
        """The tied values, with their counts, that bear on the choice."""
        least, masses = self.value(self.chosen), set(self.best.point_masses)
        for candidate, fitted in self.all_fits.items():
            if self.value(candidate) - 2 * fitted.point_mass_gain < least:
                masses.update(fitted.point_masses)
        return sorted(masses)

    def cautions(self) -> Iterator[Caution]:
        """Yield what needs attention in the choice. The fits have cautions of their own."""
        if self.point_masses:
            yield point_mass_caution(self.point_masses, passed_over=not self.best.on_point_mass)
        explained = set()
        for candidate in self.passed_over:
            caution = self._reason_for_passing_over(candidate)
            if caution is not None and caution.kind not in explained:
                explained.add(caution.kind)
                yield caution
        if len(self.fits) > 1 and self.best.n_experts == max(self.fits):
            yield Caution(
                "largest_tried",
                f"The chosen number of experts, {self.best.n_experts}, is the largest that was "
                "tried, so more might fit better. If the criterion keeps improving, the experts "
                "are probably making up for a wrong scale or a missing term.",
                f"Add {self.best.n_experts + 1} to n_experts.",
            )

    def _reason_for_passing_over(self, candidate: Candidate) -> Caution | None:
        """None for a point mass, since one caution names those of all the fits."""
        fitted = self.all_fits[candidate]
        finding = (
            f"The fit of {fitted.n_experts} expert{'s' * (fitted.n_experts > 1)} with "
            f"{fitted.family.label} errors has a better {self.criterion.upper()} "
            f"({self.value(candidate):.1f} against {self.value(self.chosen):.1f}), but was passed "
            "over because"
        )
        if fitted.on_point_mass:
            return None
        if fitted.degenerate:
            return Caution(
                "degenerate",
                f"{finding} an expert has too few rows with a known response to fix its line"
                f"{', or too few groups for its random effects' * fitted.has_random_effects}.",
                "Look at the most outlying rows. If they are a small group, fewer covariates may "
                "give it an expert.",
            )
        if self.has_needless_skewness(candidate):
            return Caution(
                "needless_skewness",
                f"{finding} it owes that to having fewer scales than the symmetric fit, and not to "
                "its skewness.",
            )
        own, of_chosen = penalties(fitted), penalties(self.best)
        match max(own, key=lambda name: own[name] - of_chosen[name]):
            case "rounding":
                return Caution(
                    "rounding",
                    f"{finding} it owes that to rounding or ties in the response. Judged by the "
                    "probabilities of the intervals that the values stand for, it fits worse.",
                )
            case "few rows":
                return Caution("few_rows", f"{finding} that lead is too small on so few rows.")
        return Caution(
            "thin_expert",
            f"{finding} an expert rests on {fitted.thinness}, and may be a chance pattern.",
            f"To see it, set n_experts to {fitted.n_experts} and errors to {fitted.family.name}.",
        )

    @cached_property
    def _best_by_count(self) -> list[Candidate]:
        eligible = [
            each
            for each in self.all_fits
            if not (self.has_needless_skewness(each) or self.repeats_normal(each))
        ]
        return [
            max((each for each in eligible if each[1] == count), key=self._rank)
            for count in sorted({count for _, count in eligible})
        ]

    def _score(self, candidate: Candidate) -> float:
        return -self.penalized(candidate) / 2

    def _rank(self, candidate: Candidate) -> Rank:
        fitted = self.all_fits[candidate]
        # The criterion means nothing on a point mass, so there the fewest experts are the best.
        score = -fitted.n_experts if fitted.on_point_mass else self._score(candidate)
        return fitted.rank._replace(score=score)

    def _table(self, candidates: Iterable[Candidate]) -> pd.DataFrame:
        return pd.DataFrame([table_row(self.all_fits[c], self.criteria[c]) for c in candidates])


def penalties(fitted: Fitted) -> dict[str, float]:
    """Return what each penalty of `choice.py` adds to a fit's criterion."""
    return {
        "thin expert": 2 * fitted.handicap,
        "few rows": 2 * choice.few_rows_penalty(fitted.floors, fitted.n_parameters),
        "rounding": 2 * fitted.rounding_gain,
    }


def table_row(fitted: Fitted, criteria: Mapping[str, float]) -> dict[str, Any]:
    return {
        "n_experts": fitted.n_experts,
        "log_likelihood": fitted.log_likelihood,
        "n_parameters": fitted.n_parameters,
        **{name: criteria[name] for name in ("bic", "icl", "aic")},
        "converged": fitted.converged,
        "degenerate": fitted.degenerate,
        "gate_separated": fitted.gate_separated,
        "thin_penalty": 2 * fitted.handicap,
        "errors": fitted.options.errors,
        "confirmed": False if fitted.trailing else fitted.confirmed,
        "point_mass": fitted.on_point_mass,
        "few_rows_penalty": penalties(fitted)["few rows"],
        "rounding_penalty": penalties(fitted)["rounding"],
    }


def compare(
    options: Options,
    rows: Observations,
    counts: int | Iterable[int],
    criterion: str = "bic",
    *,
    families: Sequence[str] = (),
    entropy_weight: float = 1.0,
    progress: Callable[[int], object] | None = None,
) -> Comparison:
    """Fit each of `families`, by default that of the options, with each number of experts.

    Each is searched quickly, and then further for as long as that could make it the choice.
    `progress` is called with the number of experts as each fit is settled.
    """
    validation.require_choice("criterion", criterion, CRITERIA)
    validation.require_number("entropy_weight", entropy_weight, zero=True)
    counts, families = _ascending(counts), families or [options.errors]
    fitter = Fitter(replace(options, n_experts=counts[-1]), rows, with_rivals=True)
    candidates = [(family, count) for count in counts for family in families]
    ties = find_ties(rows)
    fits: dict[Candidate, Fitted] = {}
    criteria: dict[Candidate, Mapping[str, float]] = {}

    def fit(candidate: Candidate, effort: Effort) -> None:
        fitted = fitter.fit(*candidate, options.min_scale_fraction, effort)
        fits[candidate] = judged_on_ties(fitted, rows, ties)
        criteria[candidate] = fitted.criteria(rows, entropy_weight)

    for candidate in candidates:
        fit(candidate, Effort.QUICK if len(candidates) > 1 else Effort.THOROUGH)
    row_weight = rows.row_weight
    for candidate in candidates:
        for made, following in pairwise(Effort):
            margin = 2 * made.plausible_gain(rows.weights.sum() / row_weight, row_weight)
            so_far = Comparison(fits, criteria, criterion, rows.size)
            if not (fits[candidate].trailing and so_far.could_win(candidate, margin)):
                break
            fit(candidate, following)
        if progress is not None:
            progress(candidate[1])
    return Comparison(fits, criteria, criterion, rows.size)


def family_names(errors: Any, name: str = "errors", random_effects: bool = False) -> list[str]:
    """Return the distinct families that "t", "t,skew-t", ["t", "skew-t"] or "auto" stands for."""
    if isinstance(errors, str):
        errors = [part.strip() for part in errors.split(",")]
    given = list(errors) if isinstance(errors, Iterable) else [errors]
    if not given:
        raise ValueError(f"{name} is empty. List the families to compare, or give 'auto'.")
    names: list[str] = []
    automatic = AUTO_WITH_RANDOM_EFFECTS if random_effects else AUTO_FAMILIES
    for each in given:
        validation.require_choice(name, each, ("auto", *FAMILIES))
        names += automatic if each == "auto" else [str(each)]
    return list(dict.fromkeys(names))


def _ascending(n_experts: Any) -> list[int]:
    single = isinstance(n_experts, numbers.Number | str) or not isinstance(n_experts, Iterable)
    counts = [n_experts] if single else list(n_experts)
    if not counts:
        raise ValueError(
            "n_experts is empty. List the numbers of experts to compare, as [1, 2, 3]."
        )
    for count in counts:
        validation.require_count("n_experts", count)
    return sorted({int(count) for count in counts})
