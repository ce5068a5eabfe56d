"""`spmoe fit`. The slow imports wait until it runs."""

import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from spmoe.analysis.settings import FitSettings
from spmoe.cli.options import FamilyChoice, file_options, probability, read_number
from spmoe.cli.progress import progress
from spmoe.limits import MAX_EXPERTS

_EXAMPLES = """\b
Examples:
  spmoe fit tone.csv --formula 'tuned ~ stretchratio'
  spmoe fit people.xlsx --formula 'score ~ . - id' --gate age --out fit/
  spmoe fit people.sav --formula 'log(cost) ~ age + C(sex)' --experts 2 --bootstrap 500
"""


def _experts(ctx: click.Context, param: click.Parameter, text: str) -> list[int]:
    counts: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]+)\s*(?:(?:-|:|\.\.)\s*([0-9]+)\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise click.BadParameter(f"{text!r} is not like 2, 1-4 or 2,3,5.")
        if last > MAX_EXPERTS:
            raise click.BadParameter(f"{last:,} is past the limit of {MAX_EXPERTS} experts.")
        counts.update(range(first, last + 1))
    return sorted(counts)


def _min_scale(ctx: click.Context, param: click.Parameter, text: str) -> float | str:
    if text == "auto":
        return text
    if not 0 < (value := read_number(text)) < math.inf:
        raise click.BadParameter(f"{text!r} is neither 'auto' nor a positive number.")
    return value


def _jobs(ctx: click.Context, param: click.Parameter, count: int) -> int:
    if count < 1 and count != -1:
        raise click.BadParameter("give 1 or more, or -1 for every core.")
    return count


def _choice(*names: str) -> click.Choice:
    return click.Choice(names, case_sensitive=False)


@click.command(epilog=_EXAMPLES, context_settings={"show_default": True})
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--formula", "-f", required=True, help="The model, such as 'y ~ x1 + C(group)'.")
@click.option(
    "--gate",
    metavar="TERMS",
    help="The gate's covariates, or 1 for constant proportions.  [default: the formula's]",
)
@click.option("--weights", metavar="COLUMN", help="A column of case weights.")
@click.option(
    "--experts",
    "-k",
    metavar="K",
    default="1-3",
    callback=_experts,
    help="The numbers of experts to compare: 2, 1-4 or 2,3,5.",
)
@click.option("--errors", type=FamilyChoice(), default="npmle", help="The error family.")
@click.option(
    "--criterion", type=_choice("bic", "icl"), default="bic", help="What chooses among them."
)
@click.option(
    "--gate-penalty",
    type=_choice("none", "firth"),
    default="none",
    callback=lambda ctx, param, name: None if name == "none" else name,
    help="'firth' reduces the gate's bias and keeps it finite under separation.",
)
@click.option(
    "--starts", type=click.IntRange(1, 10_000), metavar="N", default=10, help="Starts per model."
)
@click.option(
    "--max-iter",
    type=click.IntRange(1),
    metavar="N",
    help="Iterations per start, if a fit does not converge within the default.",
)
@click.option(
    "--min-scale",
    metavar="S",
    default="auto",
    callback=_min_scale,
    help="The lower bound on error scales, in the response's units.",
)
@click.option(
    "--bootstrap",
    type=click.IntRange(10, 100_000),
    metavar="N",
    help="Take standard errors and intervals from N resamples. The only source for npmle.",
)
@click.option(
    "--level", metavar="P", default="0.95", callback=probability, help="The confidence level."
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="S",
    default=0,
    help="The seed of the starts and resamples.",
)
@click.option(
    "--jobs",
    "-j",
    metavar="N",
    default=1,
    callback=_jobs,
    help="Cores to use, or -1 for all. The numbers do not depend on it.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
@click.option(
    "--out",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write model.json, rows.csv, coefficients.csv and report.html here.",
)
@file_options
def fit(file: Path, jobs: int, as_json: bool, out: Path | None, **options: Any) -> None:
    """Fit a mixture of experts to a table.

    FILE is CSV, TSV, Excel, SAS, SPSS, Stata or Parquet. Its layout is detected; the options
    from --sheet on are for a file that leaves it open.
    """
    settings = FitSettings(**{field.name: options.pop(field.name) for field in fields(FitSettings)})
    from spmoe.analysis.fitting import analyse
    from spmoe.analysis.outputs import FIT_FILES, check_outputs, write_fit
    from spmoe.cli.fit_printing import in_command_terms, json_text, readable_text
    from spmoe.data.design.formula import ModelFormula
    from spmoe.data.loading import load_for_fit
    from spmoe.model.fitting import warm_up

    formula = ModelFormula(settings.formula, settings.gate)
    if out is not None:
        check_outputs([out / name for name in FIT_FILES], [file])
    data = load_for_fit(
        file, formula, n_experts=max(settings.experts), weights=settings.weights, **options
    )
    for note in data.notes:
        click.echo(f"Note: {note}", err=True)

    warm_up()  # so that the notice of compiling comes before the progress bar
    analysis = in_command_terms(analyse(data, settings, jobs=jobs, progress=progress))
    try:
        click.echo(json_text(analysis) if as_json else readable_text(analysis))
    finally:  # also when the reader of a pipe, such as `head`, has left
        if out is not None:
            with progress("Drawing the plots"):
                write_fit(out, analysis, list(options["missing"]), list(options["not_missing"]))
            click.echo(f"Wrote {', '.join(FIT_FILES)} to {out}", err=True)
