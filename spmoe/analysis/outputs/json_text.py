"""A fit as one JSON object."""

import json
from typing import Any

import pandas as pd

from spmoe._version import SOFTWARE
from spmoe.analysis.analysing import Analysis
from spmoe.analysis.outputs.term_tables import TITLES
from spmoe.model.cautions import Caution
from spmoe.model.selection import table_row

JSON_VERSION = 1


def json_text(analysis: Analysis) -> str:
    """One object that depends on the data and the options, and not on how the file is saved."""
    settings, data, summary = analysis.settings, analysis.sample.data, analysis.summary
    fitted, rows, comparison = analysis.fitted, analysis.sample.rows, analysis.comparison
    (shown,) = records(pd.DataFrame([table_row(fitted, analysis.criteria)]))
    document = {
        "version": JSON_VERSION,
        "written_by": SOFTWARE,
        "warnings": [warning_record(caution) for caution in analysis.warnings],
        "n_rows": len(data.X),
        "n_dropped": len(data.status) - len(data.X),
        "n_censored": 0 if rows.censoring is None else int(abs(rows.censoring).sum()),
        "n_groups": None if rows.group_labels is None else len(rows.group_labels),
        "criterion": settings.criterion,
        **shown,
        "relative_entropy": summary.criteria["relative_entropy"],
        "classification": [list(row.values()) for row in records(summary.classification)],
        "min_scale": float(fitted.min_scale),
        "categories": data.coding.categories,
        "selection": records(comparison.table),
        "comparison": records(comparison.full_table),
        "rivals": records(analysis.rivals),
        "alternatives": records(analysis.verdict.table),
        "experts": _experts(analysis),
        "standard_errors": summary.method,
        "design_df": summary.df,
        "level": summary.level,
        "gate_reference": summary.reference,
        "failed_resamples": summary.n_failed,
        "coefficients": records(summary.frame),
        "shares": records(summary.shares),
        "skewness": records(summary.skewness),
        "random_effects": records(summary.random_effects),
        "groups": records(analysis.groups.reset_index()),
        **{name: records(getattr(analysis, name)) for name in TITLES if getattr(settings, name)},
        **analysis.more_json(),
        "notes": summary.notes,
    }
    return json.dumps(document, indent=2, allow_nan=False)


class WarningRecord(dict[str, str]):
    """A warning's "kind" and "message", which are also its attributes."""

    @property
    def kind(self) -> str:
        return self["kind"]

    @property
    def message(self) -> str:
        return self["message"]


def warning_record(caution: Caution) -> WarningRecord:
    return WarningRecord(kind=caution.kind, message=str(caution))


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with null for the values that JSON cannot hold."""
    available = table.notna() & ~table.isin([float("inf"), float("-inf")])
    return table.astype(object).where(available, None).to_dict("records")


def _experts(analysis: Analysis) -> list[dict[str, Any]]:
    fitted = analysis.fitted
    censored = fitted.censored_shares(analysis.sample.rows)
    return [
        {
            "proportion": float(fitted.proportions[k]),
            "scales": errors.scales.tolist(),
            "scale_weights": errors.weights.tolist(),
            "df": errors.named_shapes.get("degrees of freedom"),
            "skewness": float(errors.skewness),
            "min_scale": float(fitted.min_scales[k]),
            "censored_share": float(censored[k]),
        }
        for k, errors in enumerate(fitted.errors)
    ]
