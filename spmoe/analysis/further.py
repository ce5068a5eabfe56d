"""Tables beyond the coefficients, by the formula's own terms and variables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from spmoe.analysis.sample import Sample
from spmoe.data.design.dataset import Dataset
from spmoe.inference.effects import Change, marginal_effects
from spmoe.inference.summary import Summary
from spmoe.model.fitted import Fitted

TITLES = {
    "odds_ratios": "The gate as odds ratios against expert {reference}",
    "equality_tests": "Wald tests that a term is the same in all experts",
    "marginal_effects": "Average marginal effects on the mean, through gate and experts",
}
_STEP = 1e-5  # of a variable's standard deviation


def odds_ratios(sample: Sample, summary: Summary) -> pd.DataFrame:
    return labelled(summary.odds_ratios(), sample.column_labels)


def equality_tests(fitted: Fitted, sample: Sample, summary: Summary) -> pd.DataFrame:
    """A row per term of the experts, which tests all its columns at once. None for one expert."""
    experts = summary.frame[summary.frame["part"] == "expert"]
    known, untestable = set(experts["term"]), set(experts["term"][experts["std_error"].isna()])
    rows = []
    for term, columns in ({"Intercept": ["Intercept"]} | sample.data.coding.terms).items():
        columns = [column for column in columns if column in known]
        if fitted.n_experts == 1 or not columns:
            continue
        if untestable.isdisjoint(columns):
            test = summary.test_equal(columns)
            rows.append((term, test.statistic, test.df, test.p_value))
        else:
            rows.append((term, np.nan, len(columns) * (fitted.n_experts - 1), np.nan))
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value"])


def effects_by_variable(fitted: Fitted, sample: Sample, summary: Summary) -> pd.DataFrame:
    """A slope for each number, and a contrast with the reference for each other category."""
    labels = {
        f"{name}[{level}]": text
        for name, levels in sample.data.coding.categories.items()
        for level in levels
        if (text := sample.label(name, level))
    }
    return labelled(marginal_effects(fitted, sample.rows, summary, _changes(sample.data)), labels)


def labelled(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """The table with the value labels of its terms in a last column, if the data have any."""
    return table.assign(label=[labels.get(t, "") for t in table["term"]]) if labels else table


def _changes(data: Dataset) -> Iterator[Change]:
    def design(name: str, values: object) -> np.ndarray:
        return data.coding.design_at(data.rows, name, values).to_numpy()

    for name in data.coding.covariates:
        if levels := data.coding.categories.get(name):
            reference = design(name, levels[0])
            for level in levels[1:]:
                yield Change(f"{name}[{level}]", reference, design(name, level))
        else:
            values = data.rows[name].to_numpy()
            step = _STEP * values.std()
            yield Change(name, design(name, values - step), design(name, values + step), 2 * step)
