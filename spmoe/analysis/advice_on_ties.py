"""What to do about tied values of the response, in the units in which they were recorded."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import FitSettings
from spmoe.data.design.coding import CodedFactor
from spmoe.data.design.expressions import Expression
from spmoe.data.design.syntax import as_written
from spmoe.model.arrays import Array
from spmoe.model.cautions import OF_A_WRONG_MODEL, Caution, point_mass_caution
from spmoe.model.fitted import Fitted
from spmoe.model.rounding import find_ties
from spmoe.model.selection import Comparison

_FEW_VALUES = 7  # as of a rating scale


def point_mass_cautions(
    comparison: Comparison, sample: Sample, settings: FitSettings, reporter: Reporter
) -> Iterator[Caution]:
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

    n_values, remedies = len(np.unique(recorded)), []
    if n_values > 2:
        remedies = list(_ways_to_censor(column, recorded, tied, reporter))
    if remedies and settings.random is not None:
        remedies.append("That needs a model without random effects.")
    if n_values <= _FEW_VALUES:
        model = "logistic regression" if n_values == 2 else "an ordinal or a count model"
        remedies.append(f"The response has only {n_values} values, which suits {model}.")
    if not remedies:
        remedies = ["Ties inside the range usually come from rounding or heaping."]
        remedies.append("They need no expert." if passed_over else "Use fewer experts.")
    # A floor or a ceiling bends every line, while scattered heaps do not.
    only_at_edges = tied and set(tied) <= {recorded.min(), recorded.max()}
    explains = OF_A_WRONG_MODEL | {"exact_fit"} if only_at_edges else frozenset()
    yield replace(caution, remedy=" ".join(remedies), explains=explains)


def _ways_to_censor(
    column: str, recorded: Array, tied: Collection[float], reporter: Reporter
) -> Iterator[str]:
    for edge, option, sign, value in (
        ("floor", "left_censored", "<=", recorded.min()),
        ("ceiling", "right_censored", ">=", recorded.max()),
    ):
        if value in tied:
            number = np.format_float_positional(value, trim="-")
            flag = reporter.options({option: f"{as_written(column)} {sign} {number}"})
            yield f"If {number} is a {edge}, censor it with {flag}."


def exact_fit_cautions(
    caution: Caution, fitted: Fitted, sample: Sample, reporter: Reporter
) -> Iterator[Caution]:
    """Give a rounded response's step as the bound. With a bound like that, nothing is amiss."""
    ties = find_ties(sample.rows)
    step = 0.0 if ties is None else float(np.median(ties.widths))
    if step == 0:
        yield caution
    elif fitted.min_scale < step / 2:
        flag = reporter.options({"min_scale": float(f"{step:.2g}")})
        yield replace(caution, remedy=f"Bound the scales by the response's step, with {flag}.")
