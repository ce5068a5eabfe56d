"""`spmoe fit`. The slow imports wait until it runs."""

import math
from pathlib import Path
from typing import Any

import click

from spmoe.cli.options import FamilyChoice, file_options, probability, read_number
from spmoe.cli.progress import progress

_EXAMPLES = """\b
Examples:
  spmoe fit tone.csv --formula 'tuned ~ stretchratio'
  spmoe fit people.xlsx --formula 'score ~ . - id' --gate age --out fit/
  spmoe fit people.sav --formula 'log(cost) ~ age + C(sex)' --experts 2 --marginal-effects
  spmoe fit survey.dta --formula 'bmi ~ age' --survey-weights w --strata region --psu block
  spmoe fit visits.csv --formula 'load ~ week' --left-censored 'load <= 50' --groups id --gate 1
"""


def _experts(ctx: click.Context, param: click.Parameter, text: str) -> list[int]:
    from spmoe.analysis.settings import expert_counts

    try:
        return expert_counts(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _starts(ctx: click.Context, param: click.Parameter, text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and 1 <= int(text) <= 10_000):
        raise click.BadParameter(f"{text!r} is neither 'auto' nor a number from 1 to 10000.")
    return text if text == "auto" else int(text)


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
@click.option("--weights", metavar="COLUMN", help="A column that counts repeated rows.")
@click.option("--survey-weights", metavar="COLUMN", help="Sampling weights, on any scale.")
@click.option("--strata", metavar="COLUMN", help="A survey's strata.")
@click.option("--psu", metavar="COLUMN", help="A survey's primary sampling units, or clusters.")
@click.option(
    "--lonely-psu",
    type=_choice("fail", "adjust", "average", "certainty"),
    default="fail",
    help="How to treat a stratum with one PSU.",
)
@click.option(
    "--left-censored",
    metavar="EXPR",
    help="Where this 0/1 column or comparison holds, the response is at most the one recorded.",
)
@click.option("--right-censored", metavar="EXPR", help="Likewise, where it is at least that.")
@click.option("--groups", metavar="COLUMN", help="All rows of a group come from one expert.")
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
    help="'firth' reduces the gate's bias and keeps it finite under separation.",
)
@click.option(
    "--starts",
    metavar="N",
    default="auto",
    callback=_starts,
    help="Starts per model. 'auto' searches until the best optimum is confirmed.",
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
@click.option("--robust", is_flag=True, help="Use sandwich standard errors.")
@click.option(
    "--bootstrap",
    type=click.IntRange(10, 100_000),
    metavar="N",
    help="Take standard errors and intervals from N resamples.",
)
@click.option(
    "--level", metavar="P", default="0.95", callback=probability, help="The confidence level."
)
@click.option(
    "--gate-reference",
    type=click.IntRange(1),
    metavar="EXPERT",
    help="The expert that the gate's log-odds are against.  [default: the last]",
)
@click.option("--odds-ratios", is_flag=True, help="Add the gate as odds ratios.")
@click.option(
    "--equality-tests", is_flag=True, help="Add tests that each term is the same in all experts."
)
@click.option("--marginal-effects", is_flag=True, help="Add average marginal effects on the mean.")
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
def fit(file: Path, formula: str, as_json: bool, out: Path | None, **options: Any) -> None:
    """Fit a mixture of experts to a table.

    FILE is CSV, TSV, Excel, SAS, SPSS, Stata or Parquet. Its layout is detected; the options
    from --sheet on are for a file that leaves it open.
    """
    import spmoe
    from spmoe.analysis.audience import addressing
    from spmoe.analysis.outputs import FIT_FILES, check_outputs, write_fit
    from spmoe.analysis.printing import json_text, readable_text
    from spmoe.cli.terminal import Terminal

    if out is not None:
        check_outputs([out / name for name in FIT_FILES], [file])
    with addressing(Terminal()):
        analysis = spmoe.fit(formula, file, **options).analysis
    try:
        click.echo(json_text(analysis) if as_json else readable_text(analysis))
    finally:  # also when the reader of a pipe, such as `head`, has left
        if out is not None:
            with progress("Writing the files"):
                write_fit(out, analysis)
            click.echo(f"Wrote {', '.join(FIT_FILES)} to {out}", err=True)
