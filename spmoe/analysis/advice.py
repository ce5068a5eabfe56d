"""Cautions in the analyst's terms: flags for the estimator's arguments, and the data's columns."""

import re
import shlex
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import DECLARATIONS, FitSettings, flag
from spmoe.data.design.coding import CodedFactor, Coding
from spmoe.data.design.expressions import Expression
from spmoe.data.design.random_term import RandomTerm
from spmoe.data.design.syntax import as_written
from spmoe.data.names import listing
from spmoe.estimator.weights import doubt_about_counts, misstates_size
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution, point_mass_caution
from spmoe.model.families import FAMILIES
from spmoe.model.selection import Comparison

_FLAGS = {each.model: flag(name) for name, each in DECLARATIONS.items() if each.model} | {
    "n_experts": "--experts",
    "n_bootstrap": "--bootstrap",
    "spread_features": "--spread",
}
_ARGUMENT = re.compile(rf"\b({'|'.join(_FLAGS)})\b(?![(=])")


def with_flags(caution: Caution) -> Caution:
    """Respell the estimator's arguments in a remedy, such as max_iter, as flags."""
    return replace(caution, remedy=_ARGUMENT.sub(lambda name: _FLAGS[name[1]], caution.remedy))


def terms_of(coding: Coding, columns: Iterable[str]) -> tuple[tuple[str, ...], ...]:
    """The terms that these design columns belong to, with their factors as a formula has them."""
    terms = (tuple(written(coding.factors[text]) for text, _ in coding.columns[c]) for c in columns)
    return tuple(dict.fromkeys(terms))


def written_terms(coding: Coding, columns: Iterable[str]) -> list[str]:
    return [":".join(term) for term in terms_of(coding, columns)]


def written(factor: CodedFactor) -> str:
    expression = factor.expression
    return as_written(expression.text) if expression.is_column else expression.text


def _remedy_for_trend(columns: Iterable[str], coding: Coding) -> str:
    terms = written_terms(coding, [*coding.spread_columns, *columns])
    if terms == written_terms(coding, coding.spread_columns):
        return "Add a curve to the formula or to --spread, or set --errors to normal."
    return (
        "The spread of the errors probably changes. Let it, with --spread "
        f"{shlex.quote(' + '.join(terms))}, and read the marginal effects."
    )


def of_the_fit(
    cautions: Iterable[Caution], comparison: Comparison, sample: Sample, settings: FitSettings
) -> Iterator[Caution]:
    """Reword the reported fit's cautions, but for point masses, which the comparison names."""
    for caution in cautions:
        if caution.kind == "rival_optimum" and settings.impute is None:
            remedy = f"{caution.remedy} Set --rival to 1 to see the first rival's fit."
            yield replace(caution, remedy=remedy)
        elif caution.kind == "not_the_mean":
            yield replace(caution, remedy=_remedy_for_trend(caution.columns, sample.data.coding))
        elif caution.kind != "point_mass":
            yield with_flags(caution)
    if settings.rival is not None:
        rival = comparison.best.rivals[settings.rival - 1]
        yield Caution(
            "rival_optimum",
            f"This is rival {settings.rival}, not the chosen optimum. Its log-likelihood is "
            f"{rival.fitted.log_likelihood:.2f} against {comparison.best.log_likelihood:.2f}, and "
            f"it assigns {1 - rival.agreement:.0%} of the data to another expert.",
            "Trust only the conclusions that the optima share.",
        )


def _remedy_for_correlation(settings: FitSettings, random: str, reporter: Reporter) -> str:
    flags = reporter.options({"random": random})
    if settings.random is not None:  # the formula may have them already, and then excludes the flag
        flags = f"{flags} in place of yours"
    assert settings.groups is not None
    formula = RandomTerm(settings.formula, random, settings.groups)
    return f"Give the groups random effects with {flags}, or with the formula: {formula}"


