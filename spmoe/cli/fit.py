"""`spmoe fit`: its options. The work, and the slow imports, are in `fit_run`."""

import math
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from spmoe.cli.file_options import file_options
from spmoe.cli.process import prepare_process
from spmoe.limits import MAX_EXPERTS

_EXAMPLES = """\b
Examples:
  spmoe fit tone.csv --formula 'tuned ~ stretchratio'
  spmoe fit people.xlsx --formula 'score ~ . - id' --gate age --out fit/
  spmoe fit people.sav --formula 'log(cost) ~ age + C(sex)' --experts 2 --bootstrap 500
"""


@dataclass(frozen=True)
class FitSettings:
    """The options that decide the numbers, apart from those for reading the file."""

    formula: str
    gate: str | None
    weights: str | None
    experts: list[int]
    errors: str
    criterion: str
    gate_penalty: str | None
    starts: int
    max_iter: int | None
    min_scale: float | str
    bootstrap: int | None
    level: float
    seed: int


def probability(ctx: click.Context, param: click.Parameter, text: str) -> float:
    """Read an option's value that lies strictly between 0 and 1."""
    if not 0 < (value := _number(text)) < 1:
        raise click.BadParameter(f"{text!r} is not a number between 0 and 1, such as 0.95.")
    return value


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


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
    if not 0 < (value := _number(text)) < math.inf:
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
@click.option(
    "--errors", type=_choice("npmle", "t", "normal"), default="npmle", help="The error family."
)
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
    prepare_process()
    from spmoe.cli.fit_run import run_fit

    run_fit(file, settings, options, jobs=jobs, as_json=as_json, out=out)
