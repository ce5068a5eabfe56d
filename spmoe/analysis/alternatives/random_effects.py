"""The random effects that a model with groups might lack."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spmoe.analysis.advice import terms_of, written
from spmoe.analysis.alternatives.candidates import as_text
from spmoe.analysis.inputs.sample import Sample, sample_of
from spmoe.analysis.options.settings import FitSettings
from spmoe.data.design.categories import holds_numbers
from spmoe.data.design.syntax import as_written
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations
from spmoe.model.selection import Comparison

Compare = Callable[[Sample, FitSettings], Comparison]

_MOST_SLOPES = 12


def further_random_effects(
    sample: Sample, settings: FitSettings, compare: Compare
) -> Iterator[tuple[str, int]]:
    """Yield values for --random, each with the number that it was chosen among.

    They are an intercept if there is none, and the best further slope for one Normal expert.
    """
    if settings.groups is None or settings.obstacles_to_random_effects:
        return
    if settings.random is None:
        yield "1", 1
    coding, found = sample.data.coding, {}
    present = terms_of(coding, coding.random_columns)
    for slope in list(dict.fromkeys(_slopes(sample)))[:_MOST_SLOPES]:
        if (slope,) not in present:
            random = f"1 + {as_text((*present, (slope,)))}"
            with suppress(ValueError):  # the groups may be too small for it
                own = replace(
                    settings, random=random, errors="normal", experts=(1,), gate_reference=None
                )
                compared = compare(sample_of(sample.source, own), own)
                found[random] = compared.value(compared.chosen)
    if found:
        yield min(found, key=found.__getitem__), len(found)


def _slopes(sample: Sample) -> Iterator[str]:
    """The experts' covariates that vary within groups. A curve gives the variable that it is in."""
    coding, table = sample.data.coding, sample.data.rows
    for text in dict.fromkeys(t for c in coding.expert_columns for t, _ in coding.columns[c]):
        factor = coding.factors[text]
        values = factor.values(table).reshape(len(table), -1)
        if sample.rows.units.first_difference(values[:, 0]) is None:
            continue
        if values.shape[1] == 1 and len(factor.levels or ()) <= 2:
            yield written(factor)
        elif not factor.levels:
            names = factor.expression.columns
            yield from (as_written(name) for name in names if holds_numbers(table[name]))


def decorrelation(fitted: Fitted, rows: Observations) -> Callable[[Array], Array]:
    """Return what takes the first expert's correlation within groups out of columns, (n, m).

    For loadings W and M = I + W'W, (I + W W')^(-1/2) = I - W (M + M^(1/2))^-1 W'.
    """
    loadings, units = fitted.loadings(rows.X)[0], rows.units
    values, axes = np.linalg.eigh(units.sum(loadings[:, :, None] * loadings[:, None, :]))
    values = 1 + np.maximum(values, 0.0)
    inverse = (axes / (values + np.sqrt(values))[:, None, :]) @ axes.transpose(0, 2, 1)

    def decorrelated(columns: Array) -> Array:
        effects = inverse @ units.sum(loadings[:, :, None] * columns[:, None, :])
        return columns - np.einsum("na,nab->nb", loadings, units.repeat(effects))

    return decorrelated
