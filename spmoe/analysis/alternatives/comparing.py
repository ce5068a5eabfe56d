"""Fitting the alternatives that the screening proposes, exactly as a user who ran them would."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spmoe.analysis.advice import terms_of, written
from spmoe.analysis.alternatives.candidates import Candidates, Terms, as_text
from spmoe.analysis.alternatives.random_effects import (
    Compare,
    decorrelation,
    further_random_effects,
)
from spmoe.analysis.alternatives.screening import Screening, StandIn, bands_about
from spmoe.analysis.inputs.sample import Sample, sample_of
from spmoe.analysis.options.settings import FitSettings
from spmoe.model.arrays import Array
from spmoe.model.choice import search_penalty
from spmoe.model.families import FAMILIES
from spmoe.model.fitted import Fitted
from spmoe.model.selection import AUTO_FAMILIES, Comparison

_SCREENED_ROWS = 10_000
# In place of the default's. NPMLE's spare scales would count against one population.
_FAMILIES, _FAMILIES_OF_GROUPS = "normal,t,skew-t", "normal,t"
# Skewed errors can make up for a scale of the response that trails by this much for each row.
_GAIN_FROM_SKEWNESS = 0.1


@dataclass(frozen=True, eq=False)
class Alternative:
    """A fit under other `settings`. Its `criterion` is on the scale of the user's own response."""

    settings: FitSettings
    fitted: Fitted
    criterion: float
    jacobian: float  # the part of `criterion` that the fit's own table lacks
    penalty: float  # for the search over terms, and by the rules of choice
    # Whether it has further random effects, and beats the same model without them.
    gains_by_random_effects: bool = False

    @property
    def penalized(self) -> float:
        return self.criterion + self.penalty


class _Response(NamedTuple):
    text: str
    offsets: str  # what the right side ends with
    values: Array  # less those offsets
    log_jacobian: Array  # of each row: log |d values / d y|


def find_alternatives(
    comparison: Comparison, n_experts: int, sample: Sample, settings: FitSettings, compare: Compare
) -> Iterator[Alternative]:
    """Yield the best that were found for each number of experts below `n_experts`.

    Groups are also given further random effects, even if there is only one expert.
    """
    further = list(further_random_effects(sample, settings, compare))
    for count in range(1, max(n_experts, 2)) if further else ():
        yield from _with_random_effects(further, count, sample, settings, compare)
    if n_experts > 1:
        yield from _with_richer_terms(comparison, n_experts, sample, settings, compare)


def _with_random_effects(
    further: list[tuple[str, int]],
    count: int,
    sample: Sample,
    settings: FitSettings,
    compare: Compare,
) -> Iterator[Alternative]:
    """Such a model may also win by its family of errors, so it is fitted without them too."""
    without = compare(sample, replace(_for_count(settings, count, "1"), random=settings.random))
    for random, n_tried in further:
        own = _for_count(settings, count, random)
        with suppress(ValueError):  # the groups may be too few
            for found in _fitted(own, sample, compare, 0.0, search_penalty(n_tried, 1)):
                gains = found.penalized < without.penalized(without.chosen)
                yield replace(found, gains_by_random_effects=gains)


