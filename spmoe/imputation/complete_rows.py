"""The fit to the complete rows, as a check on the pooled one.

Unless gaps depend on the response, both estimate the same thing, and only one relies on the models
of the covariates. Below, s is the share of the rows that are incomplete.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, ndtr, stdtr

from spmoe.imputation.imputing import SAME_OPTIMUM, Imputed
from spmoe.inference.alignment import centred_like, matched
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.inference.summarizing import summarize
from spmoe.inference.summary import Summary
from spmoe.model.blocks import LINE
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit

_LEVEL = 0.01  # of each test for a difference
_COULD_EXPLAIN = 0.05  # of the test that gaps depend on the response
_KEYS = ["part", "expert", "term"]


@dataclass(frozen=True, eq=False)
class CompleteRows:
    """`table` sets their estimates for the chosen model beside the pooled ones, with a p-value.

    It is empty if they are too few to fit that model. If the estimates are not those of their
    highest optimum, `gap` is how much lower their log-likelihood is.
    """

    imputed: Imputed
    is_complete: np.ndarray
    table: pd.DataFrame
    gap: float = 0.0

    @classmethod
    def of(
        cls, imputed: Imputed, pooled: Summary, design: SurveyDesign | None, robust: bool | None
    ) -> Self:
        is_complete = ~imputed.data.missing.any(axis=1).to_numpy()
        check = cls(imputed, is_complete, pd.DataFrame())
        chosen, rows = imputed.comparison.best, imputed.rows.take(is_complete)
        fits = imputed.on_complete_rows.all_fits if imputed.on_complete_rows else {}
        if (highest := fits.get(imputed.comparison.chosen)) is None:
            return check

        def beside(fitted: Fitted) -> pd.DataFrame:
            summary = summarize(
                centred_like(matched(fitted, chosen, rows), chosen),
                rows,
                design=design and replace(design, psu=design.psu[is_complete]),
                robust=robust,
                reference=pooled.reference,
            )
            return check._beside(pooled.frame, summary.frame)

        with suppress(ValueError):  # they may have too few PSUs, or no mean
            check = replace(check, table=beside(highest))
            if any(check._other_estimates()):
                # Fewer rows may favour another optimum by chance, which is no fault of imputing.
                same = refit(chosen, rows)
                gap = highest.log_likelihood - same.log_likelihood
                if abs(gap) > SAME_OPTIMUM and 2 * gap < chdtri(same.n_parameters, _LEVEL):
                    check = replace(check, table=beside(same), gap=gap)
        return check

    @property
    def n_experts(self) -> int | None:
        """The number that the complete rows choose."""
        own = self.imputed.on_complete_rows
        return None if own is None else own.best.n_experts

    @property
    def description(self) -> str:
        own, rows = self.imputed.on_complete_rows, f"The {self.is_complete.sum():,} complete rows"
        if own is None:
            return f"{rows} are too few to check the pooled results against."
        text = f"{rows} choose {_experts(own.best.n_experts)} with {own.best.family.label} errors."
        if self.table.empty:
            return f"{text} They are too few to check the pooled estimates against."
        if len(own.all_fits) == 1:
            text = f"{rows} are fitted with the same model."
        elif own.chosen != self.imputed.comparison.chosen:
            text += " Their estimates here are for the pooled model."
        if self.gap:
            text += (
                " Their own search ends at another optimum, whose log-likelihood is "
                f"{abs(self.gap):.1f} {'higher' if self.gap > 0 else 'lower'}. Shown is the one "
                "nearest the pooled fit."
            )
        return text

    def cautions(self) -> Iterator[Caution]:
        if self.table.empty:
            yield Caution("unchecked_imputations", self.description)
        if not (differences := [*self._other_choice(), *self._other_estimates()]):
            return
        finding = (
            "The complete rows differ from the pooled results by more than chance: "
            f"{', and '.join(differences)}."
        )
        if (p_value := self._dependence_on_response()) < _COULD_EXPLAIN:
            yield Caution(
                "complete_rows_differ",
                f"{finding} Gaps depend on the response ({_shown(p_value)}). That biases the "
                "complete rows, and could explain it.",
                "The pooled results allow for that. Prefer them if the imputed values look "
                "plausible, and no gap depends on the missing value itself.",
            )
        else:
            yield Caution(
                "complete_rows_differ",
                f"{finding} Gaps show no dependence on the response ({_shown(p_value)}) that could "
                "explain it, so the imputations or the formula may be at fault.",
                "Prefer the fit without --impute, or add columns that predict the missing values "
                "with --impute-with.",
            )

    @property
    def _share(self) -> float:
        return float(np.average(~self.is_complete, weights=self.imputed.rows.weights))

    def _beside(self, pooled: pd.DataFrame, complete: pd.DataFrame) -> pd.DataFrame:
        """Hausman's test: the difference has the complete rows' variance V less the pooled T.

        That is noisy, so it is taken as at least s V, which it would be had nothing been lost.
        """
        own = pooled[_KEYS].merge(complete, "left", _KEYS)
        V, T = own["std_error"] ** 2, pooled["std_error"] ** 2
        monte_carlo = pooled["fmi"] * T / len(self.imputed.imputations)
        difference = (own["estimate"] - pooled["estimate"]).abs()
        statistic = difference / np.sqrt(np.maximum(V - T, self._share * V) + monte_carlo)
        p_values = 2 * stdtr(max(self.is_complete.sum() - len(complete), 1), -statistic)
        # If the complete rows lack a category, its term and the intercept may have another base.
        lacked = set(pooled["term"]) - set(complete["term"])
        terms = self.imputed.data.coding.terms.values()
        rebased = [c for term in terms if lacked.intersection(term) for c in ("Intercept", *term)]
        return pooled[_KEYS].assign(
            pooled=pooled["estimate"],
            pooled_error=pooled["std_error"],
            complete=own["estimate"],
            complete_error=own["std_error"],
            p_value=p_values.mask(pooled["term"].isin(rebased)),
        )

    def _other_estimates(self) -> Iterator[str]:
        """Name the clearest difference, by Bonferroni's rule, of more than a standard error."""
        if self.table.empty:
            return
        table = self.table
        large = (table["complete"] - table["pooled"]).abs() > table["pooled_error"]
        found = table[large & (table["p_value"] < _LEVEL / len(table))]
        for row in found.nsmallest(1, "p_value").itertuples():
            owner = f"the {row.part} of " * (row.part != LINE.name) + f"expert {row.expert}"
            yield (
                f"for {row.term!r} in {owner} they give {row.complete:.4g} "
                f"({row.complete_error:.2g}) against {row.pooled:.4g} ({row.pooled_error:.2g})"
            )

    def _other_choice(self) -> Iterator[str]:
        """More rows may rightly find more experts, but their evidence must be spread over them.

        If the larger model gains G in log-likelihood, which has a variance of about 2 G, then the
        complete rows should gain at least (1 - s) G, and the others no less than nothing.
        """
        own, pooled, s = self.imputed.on_complete_rows, self.imputed.comparison, self._share
        if own is None or pooled.chosen not in own.all_fits or own.chosen not in pooled.all_fits:
            return
        smaller, larger = sorted([own.chosen, pooled.chosen], key=lambda candidate: candidate[1])
        of_complete, of_all = (
            each.all_fits[larger].log_likelihood - each.all_fits[smaller].log_likelihood
            for each in (own, pooled)
        )
        if larger == pooled.chosen:
            shortfall, variance = (1 - s) * of_all - of_complete, 2 * abs(of_all) * s * (1 - s)
        else:
            shortfall, variance = of_complete - of_all, 2 * abs(of_complete) * s / (1 - s)
        # The pooled log-likelihoods also have a Monte Carlo error, of about one.
        if smaller[1] < larger[1] and ndtr(-shortfall / np.sqrt(variance + 1)) < _LEVEL:
            yield f"they choose {_experts(own.best.n_experts)}, not {pooled.best.n_experts}"

    def _dependence_on_response(self) -> float:
        """The p-value of a score test that being incomplete depends on the response.

        It regresses on the response's rank and the square of that, given the design's columns
        that are always observed. The variance is a sandwich, by row or by group.
        """
        data, rows = self.imputed.data, self.imputed.rows
        always = [
            data.missing.columns.intersection(
                [c for text, _ in parts for c in data.coding.factors[text].expression.columns]
            ).empty
            for parts in data.coding.columns.values()
        ]
        ranks = data.coding.response_values(data.rows).rank(pct=True).to_numpy() - 0.5
        root = np.sqrt(rows.weights)[:, None]
        given = root * np.c_[np.ones(len(rows)), rows.X[:, always] - rows.X[:, always].mean(axis=0)]
        tested = root * np.c_[self.is_complete, ranks, ranks**2]
        residuals = tested - given @ np.linalg.lstsq(given, tested, rcond=None)[0]
        scores = rows.units.sum(residuals[:, :1] * residuals[:, 1:])
        total = scores.sum(axis=0)
        return float(chdtrc(2, total @ np.linalg.pinv(scores.T @ scores) @ total))


def _experts(count: int) -> str:
    return f"{count} expert{'s' * (count > 1)}"


def _shown(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
