"""A fit as text, and as an HTML fragment."""

import textwrap
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from html import escape
from typing import NamedTuple

import pandas as pd

from spmoe import escaping
from spmoe.analysis.analysing import Analysis
from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.options.settings import DECLARATIONS
from spmoe.analysis.outputs.term_tables import TITLES, number_text, shown_effects, shown_odds_ratios
from spmoe.data.names import listing
from spmoe.inference.summary import Summary
from spmoe.inference.wald import p_value_text
from spmoe.model.cautions import sentences
from spmoe.model.selection import Candidate, Comparison

ICL_NOTE = "ICL = BIC + the entropy of the classification (twice in flexmix and mclust)."
_HEADINGS = {"std_error": "std err", "p_value": "p", "odds_ratio": "odds ratio"}
_WIDTH = 78
_GROUPS_LISTED = 5
_WARNING_STYLE = "border-left: 4px solid #d4a72c; padding: .4em .8em; background: #d4a72c22"


class PrintedTable(NamedTuple):
    title: str
    cells: list[list[str]]  # the header, then the rows
    footnote: str = ""


def readable_text(analysis: Analysis, with_notes: bool = False) -> str:
    """The warnings, the data used, the fits compared, the summary and any further tables."""
    lines = []
    for caution in analysis.warnings:
        lines += [*_wrapped(f"Warning: {caution.finding}"), *_remedy_lines(caution.remedy), ""]
    lines += [f"Formula: {analysis.settings.whole_formula}", *data_lines(analysis)]
    if with_notes:
        lines += [f"Note: {note}" for note in analysis.notes]
    lines += _table_lines(comparison_tables(analysis))
    lines += ["", str(without_warnings(analysis.summary))]
    lines += _table_lines([*outlying_groups_table(analysis), *further_tables(analysis)])
    return "\n".join(lines)


def without_warnings(summary: Summary) -> Summary:
    """The summary with only its footnotes, for an output that has already shown the warnings."""
    return replace(summary, cautions=tuple(c for c in summary.cautions if not c.leading))


def saved_text(saved: SavedModel) -> str:
    fitted, coding = saved.fitted, saved.coding
    return (
        f"A saved model of {coding.response.expression.text!r} on {listing(coding.covariates)}: "
        f"{fitted.n_experts} expert{'s' * (fitted.n_experts > 1)} with {fitted.family.label} errors"
    )


def html_fragment(analysis: Analysis) -> str:
    """What `readable_text` says, for a notebook."""
    lines = [*data_lines(analysis), *(f"Note: {note}" for note in analysis.notes)]
    parts = [
        html_warnings(analysis),
        f"<p><strong>{escape(analysis.settings.whole_formula)}</strong><br>",
        "<br>".join(map(escape, lines)) + "</p>",
        *map(_titled_html, comparison_tables(analysis)),
        without_warnings(analysis.summary).as_html(),
        *map(_titled_html, [*outlying_groups_table(analysis), *further_tables(analysis)]),
    ]
    # A notebook would read the text between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">{}</div>'.format("\n".join(parts))


def html_warnings(analysis: Analysis) -> str:
    return "\n".join(
        f'<p class="spmoe-warning" style="{_WARNING_STYLE}"><strong>Warning.</strong> '
        f"{escape(str(caution))}</p>"
        for caution in analysis.warnings
    )


def data_lines(analysis: Analysis) -> Iterator[str]:
    """The roles of the columns, the rows used and the levels of each category."""
    sample, data = analysis.sample, analysis.sample.data
    for name, declaration in DECLARATIONS.items():
        if declaration.role and (text := getattr(analysis.settings, name)) is not None:
            yield f"{declaration.role}: {text}"
    yield f"Rows: {len(data.X):,} used, {len(data.status) - len(data.X):,} dropped"
    yield from analysis.more_lines()
    for name, levels in data.coding.categories.items():
        reference, *others = (
            f"{level} = {text}" if (text := sample.label(name, level)) else level
            for level in levels
        )
        yield f"Categories of {name!r}: {reference!r} (reference), {listing(others, 6)}"


def comparison_tables(analysis: Analysis) -> Iterator[PrintedTable]:
    """Each number of experts with its best family, then every family, then any rival optima."""
    comparison = analysis.comparison
    yield PrintedTable("Models compared", _selection_cells(comparison), ICL_NOTE)
    if len(comparison.families) > 1:
        yield PrintedTable(
            f"{comparison.criterion.upper()} of each family", _family_cells(comparison)
        )
    if len(rivals := analysis.rivals):
        cells = [["rival", "log-likelihood", "gap", "agreement"]]
        cells += [
            [str(row.rival), f"{row.log_likelihood:.3f}", f"{row.gap:.2f}", f"{row.agreement:.0%}"]
            for row in rivals.itertuples()
        ]
        footnote = "Agreement is the share of the data assigned as the chosen optimum assigns it."
        yield PrintedTable("Rivals of the chosen optimum", cells, footnote)


def alternatives_table(analysis: Analysis) -> Iterator[PrintedTable]:
    """Too wide for a terminal, which has the best of them in a warning or a note."""
    if len(table := analysis.verdict.table):
        cells = [
            [
                "formula",
                "spread",
                "experts",
                "errors",
                analysis.settings.criterion.upper(),
                "penalty",
            ]
        ]
        cells += [
            [
                tried.settings.whole_formula,
                r.spread or "",
                str(r.experts),
                r.errors,
                f"{r.criterion:.1f}",
                f"{r.penalty:.1f}",
            ]
            for r, tried in zip(
                table.fillna({"spread": ""}).itertuples(), analysis.verdict.tried, strict=True
            )
        ]
        footnote = "The criterion is on the response's own scale. The penalty is for the search."
        title = "Alternatives" + " to the mixture" * (analysis.fitted.n_experts > 1)
        yield PrintedTable(title, cells, footnote)


