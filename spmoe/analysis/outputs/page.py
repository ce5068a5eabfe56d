"""One self-contained HTML page about an analyst's own fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib import rc_context

from spmoe._version import SOFTWARE
from spmoe.analysis.alternatives.verdict import describe
from spmoe.analysis.analysing import Analysis
from spmoe.analysis.outputs import printing
from spmoe.analysis.outputs.plotting import plot, plot_alternative, worth_showing
from spmoe.plots.canvas import new_figure

_OUTLIERS_LISTED = 10
_SIDES = {-1: "≤ ", 0: "", 1: "≥ "}


def render_page(analysis: Analysis) -> str:
    fitted, sample = analysis.fitted, analysis.sample
    further = printing.further_tables(analysis, also=["odds_ratios", "equality_tests"])
    tables = [
        *printing.outlying_groups_table(analysis),
        *further,
        *printing.comparison_tables(analysis),
        *printing.alternatives_table(analysis),
    ]
    template = files("spmoe.analysis.outputs").joinpath("page.html.j2").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        title=analysis.settings.whole_formula,
        response_name=sample.data.y.name,
        n_experts=fitted.n_experts,
        family=fitted.family.label,
        n_rows=f"{len(sample.rows):,}",
        censored=sample.rows.censoring is not None,
        warnings=printing.html_warnings(analysis),
        about_data=[*printing.data_lines(analysis), *analysis.notes],
        summary=printing.without_warnings(analysis.summary).as_html(),
        tables=[(title, printing.html_table(cells), note) for title, cells, note in tables],
        pictures=[
            {"title": title, "caption": caption, "png": _png(draw)}
            for title, caption, draw in _pictures(analysis)
        ],
        outliers=_outliers(analysis),
        software=SOFTWARE,
    )


def _pictures(analysis: Analysis) -> Iterator[tuple[str, str, Callable[..., object]]]:
    for kind, options, title, caption in worth_showing(analysis):
        yield title, caption, partial(plot, analysis, kind, **options)
        if kind == "fit" and (tried := analysis.verdict.tried):
            outcome = "better" if analysis.verdict.wins(tried[0]) else "no better"
            caption = f"It is {describe(tried[0])}, and fits {outcome} than the chosen model."
            yield "Best alternative", caption, partial(plot_alternative, analysis)
    yield from analysis.more_pictures()


@rc_context()  # so that the page's style does not pass to the user's own plots
def _png(draw: Callable[..., object]) -> str:
    figure, axes = new_figure(width=4.6, height=3.3)
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # The page's text shows a name in full even if no installed font can draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        draw(ax=axes[0, 0])
        figure.savefig(stream, format="png", dpi=170, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode("ascii")


def _outliers(analysis: Analysis) -> list[dict[str, Any]]:
    data, rows = analysis.sample.data, analysis.sample.rows
    table = analysis.rows.loc[data.used, ["observed", "cluster", "outlier_score"]]
    worst = table["outlier_score"].reset_index(drop=True).dropna().nlargest(_OUTLIERS_LISTED).index
    experts = analysis.fitted.experts_within(rows, rows.units.sum_of_others)
    means = np.column_stack([expert.mean[worst] for expert in experts])
    means += data.offset.to_numpy()[worst, None]
    return [
        {
            "row": row.Index,
            "side": "" if rows.censoring is None else _SIDES[rows.censoring[i]],
            "response": row.observed,
            "expert": row.cluster,
            "prediction": by_expert[row.cluster - 1],
            "score": row.outlier_score,
        }
        for i, row, by_expert in zip(worst, table.iloc[worst].itertuples(), means, strict=True)
    ]
