"""What `spmoe fit` prints, for people and for programs."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

from spmoe.analysis.fitting import Analysis
from spmoe.data.names import listing
from spmoe.model.selection import Comparison

JSON_VERSION = 1
_REMEDIES = {
    "not_converged": "Raise --max-iter, or use fewer experts.",
    "gate_separated": "--gate-penalty firth gives finite estimates.",
    "exact_fit": "Set --min-scale to the precision of the response.",
    "scale_at_bound": "If its errors really are that small, lower --min-scale.",
    "too_few_resamples": "Try fewer experts, or a larger --max-iter.",
}


def in_command_terms(analysis: Analysis) -> Analysis:
    """The same analysis, with remedies that name flags in place of Python's arguments."""
    cautions = tuple(
        replace(caution, remedy=_REMEDIES.get(caution.kind, caution.remedy))
        for caution in analysis.summary.cautions
    )
    return replace(analysis, summary=replace(analysis.summary, cautions=cautions))


def readable_text(analysis: Analysis) -> str:
    """The data used, the selection table and the chosen model's summary."""
    settings, data = analysis.settings, analysis.data
    lines = [f"Formula: {settings.formula}"]
    if settings.gate is not None:
        lines.append(f"Gate: {settings.gate}")
    lines.append(f"Rows: {len(data.X):,} used, {len(data.status) - len(data.X):,} dropped")
    for name, (reference, *others) in data.coding.categories.items():
        lines.append(f"Categories of {name!r}: {reference!r} (reference), {listing(others, 6)}")
    lines += ["", *_selection_lines(analysis.comparison), "", str(analysis.summary)]
    return "\n".join(lines)


def _selection_lines(comparison: Comparison) -> list[str]:
    lines = [f"{'experts':>7}{'log-likelihood':>16}{'parameters':>12}{'BIC':>13}{'ICL':>13}"]
    for row in comparison.table.itertuples():
        remarks = {
            f"chosen by {comparison.criterion.upper()}": (
                row.n_experts == comparison.best.n_experts and len(comparison.table) > 1
            ),
            "not converged": not row.converged,
            "degenerate": row.degenerate,
            "gate separated": row.gate_separated,
        }
        lines.append(
            f"{row.n_experts:>7}{row.log_likelihood:>16.3f}{row.n_parameters:>12}"
            f"{row.bic:>13.3f}{row.icl:>13.3f}  "
            f"{', '.join(text for text, applies in remarks.items() if applies)}".rstrip()
        )
    return lines


def json_text(analysis: Analysis) -> str:
    """One object that depends on the data and the options, and not on how the file is saved."""
    settings, data, summary = analysis.settings, analysis.data, analysis.summary
    fitted, compared = analysis.comparison.best, _records(analysis.comparison.table)
    experts = [
        {
            "proportion": float(proportion),
            "scales": errors.scales.tolist(),
            "scale_weights": errors.weights.tolist(),
            "df": errors.named_shapes.get("degrees of freedom"),
        }
        for proportion, errors in zip(fitted.proportions, fitted.errors, strict=True)
    ]
    document = {
        "version": JSON_VERSION,
        "n_rows": len(data.X),
        "n_dropped": len(data.status) - len(data.X),
        "errors": settings.errors,
        "criterion": settings.criterion,
        **next(row for row in compared if row["n_experts"] == fitted.n_experts),
        "min_scale": float(fitted.min_scale),
        "categories": data.coding.categories,
        "selection": compared,
        "experts": experts,
        "standard_errors": summary.method,
        "level": summary.level,
        "failed_resamples": summary.n_failed,
        "coefficients": _records(summary.frame),
        "notes": summary.notes,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with null for the values that JSON cannot hold."""
    available = table.notna() & ~table.isin([float("inf"), float("-inf")])
    return table.astype(object).where(available, None).to_dict("records")
