"""Cautions in the analyst's terms: flags for the estimator's arguments, and the data's columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from spmoe.analysis.advice_on_ties import exact_fit_cautions
from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import DECLARATIONS, FitSettings, flag
from spmoe.data.design.coding import Alias, CodedFactor, Coding, Part
from spmoe.data.design.random_term import RandomTerm
from spmoe.data.design.syntax import as_written
from spmoe.data.names import listing
from spmoe.estimator.weights import doubt_about_counts, misstates_size
from spmoe.inference.summary import Summary
from spmoe.model.cautions import OF_A_WRONG_MODEL, Caution
from spmoe.model.families import FAMILIES
from spmoe.model.fitted import Fitted
from spmoe.model.selection import Comparison

_FLAGS = {each.model: flag(name) for name, each in DECLARATIONS.items() if each.model} | {
    "n_experts": "--experts",
    "n_bootstrap": "--bootstrap",
    "spread_features": "--spread",
    "errors to": "--errors to",  # as the word alone is no argument
}
_ARGUMENT = re.compile(rf"(?<!-)\b({'|'.join(_FLAGS)})\b(?![(=])")


def with_flags(caution: Caution) -> Caution:
    """Respell the estimator's arguments in a remedy, such as max_iter, as flags."""
    return replace(caution, remedy=_ARGUMENT.sub(lambda name: _FLAGS[name[1]], caution.remedy))


def terms_of(coding: Coding, columns: Iterable[str]) -> tuple[tuple[str, ...], ...]:
    """The terms that these design columns belong to, with their factors as a formula has them."""
    return tuple(dict.fromkeys(_term_of(coding, coding.columns[column]) for column in columns))


def _term_of(coding: Coding, parts: Iterable[Part]) -> tuple[str, ...]:
    return tuple(written(coding.factors[text]) for text, _ in parts)


def written_terms(coding: Coding, columns: Iterable[str]) -> list[str]:
    return [":".join(term) for term in terms_of(coding, columns)]


def written(factor: CodedFactor) -> str:
    expression = factor.expression
    return as_written(expression.text) if expression.is_column else expression.text


def _remedy_for_trend(columns: Iterable[str], coding: Coding, reporter: Reporter) -> str:
    terms = written_terms(coding, [*coding.spread_columns, *columns])
    if terms == written_terms(coding, coding.spread_columns):
        return "Add a curve to the formula or to --spread, or set --errors to normal."
    return (
        "The spread of the errors probably changes. Let it, with "
        f"{reporter.options({'spread': ' + '.join(terms)})}, and read the marginal effects."
    )


def _remedy_for_blanks(
    columns: Sequence[str], fitted: Fitted, sample: Sample, reporter: Reporter
) -> str:
    """What suits the terms whose coefficients the fit leaves blank."""
    coding, remedies = sample.data.coding, []
    if not columns:  # an intercept alone
        return "Use fewer experts." if fitted.n_experts > 1 else "Check which rows are censored."
    own = [column for column in columns if column in coding.expert_columns]
    unshared = written_terms(coding, (c for c in own if c not in coding.shared_columns))
    if fitted.n_experts > 1 and unshared and fitted.family.distribution.smooth:
        shared = " + ".join([*written_terms(coding, coding.shared_columns), *unshared])
        flag = reporter.options({"shared": shared})
        remedies.append(f"give all experts one coefficient there, with {flag}")
    factors = dict.fromkeys(text for column in columns for text, _ in coding.columns[column])
    if mergeable := [text for text in factors if len(coding.factors[text].levels or ()) > 2]:
        names = listing(coding.factors[text].variable for text in mergeable)
        remedies.append(f"merge categories of {names}, or choose another reference level")
    remedies.append(f"take {', '.join(written_terms(coding, columns))} out of the model")
    return f"You can {'. Or '.join(remedies)}."


def of_the_fit(
    summary: Summary,
    comparison: Comparison,
    sample: Sample,
    settings: FitSettings,
    reporter: Reporter,
) -> Iterator[Caution]:
    """Reword the reported fit's cautions, but for point masses, which the comparison names."""
    for caution in summary.cautions:
        if caution.kind == "rival_optimum" and settings.impute is None:
            remedy = f"{caution.remedy} Set --rival to 1 to see the first rival's fit."
            yield replace(caution, remedy=remedy)
        elif caution.kind == "not_the_mean":
            remedy = _remedy_for_trend(caution.columns, sample.data.coding, reporter)
            yield replace(caution, remedy=remedy)
        elif caution.kind == "inestimable":
            remedy = _remedy_for_blanks(caution.columns, comparison.best, sample, reporter)
            yield replace(caution, remedy=remedy)
        elif caution.kind == "exact_fit":
            yield from exact_fit_cautions(with_flags(caution), comparison.best, sample, reporter)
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


def of_the_choice(comparison: Comparison, settings: FitSettings) -> Iterator[Caution]:
    """Reword the comparison's cautions, but for point masses."""
    for caution in comparison.cautions():
        if caution.kind == "largest_tried" and max(settings.experts) > comparison.best.n_experts:
            yield replace(caution, remedy="To try more on these rows, use fewer covariates.")
        elif caution.kind != "point_mass":
            yield with_flags(caution)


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
    finding = " ".join(each.finding for each in found)
    joined = Caution("correlated_groups", finding, remedy, explains=OF_A_WRONG_MODEL)
    return [*(caution for caution in cautions if caution not in found), joined]


def weight_cautions(sample: Sample, settings: FitSettings) -> Iterator[Caution]:
    """Warn of --weights that are not counts. Refuse them if their sum would decide K."""
    if settings.weights is not None and (doubt := doubt_about_counts(sample.rows)):
        remedy = "Give sampling weights as --survey-weights, whose scale does not matter."
        explains = OF_A_WRONG_MODEL | {"correlated_groups"} if misstates_size(sample.rows) else ()
        caution = Caution("weights_not_counts", doubt, remedy, explains=frozenset(explains))
        if len(settings.experts) > 1 and misstates_size(sample.rows):
            raise ValueError(str(caution))
        yield caution


def alias_cautions(sample: Sample, n_experts: int) -> Iterator[Caution]:
    """Warn of the design's columns that were left out before fitting, such as an empty cell's."""
    coding, by_cause = sample.data.coding, dict[str, list[Alias]]()
    for alias in coding.aliases:
        if alias.in_experts or n_experts > 1:
            by_cause.setdefault(alias.cause, []).append(alias)
    for cause, aliases in by_cause.items():
        names = dict.fromkeys(alias.name for alias in aliases)
        terms = dict.fromkeys(":".join(_term_of(coding, alias.parts)) for alias in aliases)
        if aliases[0].is_empty_cell:
            remedy = "Merge categories until each combination has rows, or leave {} out."
        elif any(alias.multiples for alias in aliases):
            remedy = "Take {}, or what it repeats, out of the model."
        else:
            remedy = "Take {} out of the model."
        yield Caution(
            "inestimable",
            f"The data do not determine a coefficient for {listing(names, 6)}: {cause}. A "
            "prediction or an effect that needs one is left blank.",
            remedy.format(", ".join(terms)),
        )
