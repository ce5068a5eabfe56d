"""What `spmoe fit` prints, for people and for programs."""

import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmoe.cli.fit import FitSettings
from spmoe.data.design.dataset import Dataset
from spmoe.data.names import listing

if TYPE_CHECKING:
    from spmoe import Selection, Summary

JSON_VERSION = 1


def readable_text(
    selection: "Selection", summary: "Summary", data: Dataset, settings: FitSettings
) -> str:
    """The data used, the selection table and the chosen model's summary."""
    lines = [f"Formula: {settings.formula}"]
    if settings.gate is not None:
        lines.append(f"Gate: {settings.gate}")
    lines.append(f"Rows: {len(data.X):,} used, {len(data.status) - len(data.X):,} dropped")
    for name, (reference, *others) in data.coding.categories.items():
        lines.append(f"Categories of {name!r}: {reference!r} (reference), {listing(others, 6)}")
    lines += ["", *_selection_lines(selection, settings), "", str(summary)]
    return "\n".join(lines)


def _selection_lines(selection: "Selection", settings: FitSettings) -> list[str]:
    lines = [f"{'experts':>7}{'log-likelihood':>16}{'parameters':>12}{'BIC':>13}{'ICL':>13}"]
    for row in selection.table.itertuples():
        remarks = {
            f"chosen by {settings.criterion.upper()}": (
                row.n_experts == selection.best.n_experts and len(selection.table) > 1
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


def json_text(
    selection: "Selection", summary: "Summary", data: Dataset, settings: FitSettings
) -> str:
    """One object that depends on the data and the options, and not on how the file is saved."""
    model = selection.best
    compared = _records(selection.table)
    experts = [
        {
            "proportion": float(model.proportions_[k]),
            "scales": model.scales_[k].tolist(),
            "scale_weights": model.scale_weights_[k].tolist(),
            "df": float(model.df_[k]) if settings.errors == "t" else None,
        }
        for k in range(model.n_experts)
    ]
    document = {
        "version": JSON_VERSION,
        "n_rows": len(data.X),
        "n_dropped": len(data.status) - len(data.X),
        "errors": settings.errors,
        "criterion": settings.criterion,
        **next(row for row in compared if row["n_experts"] == model.n_experts),
        "min_scale": float(model.min_scale_),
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