def outlying_groups_table(analysis: Analysis) -> Iterator[PrintedTable]:
    if analysis.fitted.has_random_effects:
        worst = analysis.groups.nlargest(_GROUPS_LISTED, "outlier_score").reset_index()
        shown = [name for name in worst if not name.startswith("posterior_")]
        header = [name.replace("_", " ", 1) for name in shown]
        cells = [
            [_cell("", value) for value in row] for row in worst[shown].itertuples(index=False)
        ]
        footnote = "A score of 2 means that the fit expects one group in 100 to lie so far out."
        yield PrintedTable("Most outlying groups", [header, *cells], footnote)


def _selection_cells(comparison: Comparison) -> list[list[str]]:
    several = len(comparison.families) > 1
    header = ["experts", "log-likelihood", "parameters", "AIC", "BIC", "ICL"]
    cells = [[*header, *["errors"] * several, ""]]
    for row in comparison.table.itertuples():
        fitted, candidate = comparison.fits[row.n_experts], (row.errors, row.n_experts)
        chosen = candidate == comparison.chosen and len(comparison.all_fits) > 1
        remarks = {
            f"chosen by {comparison.criterion.upper()}": chosen,
            "not converged": not fitted.converged,
            "not confirmed": fitted.confirmed is False or fitted.trailing,
            **dict.fromkeys(comparison.objections(candidate), True),
            "gate separated": fitted.gate_separated,
        }
        cells.append(
            [
                str(row.n_experts),
                f"{row.log_likelihood:.3f}",
                str(row.n_parameters),
                *(f"{value:.3f}" for value in (row.aic, row.bic, row.icl)),
                *[row.errors] * several,
                ", ".join(text for text, applies in remarks.items() if applies),
            ]
        )
    return cells


def _family_cells(comparison: Comparison) -> list[list[str]]:
    def cell(candidate: Candidate) -> str:
        marks, value = ", ".join(comparison.objections(candidate)), comparison.value(candidate)
        return f"({marks}) {value:.3f}" if marks else f"{value:.3f}"

    families = comparison.families
    rows = ([str(k), *(cell((family, k)) for family in families)] for k in comparison.fits)
    return [["experts", *families], *rows]


def further_tables(analysis: Analysis, also: Collection[str] = ()) -> Iterator[PrintedTable]:
    """Each table that the settings ask for, or `also` names."""
    for name, title in TITLES.items():
        if name not in also and not getattr(analysis.settings, name):
            continue
        table, footnote = getattr(analysis, name).copy(), ""
        if name == "marginal_effects":
            title, table, footnote = shown_effects(table, analysis.sample.data.coding)
        elif name == "odds_ratios":
            title = title.format(reference=analysis.summary.reference)
            table, footnote = shown_odds_ratios(table)
        if "label" in table:
            labels = table.pop("label")
            table["term"] += labels.where(labels == "", " (" + labels + ")")
        if len(table):
            yield PrintedTable(title, _cells(table), analysis.reporter.spell(footnote))
        elif name not in also:
            yield PrintedTable(f"{title}: none for this model", [])
    for title, table, footnote in analysis.more_tables():
        yield PrintedTable(title, _cells(table), footnote)


def _cells(table: pd.DataFrame) -> list[list[str]]:
    keys = ["term", *table.columns.drop("term")]
    columns = ([_cell(key, value) for value in table[key]] for key in keys)
    return [[_HEADINGS.get(key, key) for key in keys], *map(list, zip(*columns, strict=True))]


def html_table(cells: list[list[str]]) -> str:
    def row(texts: list[str], tag: str) -> str:
        first, *others = map(escape, texts)
        return f"<tr><th>{first}</th>{''.join(f'<{tag}>{text}</{tag}>' for text in others)}</tr>"

    if not cells:
        return ""
    body = "\n".join(row(texts, "td") for texts in cells[1:])
    return f"<table><thead>{row(cells[0], 'th')}</thead><tbody>\n{body}\n</tbody></table>"


def _titled_html(table: PrintedTable) -> str:
    notes = "".join(f"<p><small>{escape(line)}</small></p>" for line in table.footnote.splitlines())
    return f"<p><strong>{escape(table.title)}</strong></p>{html_table(table.cells)}{notes}"


def _table_lines(tables: Iterable[PrintedTable]) -> Iterator[str]:
    for table in tables:
        yield from ["", *_wrapped(table.title), *_aligned(table.cells)]
        for line in table.footnote.splitlines():
            yield from _wrapped(line)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(
        escaping.terminal(text),
        _WIDTH,
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def _remedy_lines(remedy: str) -> list[str]:
    """A line for each sentence, so that a formula or a flag in it can be copied whole."""
    return [f"  {escaping.terminal(text)}" for text in sentences(remedy) if text]


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return escaping.terminal(str(value))
    return p_value_text(value) if column == "p_value" else number_text(value)


def _aligned(cells: list[list[str]]) -> Iterator[str]:
    """Lines with words on the left of their columns, and numbers on the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "   ".join(
            text.ljust(width) if heading in ("term", "change", "errors", "") else text.rjust(width)
            for text, width, heading in zip(row, widths, cells[0], strict=True)
        ).rstrip()
