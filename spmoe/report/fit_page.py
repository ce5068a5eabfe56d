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
import pandas as pd
from jinja2 import Environment, StrictUndefined
from numpy.typing import ArrayLike

from spmoe import plots
from spmoe.report.labels import counted, method_label
from spmoe.report.style import new_figure

_OUTLIERS_LISTED = 10


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    png: str


def render_fit_page(
    selection: Any,
    X: ArrayLike,
    y: ArrayLike,
    summary: Any,
    *,
    sample_weight: ArrayLike | None = None,
    title: str = "Mixture-of-experts fit",
    response_name: str = "Response",
) -> str:
    """Return the page for the result of `select_model` and its best model's summary.

    Outlying rows are named by the index of `X` if it is a data frame, else counted from 1.
    """
    model = selection.best
    response = pd.Series(np.asarray(y, dtype=float), name=response_name)
    n_experts = len(model.intercept_)
    template = files("spmoe.report").joinpath("fit_page.html.j2").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        title=title,
        response_name=response_name,
        description=(
            f"{counted(n_experts, 'expert')} with {method_label(model.errors)} errors, "
            f"fitted to {counted(len(response), 'row')}."
        ),
        n_experts=n_experts,
        summary=summary.as_html(),
        candidates=selection.table.to_dict("records"),
        pictures=list(_pictures(selection, X, response, sample_weight)),
        outliers=_outliers(model, X, response),
        version=version("spmoe"),
    )


def _pictures(
    selection: Any, X: ArrayLike, y: pd.Series, sample_weight: ArrayLike | None
) -> Iterator[_Picture]:
    model = selection.best
    data = (model, X, y, sample_weight)
    yield _draw(
        partial(plots.plot_fit, model, X, y),
        "Fit and clusters",
        "Each row is marked by the expert most likely to have produced it.",
    )
    if len(model.intercept_) > 1 and len(model._gate_columns):
        several = " The curves hold other columns at their means; the points are the rows."
        yield _draw(
            partial(plots.plot_gate, model, X),
            "Gate",
            "The chance of each expert before the response is seen."
            + (several if len(model._gate_columns) > 1 else ""),
        )
    if len(selection.table) > 1:
        yield _draw(
            partial(plots.plot_criteria, selection),
            "Number of experts",
            "ICL adds to BIC a penalty for clusters that overlap.",
        )
    yield _draw(
        partial(plots.plot_qq, *data),
        "Quantile residuals",
        "The points follow the line if the fitted distribution of the response is right.",
    )
    for expert in range(1, len(model.intercept_) + 1):
        yield _draw(
            partial(plots.plot_error_density, *data, expert=expert),
            f"Errors of expert {expert}",
            "The fitted density, over residuals weighted by their posterior probabilities.",
        )
    if model.errors == "npmle":
        yield _draw(
            partial(plots.plot_scales, model),
            "Scale distributions",
            "Each expert's error is a mixture of Normals with these standard deviations.",
        )
        yield _draw(
            partial(plots.plot_gradient, *data),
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


def _outliers(model: Any, X: ArrayLike, y: pd.Series) -> list[dict[str, Any]]:
    scores = model.outlier_score(X, y)
    cluster, means = model.posterior(X, y).argmax(axis=1), model.predict_experts(X)
    names = X.index if isinstance(X, pd.DataFrame) else range(1, len(y) + 1)
    return [
        {
            "row": names[i],
            "response": y[i],
            "expert": cluster[i] + 1,
            "prediction": means[i, cluster[i]],
            "score": scores[i],
        }
        for i in np.argsort(-scores, kind="stable")[:_OUTLIERS_LISTED]
    ]