def _with_richer_terms(
    comparison: Comparison, n_experts: int, sample: Sample, settings: FitSettings, compare: Compare
) -> Iterator[Alternative]:
    """The search starts from the fits in `comparison`."""
    rows, coding = sample.rows, sample.data.coding
    screened = _screened_rows(sample)
    candidates = Candidates(coding, sample.data.rows.iloc[screened])
    original, responses, part = Terms.of(coding), list(_responses(sample)), rows.take(screened)
    exact_weights = rows.weights * (True if rows.censoring is None else rows.censoring == 0)
    gate_design = part.units.first(candidates.design(terms_of(coding, coding.gate_columns)))
    # Lambda has no unit, so the mixture's serves for any response.
    decorrelated = None if settings.random is None else decorrelation(comparison.best, part)
    of_one: dict[str, StandIn] = {}  # for each response
    for count in range(1, n_experts):
        log_gate, posterior = np.zeros((len(gate_design), 1)), np.ones((1, len(part)))
        if count > 1:
            if (in_hand := comparison.fits.get(count)) is None:
                continue
            log_gate = in_hand.log_gate(part.units.first(part.X))
            posterior = in_hand.posterior(part).T

        found = []
        for response in responses:
            y = response.values[screened]
            y = y if decorrelated is None else decorrelated(y[:, None])[:, 0]
            screening = Screening(candidates, replace(part, y=y), gate_design, decorrelated)
            # A search that breaks down, as on a response with two values, proposes nothing.
            with suppress(ArithmeticError, ValueError), np.errstate(over="raise", invalid="raise"):
                searches = [screening.search(original, original, posterior, log_gate)]
                one = of_one.setdefault(response.text, searches[0][0])
                if len(one.posterior) == 1 < count:
                    # The lines in hand may have shared out one curve, and so hide parallel ones.
                    curved, even = (
                        replace(one.terms, spread=original.spread),
                        0 * log_gate - np.log(count),
                    )
                    searches.append(
                        screening.search(original, curved, bands_about(one, count), even)
                    )
                model, n_tried = min(searches, key=lambda search: search[0].bic)
                bic = model.bic - 2 * part.weights @ response.log_jacobian[screened]
                found.append((bic, response, model.terms, n_tried))

        least = min((bic for bic, *_ in found), default=0.0)
        for bic, response, terms, n_tried in found:
            n_changes = terms.count_changes(original) + (response is not responses[0])
            margin = _GAIN_FROM_SKEWNESS * part.weights.sum() * (count == 1)
            if bic > least + margin or (count > 1 and not n_changes):
                continue
            own = _settings(settings, sample, response, terms, count)
            jacobian = 0.0 - 2 * float(exact_weights @ response.log_jacobian)
            with suppress(ValueError):  # the rows may be too few for these terms
                yield from _fitted(
                    own, sample, compare, jacobian, search_penalty(n_tried, n_changes)
                )


def _fitted(
    settings: FitSettings, sample: Sample, compare: Compare, jacobian: float, penalty: float
) -> Iterator[Alternative]:
    own = sample_of(sample.source, settings)
    if len(own.rows) == len(sample.rows) and (compared := compare(own, settings)).best.rank.sound:
        value = compared.value(compared.chosen)
        penalty += compared.penalized(compared.chosen) - value
        settings = replace(settings, errors=compared.best.options.errors)
        yield Alternative(settings, compared.best, value + jacobian, jacobian, penalty)


def _settings(
    settings: FitSettings, sample: Sample, response: _Response, terms: Terms, count: int
) -> FitSettings:
    coding = sample.data.coding
    gate = as_text(terms_of(coding, coding.gate_columns)) or "1"
    same_scale = not response.log_jacobian.any()
    return replace(
        _for_count(settings, count, settings.random),
        formula=f"{response.text} ~ {as_text(terms.lines) or 1}{response.offsets}",
        # The gate must not take on the new terms.
        gate=gate if count > 1 and terms.lines != Terms.of(coding).lines else settings.gate,
        spread=as_text(terms.spread) or None,
        shared=as_text(terms.shared) or None,
        min_scale=settings.min_scale if same_scale else "auto",
    )


def _for_count(settings: FitSettings, count: int, random: str | None) -> FitSettings:
    errors = _FAMILIES if settings.families == list(AUTO_FAMILIES) else settings.errors
    if random is not None:
        usable = [name for name in settings.families if FAMILIES[name].of_groups]
        errors = (
            _FAMILIES_OF_GROUPS if settings.errors == "auto" or not usable else ",".join(usable)
        )
    return replace(
        settings,
        random=random,
        experts=(count,),
        errors=errors,
        rival=None,
        gate_reference=None,
        bootstrap=None,
        marginal_effects=False,
        original_scale=False,
    )


def _responses(sample: Sample) -> Iterator[_Response]:
    """Yield the user's response, and then each logarithm that it has."""
    coding, y, offset = sample.data.coding, sample.rows.y, sample.data.offset.to_numpy()
    text, offsets = written(coding.response), [written(each) for each in coding.offsets]
    kept = "".join(f" + offset({each})" for each in offsets)
    yield _Response(text, kept, y, np.zeros(len(y)))
    if (y + offset > 0).all():
        yield _Response(f"log({text})", kept, np.log(y + offset) - offset, -np.log(y + offset))
    if offsets and (y > 0).all():  # An offset on the response's own scale comes off first.
        subtracted = "".join(f" - ({each})" for each in offsets)
        yield _Response(f"log({text}{subtracted})", "", np.log(y), -np.log(y))


def _screened_rows(sample: Sample) -> np.ndarray:
    """The uncensored rows, or of very many those of evenly spaced units."""
    rows = sample.rows
    exact = np.ones(len(rows), bool) if rows.censoring is None else rows.censoring == 0
    units = np.arange(len(rows)) if rows.units.of_row is None else rows.units.of_row
    return np.flatnonzero(exact & (units % math.ceil(exact.sum() / _SCREENED_ROWS) == 0))
