"""One self-contained HTML page about an analyst's own fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from spmoe import plots
from spmoe.analysis.fitting import Analysis
from spmoe.data.design.dataset import Dataset
from spmoe.inference.outliers import outlier_score
from spmoe.model.fitted import Fitted
from spmoe.model.selection import Comparison
from spmoe.plots.canvas import new_figure

_OUTLIERS_LISTED = 10


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    png: str


def render_page(analysis: Analysis) -> str:
    comparison, data = analysis.comparison, analysis.data
    template = files("spmoe.analysis").joinpath("page.html.j2").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        title=analysis.settings.formula,
        response_name=data.y.name,
        n_experts=comparison.best.n_experts,
        family=comparison.best.family.label,
        n_rows=f"{len(data.y):,}",
        summary=analysis.summary.as_html(),
        candidates=comparison.table.to_dict("records"),
        pictures=list(_pictures(comparison, data)),
        outliers=_outliers(comparison.best, data),
        version=version("spmoe"),
    )


def _pictures(comparison: Comparison, data: Dataset) -> Iterator[_Picture]:
    fitted, rows = comparison.best, (data.X, data.y, data.weights)
    yield _draw(
        partial(plots.plot_fit, fitted, data.X, data.y),
        "Fit and clusters",
        "Each row is marked by the expert most likely to have produced it.",
    )
    if fitted.n_experts > 1 and len(fitted.columns.gate):
        several = " The curves hold other columns at their means; the points are the rows."
        yield _draw(
            partial(plots.plot_gate, fitted, data.X),
            "Gate",
            "The chance of each expert before the response is seen."
            + (several if len(fitted.columns.gate) > 1 else ""),
        )
    if len(comparison.table) > 1:
        yield _draw(
            partial(plots.plot_criteria, comparison),
            "Number of experts",
            "ICL adds to BIC a penalty for clusters that overlap.",
        )
    yield _draw(
        partial(plots.plot_qq, fitted, *rows),
        "Quantile residuals",
        "The points follow the line if the fitted distribution of the response is right.",
    )
    for expert in range(1, fitted.n_experts + 1):
        yield _draw(
            partial(plots.plot_error_density, fitted, *rows, expert=expert),
            f"Errors of expert {expert}",
            "The fitted density, over residuals weighted by their posterior probabilities.",
        )
    if fitted.family.nonparametric:
        yield _draw(
            partial(plots.plot_scales, fitted),
            "Scale distributions",
            "Each expert's error is a mixture of Normals with these standard deviations.",
        )
        yield _draw(
            partial(plots.plot_gradient, fitted, *rows),
            "Gradient function",
            "At the maximum it touches zero at the fitted scales and is nowhere above it.",
        )


def _draw(plot: Callable[..., object], title: str, caption: str) -> _Picture:
    figure, axes = new_figure(width=4.6, height=3.3)
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # The page's text shows a name in full even if no installed font can draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        plot(ax=axes[0, 0])
        figure.savefig(stream, format="png", dpi=170, metadata={"Software": None})
    return _Picture(title, caption, base64.b64encode(stream.getvalue()).decode("ascii"))


def _outliers(fitted: Fitted, data: Dataset) -> list[dict[str, Any]]:
    rows = fitted.columns.observe(data.X, data.y)
    scores = outlier_score(fitted, rows)
    cluster, means = fitted.posterior(rows).argmax(axis=1), fitted.means(rows.X)
    return [
        {
            "row": data.X.index[i],
            "response": rows.y[i],
            "expert": cluster[i] + 1,
            "prediction": means[i, cluster[i]],
            "score": scores[i],
        }
        for i in np.argsort(-scores, kind="stable")[:_OUTLIERS_LISTED]
    ]
