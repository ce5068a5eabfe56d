"""The plots of an analysis, on its own rows and with its value labels."""

import inspect
from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from spmoe import plots
from spmoe.analysis.analysing import Analysis
from spmoe.analysis.inputs.sample import Sample
from spmoe.escaping import plain
from spmoe.model.validation import require_choice

_KINDS = [name.removeprefix("plot_") for name in plots.__all__]
_MOST_TICKS = 8


def plot(analysis: Analysis, kind: str, **options: Any) -> Axes:
    """Call a function of `spmoe.plots` with those parts of the analysis that it takes."""
    require_choice("kind", kind, _KINDS)
    function, sample = getattr(plots, f"plot_{kind}"), analysis.sample
    parts = {
        "model": analysis.maximum if kind == "gradient" else analysis.fitted,
        "selection": analysis.comparison,
        "X": sample.rows.X,
        "y": sample.data.y,
        "sample_weight": sample.rows.weights,
        "censoring": sample.rows.censoring,
        "groups": sample.rows.groups,
    }
    taken = parts.keys() & inspect.signature(function).parameters
    ax = function(**{name: parts[name] for name in taken}, **options)
    if kind in ("fit", "gate"):
        _label_codes(ax, sample)
    if kind == "fit" and sample.data.offset.any():
        ax.set_ylabel(f"{ax.get_ylabel()}, less the offset")
    return ax


def worth_showing(analysis: Analysis) -> Iterator[tuple[str, dict[str, Any], str, str]]:
    """The kind, options, title and caption of each plot that applies to this fit."""
    fitted, rows = analysis.fitted, analysis.sample.rows

    def if_censored(text: str) -> str:
        return "" if rows.censoring is None else f" {text}"

    unit = "it" if rows.groups is None else "its group"
    caption = f"Each row is marked by the expert most likely to have produced {unit}."
    yield "fit", {}, "Fit and clusters", caption + if_censored("Arrows are censored rows.")
    if fitted.n_experts > 1 and len(fitted.columns.gate):
        caption = "The chance of each expert before the response is seen."
        if len(fitted.columns.gate) > 1:
            caption += " Other columns are held at their means; the faint points are the rows."
        yield "gate", {}, "Gate", caption
    if len(analysis.comparison.table) > 1:
        caption = "ICL adds to BIC a penalty for clusters that overlap."
        if len(analysis.comparison.families) > 1:
            caption += " Each number of experts is shown with its best family of errors."
        yield "criteria", {}, "Number of experts", caption
    caption = "The points follow the line if the fitted distribution of the response is right."
    caption += if_censored("A censored row's is drawn at random from the fit, beyond its limit.")
    yield "qq", {}, "Quantile residuals", caption
    caption = "The fitted density, over residuals weighted by their posterior probabilities."
    caption += if_censored("Censored rows are spread beyond their limits by that density.")
    for expert in range(1, fitted.n_experts + 1):
        yield "error_density", {"expert": expert}, f"Errors of expert {expert}", caption
    if fitted.family.nonparametric:
        caption = "Each expert's error is a mixture of Normals with these standard deviations."
        if fitted.family.skewed:
            caption += " Skewness then stretches one half of it, and shrinks the other."
        yield "scales", {}, "Scale distributions", caption
        caption = "At the maximum it touches zero at the fitted scales and is nowhere above it."
        if analysis.maximum is not fitted:
            caption += " This is the fit to one completed data set."
        yield "gradient", {}, "Gradient function", caption


def _label_codes(ax: Axes, sample: Sample) -> None:
    """Put value labels beside the codes of the column on the horizontal axis."""
    column = ax.get_xlabel().replace(r"\$", "$")
    if label := sample.column_labels.get(column):
        ax.set_xlabel(plain(f"{column} ({label})"))
    elif column in sample.value_labels and column in sample.data.X:
        codes = sorted(sample.data.X[column].unique())
        if len(codes) <= _MOST_TICKS:
            texts = (f"{c:g}\n{sample.label(column, f'{c:g}') or ''}" for c in codes)
            ax.set_xticks(codes, [plain(text) for text in texts])
