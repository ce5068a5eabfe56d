"""The plots of an analysis, on its own rows and with its value labels."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spmoe import plots
from spmoe.analysis.analysing import Analysis, Estimation
from spmoe.analysis.inputs.sample import Sample, sample_of
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.outputs.profiles import is_continuous, profile_of, variables_in
from spmoe.analysis.response_scale import ResponseScale
from spmoe.escaping import plain
from spmoe.inference.prediction.bands import mean_bands
from spmoe.inference.summary import Summary
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted
from spmoe.model.validation import require_choice
from spmoe.plots import regression

_KINDS = [name.removeprefix("plot_") for name in plots.__all__]
_MOST_TICKS = 8


def plot(analysis: Analysis, kind: str, **options: Any) -> Axes:
    """Call a function of `spmoe.plots` with those parts of the analysis that it takes."""
    require_choice("kind", kind, _KINDS)
    function, sample = getattr(plots, f"plot_{kind}"), analysis.sample
    if kind == "fit":
        return _plot_fit(analysis.fitted, sample, analysis.summary, **options)
    if kind == "gate" and (ax := _plot_gate(analysis.fitted, sample, **options)) is not None:
        return ax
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
    if kind == "gate":
        _label_codes(ax, sample)
    return ax


def plot_alternative(analysis: Analysis, ax: Axes) -> Axes:
    """Draw the best alternative as the mixture is drawn, on the same scale if that can be done."""
    best = analysis.verdict.tried[0]
    sample = sample_of(analysis.sample.source, best.settings)
    summary = Estimation().summarize(best.fitted, sample, best.settings, Reporter())
    plain_response = analysis.sample.data.coding.response.expression.is_column
    undone = plain_response and sample.data.coding.response_transform is not None
    return _plot_fit(best.fitted, sample, summary, original_scale=undone, ax=ax)


def _plot_fit(
    fitted: Fitted,
    sample: Sample,
    summary: Summary,
    *,
    feature: str | int | None = None,
    original_scale: bool = False,
    ax: Axes | None = None,
) -> Axes:
    data, columns = sample.data, sample.data.coding.expert_columns
    scale = ResponseScale.of(data.coding, original_scale)
    if feature is None and fitted.has_random_effects:
        feature = _along_paths(sample)
    if feature is None and len(variables := variables_in(sample, columns)) == 1:
        feature = variables[0] if is_continuous(sample, variables[0]) else None
    if feature is None and len(columns) == 1:
        feature = columns[0]
    profile, bands = None, None
    # On the original scale, every row is drawn at the mean offset.
    offset = float(data.offset.mean()) if original_scale else 0.0
    if feature is not None:
        profile = _along_variable(fitted, sample, feature, columns) or regression.Profile.of_column(
            fitted, sample.rows.X, regression.position_of(fitted, feature), fitted.columns.experts
        )
        bands = mean_bands(
            fitted, summary, profile.X, np.full(len(profile.X), offset), scale.transform
        )

    def undo(values: Array) -> Array:
        return (
            values + offset if scale.transform is None else scale.transform.inverse(values + offset)
        )

    ax = regression.draw_fit(fitted, sample.rows, scale.name, profile, ax, bands, undo)
    _label_codes(ax, sample)
    if data.offset.any():
        ax.set_ylabel(
            f"{ax.get_ylabel()}, {'at the mean' if original_scale else 'less the'} offset"
        )
    return ax


def _along_paths(sample: Sample) -> str | None:
    """Return the first continuous variable that varies within groups, a random slope's if any."""
    data = sample.data
    for name in variables_in(sample, [*data.coding.random_columns, *data.coding.expert_columns]):
        values = data.rows[name].to_numpy()
        if is_continuous(sample, name) and sample.rows.units.first_difference(values) is not None:
            return name
    return None


def _plot_gate(
    fitted: Fitted, sample: Sample, *, feature: str | int | None = None, ax: Axes | None = None
) -> Axes | None:
    """Draw the gate against a continuous variable, or return None for any other feature."""
    columns, X = sample.data.coding.gate_columns, sample.rows.X
    if feature is None and columns:
        name = fitted.columns.names[regression.most_telling(fitted, X)]
        feature = variables_in(sample, [name])[0]
    if feature is None or (profile := _along_variable(fitted, sample, feature, columns)) is None:
        return None
    kept = ~fitted.free_directions.moves_gate(X)
    ax = regression.draw_gate(fitted, X[kept], profile._replace(of_rows=profile.of_rows[kept]), ax)
    _label_codes(ax, sample)
    return ax


def _along_variable(
    fitted: Fitted, sample: Sample, feature: str | int, columns: list[str]
) -> regression.Profile | None:
    """Follow the variable that a feature is, or is one of several columns of."""
    names = fitted.columns.names
    if feature not in variables_in(sample, names):
        column = names[regression.position_of(fitted, feature)]
        feature, *others = variables_in(sample, [column])
        if others or [c for c in names if feature in variables_in(sample, [c])] == [column]:
            return None
    return (
        profile_of(sample, str(feature), columns) if is_continuous(sample, str(feature)) else None
    )


def worth_showing(analysis: Analysis) -> Iterator[tuple[str, dict[str, Any], str, str]]:
    """The kind, options, title and caption of each plot that applies to this fit."""
    fitted, rows = analysis.fitted, analysis.sample.rows

    def if_censored(text: str) -> str:
        return "" if rows.censoring is None else f" {text}"

    unit = "it" if rows.groups is None else "its group"
    caption = f"Each row is marked by the expert most likely to have produced {unit}."
    caption += " A band is a pointwise confidence interval for an expert's mean." * (
        len(variables_in(analysis.sample, analysis.sample.data.coding.expert_columns)) == 1
    )
    if fitted.has_random_effects and _along_paths(analysis.sample) is not None:
        caption = (
            "A thin line joins the rows of one group, in the colour of its most probable expert. "
            "A thick one is an expert's mean, with a pointwise confidence band."
        )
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
    if fitted.has_random_effects:
        caption += " Each is about the expert's mean, and shrunk by what random effects add to it."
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
    elif column in sample.source.value_labels and column in sample.data.X:
        codes = sorted(sample.data.X[column].unique())
        if len(codes) <= _MOST_TICKS:
            texts = (f"{c:g}\n{sample.label(column, f'{c:g}') or ''}" for c in codes)
            ax.set_xticks(codes, [plain(text) for text in texts])
