"""A fit as text, as an HTML fragment and as JSON."""

import json
import textwrap
from collections.abc import Collection, Iterator
from html import escape
from typing import Any

import pandas as pd

from spmoe.analysis.analysing import Analysis
from spmoe.analysis.further import TITLES
from spmoe.analysis.model_file import SavedModel
from spmoe.analysis.settings import DECLARATIONS
from spmoe.data.names import listing
from spmoe.model.selection import Comparison

JSON_VERSION = 1
ICL_NOTE = "ICL = BIC + the entropy of the classification (flexmix and mclust add it twice)."
_HEADINGS = {"std_error": "std err", "p_value": "p", "odds_ratio": "odds ratio"}


def readable_text(analysis: Analysis, with_notes: bool = False) -> str:
    """The data used, the selection table, the chosen model's summary and any further tables."""
    lines = [f"Formula: {analysis.settings.formula}", *data_lines(analysis)]
    if with_notes:
        lines += [f"Note: {note}" for note in analysis.notes]
    lines += ["", *_aligned(selection_cells(analysis.comparison)), ICL_NOTE]
    lines += ["", str(analysis.summary)]
    for title, cells in further_tables(analysis):
        lines += ["", *textwrap.wrap(title, 78), *_aligned(cells)]
    return "\n".join(lines)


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
        f"<p><strong>{escape(analysis.settings.formula)}</strong><br>",
        "<br>".join(map(escape, lines)) + "</p>",
        html_table(selection_cells(analysis.comparison)),
        f"<p>{ICL_NOTE}</p>",
        analysis.summary.as_html(),
    ]
    for title, cells in further_tables(analysis):
        parts += [f"<p><strong>{escape(title)}</strong></p>", html_table(cells)]
    # A notebook would read the text between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">{}</div>'.format("\n".join(parts))


def data_lines(analysis: Analysis) -> Iterator[str]:
    """The roles of the columns, the rows used and the levels of each category."""
    sample, data = analysis.sample, analysis.sample.data
    for name, declaration in DECLARATIONS.items():
        if declaration.role and (text := getattr(analysis.settings, name)) is not None:
            yield f"{declaration.role}: {text}"
    yield f"Rows: {len(data.X):,} used, {len(data.status) - len(data.X):,} dropped"
    for name, levels in data.coding.categories.items():
        reference, *others = (
            f"{level} = {text}" if (text := sample.label(name, level)) else level
            for level in levels
        )
        yield f"Categories of {name!r}: {reference!r} (reference), {listing(others, 6)}"


def selection_cells(comparison: Comparison) -> list[list[str]]:
    """A header, and a row for each number of experts."""
    cells = [["experts", "log-likelihood", "parameters", "AIC", "BIC", "ICL", ""]]
    for row in comparison.table.itertuples():
        fitted = comparison.fits[row.n_experts]
        remarks = {
            f"chosen by {comparison.criterion.upper()}": (
                fitted is comparison.best and len(comparison.table) > 1
            ),
            "not converged": not fitted.converged,
            "not confirmed": fitted.confirmed is False,
            "degenerate": fitted.degenerate,
            "thin expert" + f" (counts {row.thin_penalty:+.1f})" * (row.thin_penalty > 0): (
                fitted.thin and not fitted.degenerate
            ),
            "gate separated": fitted.gate_separated,
        }
        cells.append(
            [
                str(row.n_experts),
                f"{row.log_likelihood:.3f}",
                str(row.n_parameters),
                *(f"{value:.3f}" for value in (row.aic, row.bic, row.icl)),
                ", ".join(text for text, applies in remarks.items() if applies),
            ]
        )
    return cells


def further_tables(
    analysis: Analysis, also: Collection[str] = ()
) -> Iterator[tuple[str, list[list[str]]]]:
    """The title and the cells of each table that the settings ask for, or `also` names."""
    for name, title in TITLES.items():
        if name not in also and not getattr(analysis.settings, name):
            continue
        table = getattr(analysis, name).copy()
        if "label" in table:
            labels = table.pop("label")
            table["term"] += labels.where(labels == "", " (" + labels + ")")
        table.insert(0, "term", table.pop("term"))
        title = title.format(reference=analysis.summary.reference)
        if len(table):
            columns = ([_cell(key, value) for value in table[key]] for key in table)
            header = [_HEADINGS.get(key, key) for key in table]
            yield title, [header, *map(list, zip(*columns, strict=True))]
        elif name not in also:
            yield f"{title}: none for this model", []


def html_table(cells: list[list[str]]) -> str:
    def row(texts: list[str], tag: str) -> str:
        first, *others = map(escape, texts)
        return f"<tr><th>{first}</th>{''.join(f'<{tag}>{text}</{tag}>' for text in others)}</tr>"

    if not cells:
        return ""
    body = "\n".join(row(texts, "td") for texts in cells[1:])
    return f"<table><thead>{row(cells[0], 'th')}</thead><tbody>\n{body}\n</tbody></table>"


def json_text(analysis: Analysis) -> str:
    """One object that depends on the data and the options, and not on how the file is saved."""
    settings, data, summary = analysis.settings, analysis.sample.data, analysis.summary
    fitted, compared = analysis.fitted, _records(analysis.comparison.table)
    experts = [
        {
            "proportion": float(fitted.proportions[k]),
            "scales": errors.scales.tolist(),
            "scale_weights": errors.weights.tolist(),
            "df": errors.named_shapes.get("degrees of freedom"),
            "min_scale": float(fitted.min_scales[k]),
        }
        for k, errors in enumerate(fitted.errors)
    ]
    rows = analysis.sample.rows
    document = {
        "version": JSON_VERSION,
        "n_rows": len(data.X),
        "n_dropped": len(data.status) - len(data.X),
        "n_censored": 0 if rows.censoring is None else int(abs(rows.censoring).sum()),
        "n_groups": None if rows.group_labels is None else len(rows.group_labels),
        "errors": settings.errors,
        "criterion": settings.criterion,
        **next(row for row in compared if row["n_experts"] == fitted.n_experts),
        "confirmed": fitted.confirmed,
        "relative_entropy": summary.criteria["relative_entropy"],
        "classification": [list(row.values()) for row in _records(summary.classification)],
        "min_scale": float(fitted.min_scale),
        "categories": data.coding.categories,
        "selection": compared,
        "experts": experts,
        "standard_errors": summary.method,
        "design_df": summary.df,
        "level": summary.level,
        "gate_reference": summary.reference,
        "failed_resamples": summary.n_failed,
        "coefficients": _records(summary.frame),
        **{name: _records(getattr(analysis, name)) for name in TITLES if getattr(settings, name)},
        "notes": summary.notes,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    if pd.isna(value):
        return "-"
    return f"{value:.3f}" if column == "p_value" else f"{value:#.4g}".removesuffix(".")


def _aligned(cells: list[list[str]]) -> Iterator[str]:
    """Lines with words on the left of their columns, and numbers on the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "   ".join(
            text.ljust(width) if heading in ("term", "") else text.rjust(width)
            for text, width, heading in zip(row, widths, cells[0], strict=True)
        ).rstrip()


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with null for the values that JSON cannot hold."""
    available = table.notna() & ~table.isin([float("inf"), float("-inf")])
    return table.astype(object).where(available, None).to_dict("records")
