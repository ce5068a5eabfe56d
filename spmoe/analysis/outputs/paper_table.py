"""The experts side by side, as a table for a paper."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmoe._version import SOFTWARE
from spmoe.analysis.analysing import Analysis
from spmoe.inference.description import describe_errors
from spmoe.model.validation import require_choice, require_count
from spmoe.tables import latex
from spmoe.tables.content import Cell, Row, Table
from spmoe.tables.writers import as_html, as_markdown

FILE_NAMES = {"latex": "table.tex", "markdown": "table.md", "html": "table.html"}
SIGNATURE = re.compile(rb"Fitted with spmoe \d")  # which each of those files has

_VALUES = ["estimate", "lower", "upper"]
# In the table's order. A part without a heading stands alone, above the others.
_HEADINGS = {
    "share": "",
    "expert": "Coefficients",
    "shared": "Coefficients shared by all experts",
    "spread": "Spread: logarithm of the scale",
    "skewness": "Errors",
    "random": "Random effects",
    "gate": "Gate: log-odds against expert {reference}",
}
_MOST_DECIMALS = 6  # beyond which, and beyond as many digits before the point, a number has an e


class Style(NamedTuple):
    """As `Fit.table` documents them."""

    caption: str | None = None
    label: str | None = None
    decimals: int | None = None

    def check(self, format: str) -> None:
        require_choice("format", format, ("frame", *FILE_NAMES))
        unused = {"frame": self._fields, "markdown": ("label",)}.get(format, ())
        if given := [name for name in unused if getattr(self, name) is not None]:
            raise ValueError(f"The format {format!r} has no {given[0]}. Leave that keyword out.")
        if not isinstance(self.caption, str | None):
            raise ValueError(f"caption must be text, not {self.caption!r}.")
        if self.label is not None and not re.fullmatch(r"[A-Za-z0-9_:.-]+", str(self.label)):
            raise ValueError(
                f"label may have only letters, digits and _ : . -, not {self.label!r}."
            )
        if self.decimals is not None:
            require_count("decimals", self.decimals, 0, 15)


def table_frame(analysis: Analysis) -> pd.DataFrame:
    """A row for each `part` and `term`, with the columns estimate_k, lower_k and upper_k."""
    summary, experts = analysis.summary, range(1, analysis.fitted.n_experts + 1)
    # Without a standard error these are where the search stopped, as under a separated gate.
    is_arbitrary = summary.estimates.held[: len(summary.frame)]
    parts = [
        summary.frame.assign(estimate=summary.frame["estimate"].mask(is_arbitrary)),
        summary.skewness.assign(part="skewness", term="Skewness"),
        summary.random_effects.assign(part="random"),
    ]
    if len(experts) > 1:
        of_groups = " of groups" * (analysis.sample.rows.groups is not None)
        parts.append(summary.shares.assign(part="share", term=f"Share{of_groups}"))
    long = pd.concat([part for part in parts if len(part)])
    # Positions tell apart two terms of one name, such as a covariate called Intercept.
    long["position"] = long.groupby(["part", "expert"]).cumcount()
    long["rank"] = long["part"].map(list(_HEADINGS).index)
    rows = []
    for _, of_term in long.groupby(["rank", "position"]):
        row = of_term.iloc[0][["part", "term"]].to_dict()
        for k in experts:
            own = of_term[of_term["expert"].isin([k, 0])]  # a shared coefficient has expert 0
            row |= {f"{name}_{k}": own[name].iloc[0] if len(own) else np.nan for name in _VALUES}
        rows.append(row)
    return pd.DataFrame(rows)


def table_text(analysis: Analysis, frame: pd.DataFrame, format: str, style: Style) -> str:
    """Write the analysis's `table_frame` in one of the formats of `FILE_NAMES`."""
    table = _table(analysis, frame, style, stacked=False)
    if format != "latex":
        return as_markdown(table) if format == "markdown" else as_html(table)
    if latex.fits_the_line(table):
        return latex.as_floats(table)
    return latex.as_floats(_table(analysis, frame, style, stacked=True), side="c")


