"""Tables beyond the coefficients, by the formula's own terms and variables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from spmoe.analysis.inputs.sample import Sample
from spmoe.analysis.marginal_effects import MarginalEffects
from spmoe.analysis.response_scale import ResponseScale
from spmoe.data.design.changes import Change, changes
from spmoe.data.design.coding import Coding
from spmoe.data.names import listing
from spmoe.inference.summary import Summary
from spmoe.model.fitted import Fitted

TITLES = {
    "odds_ratios": "The gate as odds ratios against expert {reference}",
    "equality_tests": "Wald tests that a term is the same in all experts",
    "marginal_effects": "Average marginal effects on the mean",
}
_LARGEST_RATIO = 10_000  # that is printed. Its reciprocal is the smallest.


def number_text(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:#.4g}".removesuffix(".")


def odds_ratios(sample: Sample, summary: Summary) -> pd.DataFrame:
    return labelled(summary.odds_ratios(), sample.column_labels)


def shown_odds_ratios(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows and the footnotes, a line each, that show odds ratios."""

    def text(ratio: float) -> str:
        if ratio >= _LARGEST_RATIO:
            return f">{_LARGEST_RATIO}"
        return f"<{1 / _LARGEST_RATIO}" if ratio < 1 / _LARGEST_RATIO else number_text(ratio)

    # An intercept gives no ratio, but the odds where all covariates are zero, often far away.
    is_slope = table.groupby("expert").cumcount() > 0
    shown, notes = table[is_slope] if is_slope.any() else table, []
    if len(table) and not is_slope.any():
        notes.append("The gate has no covariates, so these are the odds themselves.")
    if shown["odds_ratio"].isna().any():
        notes.append("A blank ratio is one whose size the data do not determine.")
    ratios = shown[["odds_ratio", "lower", "upper"]].map(text)
    if ratios["odds_ratio"].map(lambda cell: cell[0] in "<>").any():
        notes.append(
            "A ratio is for a step of one unit. If that is a long step for a covariate, write "
            "scale(x) in place of x in --gate, to get the ratio for one standard deviation."
        )
    return shown.assign(**ratios), "\n".join(notes)


def equality_tests(fitted: Fitted, sample: Sample, summary: Summary) -> pd.DataFrame:
    """A row per term of the experts, which tests all its columns at once. None for one expert."""
    experts = summary.frame[summary.frame["part"] == "expert"]
    known, rows = set(experts["term"]), []
    for term, columns in ({"Intercept": ["Intercept"]} | sample.data.coding.terms).items():
        columns = [column for column in columns if column in known]
        if fitted.n_experts == 1 or not columns:
            continue
        try:
            test = summary.test_equal(columns)
            rows.append((term, test.statistic, test.df, test.p_value))
        except ValueError:  # a coefficient has no standard error, or the units are too few
            rows.append((term, np.nan, len(columns) * (fitted.n_experts - 1), np.nan))
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value"])


def effects_by_variable(
    fitted: Fitted, sample: Sample, summary: Summary, original_scale: bool = False
) -> pd.DataFrame:
    """A slope or a change for each variable, with its scale and the distribution of its test."""
    coding, labels = sample.data.coding, dict[str, str]()

    def noting_labels() -> Iterator[Change]:
        for change in changes(coding, sample.data.rows):
            if text := sample.label(change.variable, change.level):
                labels[change.term] = text
            yield change

    scale = ResponseScale.of(coding, original_scale)
    effects = MarginalEffects(fitted, summary, sample.rows, coding.aliases, scale.transform)
    table = effects.table(noting_labels()).assign(
        scale=scale.name + ", latent" * (sample.rows.censoring is not None),
        distribution="t",
        df=float(summary.estimates.overall_df),
    )
    if doubt := scale.doubt_about_means(fitted, sample.rows.X, sample.data.offset.to_numpy()):
        table["note"] = (table["note"] + f" {doubt}").str.strip()
    return labelled(table, labels)


def shown_effects(table: pd.DataFrame, coding: Coding) -> tuple[str, pd.DataFrame, str]:
    """The title, the columns and the footnotes, a line each, that show marginal effects."""
    shown, notes = table.drop(columns=["scale", "distribution", "df", "note"]), []
    for note, terms in table[table["note"] != ""].groupby("note", sort=False)["term"]:
        notes.append(f"{listing(terms)}: {note}")
    in_terms = {name for factor in coding.factors.values() for name in factor.expression.columns}
    if offsets := [name for name in coding.covariates if name not in in_terms]:
        notes.append(f"{listing(offsets)}: An offset has no effect to estimate.")
    if table.empty:
        return TITLES["marginal_effects"], shown, "\n".join(notes)

    scale = table["scale"].iloc[0]
    name, transform = scale.removesuffix(", latent"), coding.response_transform
    if name != scale:
        notes.append("The latent response is the one that would be seen without censoring.")
    if transform is not None and name != transform.column:
        kind = "a logarithmic scale" if ("log",) in transform.steps else f"the scale of {name}"
        notes.append(
            f"The effects are on {kind}. --original-scale gives them in the units of "
            f"{transform.column}."
        )
    tests = "t tests" + f" on {table['df'].iloc[0]:.0f} df" * (table["df"].nunique() == 1)
    response = name if name == scale else f"the latent {name}"
    title = f"Average marginal effects on the mean of {response}, with {tests}"
    shown.insert(1, "change", shown.pop("change"))
    return title, shown.rename(columns={"z": "t"}), "\n".join(notes)


def labelled(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """The table with the value labels of its terms in a last column, if the data have any."""
    return table.assign(label=[labels.get(t, "") for t in table["term"]]) if labels else table