def with_one_on_correlation(
    cautions: list[Caution], settings: FitSettings, reporter: Reporter
) -> list[Caution]:
    """Join what the residuals and the alternatives say of correlated groups, with one remedy."""
    found = [caution for caution in cautions if caution.kind == "correlated_groups"]
    if not found:
        return cautions
    remedy = _remedy_for_correlation(
        settings, found[-1].columns[0] if found[-1].columns else "1", reporter
    )
    if obstacles := settings.obstacles_to_random_effects:
        remedy = f"Leave out {' and '.join(obstacles)}, for comparison. {remedy}"
    if (
        not all(FAMILIES[name].of_groups for name in settings.families)
        and settings.errors != "auto"
    ):
        remedy = f"Set --errors to auto. {remedy}"
    joined = Caution("correlated_groups", " ".join(each.finding for each in found), remedy)
    return [*(caution for caution in cautions if caution not in found), joined]


def weight_cautions(sample: Sample, settings: FitSettings) -> Iterator[Caution]:
    """Warn of --weights that are not counts. Refuse them if their sum would decide K."""
    if settings.weights is not None and (doubt := doubt_about_counts(sample.rows)):
        remedy = "Give sampling weights as --survey-weights, whose scale does not matter."
        caution = Caution("weights_not_counts", doubt, remedy)
        if len(settings.experts) > 1 and misstates_size(sample.rows):
            raise ValueError(str(caution))
        yield caution


def alias_cautions(sample: Sample, n_experts: int) -> Iterator[Caution]:
    """Warn of the design's columns that were left out before fitting, such as an empty cell's."""
    by_cause: dict[str, list[str]] = {}
    for alias in sample.data.coding.aliases:
        if alias.in_experts or n_experts > 1:
            by_cause.setdefault(alias.cause, []).append(alias.name)
    for cause, names in by_cause.items():
        yield Caution(
            "inestimable",
            f"The data do not determine a coefficient for {listing(dict.fromkeys(names), 6)}: "
            f"{cause}. A prediction or an effect that needs one is left blank.",
            "Merge sparse categories, or leave the term out.",
        )


def point_mass_cautions(comparison: Comparison, sample: Sample) -> Iterator[Caution]:
    """Name the tied values as the data record them, with the flag that censors one at an edge."""
    masses, passed_over = comparison.point_masses, not comparison.best.on_point_mass
    if not masses:
        return
    coding = sample.data.coding
    column, *others = coding.response.expression.columns
    if others or coding.offsets:  # the tied value is not that of one column
        yield point_mass_caution(masses, passed_over=passed_over)
        return
    recorded = CodedFactor(Expression(column, is_column=True)).values(sample.data.rows)[:, 0]
    # Which ties the search meets is a matter of chance, so name all that are about as common.
    exact = recorded if sample.rows.censoring is None else recorded[sample.rows.censoring == 0]
    least = max(min(count for _, count in masses) / 2, 2)
    values, counts = np.unique(exact, return_counts=True)
    tied = dict(zip(values[counts >= least], counts[counts >= least], strict=True))
    caution = point_mass_caution(list(tied.items()) or masses, passed_over=passed_over)
    yield replace(caution, remedy=_remedy_for_ties(column, recorded, tied))


def _remedy_for_ties(column: str, recorded: Array, tied: Collection[float]) -> str:
    if len(np.unique(recorded)) == 2:
        return "The response has only two values, and needs a model such as logistic regression."
    edges = [
        ("floor", "--left-censored", "<=", recorded.min()),
        ("ceiling", "--right-censored", ">=", recorded.max()),
    ]
    remedies = []
    for edge, option, sign, value in edges:
        if value in tied:
            number = np.format_float_positional(value, trim="-")
            condition = shlex.quote(f"{as_written(column)} {sign} {number}")
            remedies.append(f"If {number} is a {edge}, censor it with {option} {condition}.")
    return " ".join(remedies) or "Ties inside the range usually come from rounding or heaping."