def _table(analysis: Analysis, frame: pd.DataFrame, style: Style, *, stacked: bool) -> Table:
    """Each interval stands beside its estimate, or if `stacked` below it."""
    summary, n_experts = analysis.summary, analysis.fitted.n_experts
    span = 1 if stacked else 2
    names = [Cell(f"Expert {k + 1}", span=span) for k in range(n_experts)]
    columns = [Cell("Estimate"), Cell(f"{100 * summary.level:g}% CI")] * n_experts
    header = [[Cell(), *names], *([] if stacked else [[Cell(), *columns]])]
    rows: list[Row] = []
    for part, of_part in frame.groupby("part", sort=False):
        if heading := _HEADINGS[str(part)].format(reference=summary.reference):
            rows.append([Cell(heading, span=1 + span * n_experts)])
        for _, term, *numbers in of_part.itertuples(index=False):
            pairs = _texts(np.reshape(numbers, (n_experts, 3)), style.decimals)
            if part == "gate":
                pairs[summary.reference - 1] = "", ""
            stub = summary.labelled(term)
            estimates, intervals = zip(*pairs, strict=True)
            lines = [[stub, *estimates], ["", *intervals]]
            if not stacked:
                lines = [[stub, *(text for pair in pairs for text in pair)]]
            rows += [list(map(Cell, line)) for line in lines if any(line)]
    caption = f"{'Mixture of experts' if n_experts > 1 else 'Regression'} for "
    caption = style.caption or caption + str(analysis.sample.data.y.name)
    return Table(style.label or "experts", caption, header, rows, note=" ".join(_notes(analysis)))


def _texts(numbers: np.ndarray, decimals: int | None) -> list[tuple[str, str]]:
    """Each expert's estimate and interval, from a row (K, 3) of estimates and their limits.

    By default a row has the decimals that give two digits of its shortest margin of error, and
    at least two if that margin is below ten.
    """
    scientific = False
    if decimals is None:
        margins, sizes = (numbers[:, 2] - numbers[:, 1]) / 2, np.abs(numbers[:, 0])
        usable = np.isfinite(margins) & (margins > 0)
        margins = margins[usable] if usable.any() else sizes[sizes > 0] / 10
        needed = 1 - math.floor(math.log10(margins.min())) if len(margins) else 0
        scientific = abs(needed) > _MOST_DECIMALS
        decimals = max(needed, 2) if needed > 0 else 0

    def text(value: float) -> str:
        if not scientific or value == 0 or not np.isfinite(value):
            return f"{value:z.{0 if scientific else decimals}f}"
        return f"{value:.{max(math.floor(math.log10(abs(value))) + needed, 1)}e}"

    return [
        (
            "-" if np.isnan(estimate) else text(estimate),
            "" if np.isnan(lower) else f"({text(lower)}, {text(upper)})",
        )
        for estimate, lower, upper in numbers
    ]


def _notes(analysis: Analysis) -> Iterator[str]:
    summary, fitted, settings = analysis.summary, analysis.fitted, analysis.settings
    rows, frame = analysis.sample.rows, summary.frame
    size = f"{len(rows):,} rows"
    if rows.group_labels is not None:
        size += f" in {len(rows.group_labels):,} groups"
    if rows.censoring is not None:
        size += f", {np.count_nonzero(rows.censoring):,} of them censored"
    if weights := settings.weights or settings.survey_weights:
        size += f", weighted by {weights}"
    bic, pooled = summary.criteria["bic"], f", pooled over {settings.impute} imputations"
    yield f"{size}; log-likelihood {fitted.log_likelihood:z.1f}; BIC {bic:z.1f}."
    method = summary.method + pooled * ("fmi" in frame)
    yield f"In parentheses are {100 * summary.level:g}% confidence intervals, from the {method}."
    parts = [frame, summary.skewness, summary.random_effects]
    parts += [summary.shares] * (fitted.n_experts > 1)
    if any(part["lower"].isna().any() for part in parts):
        yield "The data do not determine a value shown as a dash, nor an interval left blank."
    yield f"Error family: {fitted.family.label}."
    if not fitted.has_random_effects:  # whose own rows give the scale
        for k in range(fitted.n_experts):
            yield f"Errors of expert {k + 1}: {describe_errors(fitted, k)}."
    for name, (reference, *_) in analysis.sample.data.coding.categories.items():
        yield f"The reference for {name} is {analysis.sample.label(name, reference) or reference}."
    # A table is read without the printout, so it must carry the doubts too.
    for caution in analysis.warnings:
        yield f"Warning: {caution.headline}"
    yield f"Fitted with {SOFTWARE}."
