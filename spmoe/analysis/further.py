"""Tables beyond the coefficients, by the formula's own terms and variables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from spmoe.analysis.effects import marginal_effects
from spmoe.analysis.sample import Sample
from spmoe.data.design.changes import Change, changes
from spmoe.inference.summary import Summary
from spmoe.model.fitted import Fitted

TITLES = {
    "odds_ratios": "The gate as odds ratios against expert {reference}",
    "equality_tests": "Wald tests that a term is the same in all experts",
    "marginal_effects": "Average marginal effects on the mean, through gate and experts",
}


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
    labels: dict[str, str] = {}

    def noting_labels() -> Iterator[Change]:
        for change in changes(sample.data.coding, sample.data.rows):
            if text := sample.label(change.variable, change.level):
                labels[change.term] = text
            yield change

    return labelled(marginal_effects(fitted, sample.rows, summary, noting_labels()), labels)


def labelled(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """The table with the value labels of its terms in a last column, if the data have any."""
    return table.assign(label=[labels.get(t, "") for t in table["term"]]) if labels else table
