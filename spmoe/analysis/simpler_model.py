"""Whether one expert for the response's logarithm beats a mixture for the response itself."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.options.settings import FitSettings
from spmoe.data.design.coding import CodedFactor
from spmoe.data.design.syntax import Operation, as_written, parse, write
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.selection import Comparison, compare


def simpler_model_cautions(
    comparison: Comparison, sample: Sample, settings: FitSettings
) -> Iterator[Caution]:
    if comparison.best.n_experts == 1:
        return
    candidates = [
        (_criterion_on_logs(comparison, sample, positive, offset), formula)
        for formula, positive, offset in _logarithmic_models(sample, settings)
        if (positive > 0).all()
    ]
    value, formula = min(candidates, default=(np.inf, ""))
    if value < (of_mixture := comparison.value(comparison.chosen)):
        yield Caution(
            "simpler_model",
            "One expert for the logarithm of the response fits better than this mixture of "
            f"{comparison.best.n_experts}: its {comparison.criterion.upper()} is {value:.1f} "
            f"against {of_mixture:.1f}, both on the response's own scale. The experts may "
            "describe skewness and a spread that grows with the mean, not subpopulations.",
            f"Try the formula: {formula}",
        )


def _criterion_on_logs(
    comparison: Comparison, sample: Sample, positive: Array, offset: Array
) -> float:
    """Fit one expert to log(positive) - offset, and return its criterion for `positive`.

    The density of y is that of log y times 1 / y, so each exact row adds 2 log y to the deviance.
    A censored row's probability is the same on either scale.
    """
    logs = np.log(positive)
    rows = replace(sample.rows, y=logs - offset)
    # A bound in the response's units means nothing on this scale.
    options = replace(comparison.best.options, min_scale="auto")
    on_logs = compare(options, rows, 1, comparison.criterion, families=comparison.families)
    if not on_logs.best.rank.sound:
        return np.inf
    exact = np.ones(len(rows), dtype=bool) if rows.censoring is None else rows.censoring == 0
    return on_logs.value(on_logs.chosen) + 2 * float(rows.weights[exact] @ logs[exact])


def _logarithmic_models(
    sample: Sample, settings: FitSettings
) -> Iterator[tuple[str, Array, Array]]:
    """Yield each model's formula, the values whose logarithm it takes, and its offset."""
    coding, offset = sample.data.coding, sample.data.offset.to_numpy()
    tree = parse(settings.formula)
    assert isinstance(tree, Operation)
    response, covariates = map(write, tree.operands)
    yield f"log({response}) ~ {covariates}", sample.rows.y + offset, offset
    if coding.offsets:
        # An offset may belong to the response's own scale, and then comes off first.
        subtracted = "".join(f" - ({_written(each)})" for each in coding.offsets)
        terms = dict.fromkeys(
            ":".join(_written(coding.factors[text]) for text, _ in coding.columns[column])
            for column in coding.expert_columns
        )
        formula = f"log({response}{subtracted}) ~ {' + '.join(terms) or 1}"
        yield formula, sample.rows.y, np.zeros(len(offset))


def _written(factor: CodedFactor) -> str:
    expression = factor.expression
    return as_written(expression.text) if expression.is_column else expression.text
