"""Run the benchmarks and print a Markdown table for each."""

import os
import platform
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import click

SECTIONS = (
    "release",
    "peers",
    "iteration",
    "scaling",
    "structure",
    "random_effects",
    "survey",
    "imputation",
    "workflow",
    "grid",
    "optima",
)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(SECTIONS))
@click.option("--quick", is_flag=True, help="Use small sizes, to try the benchmarks out.")
@click.option(
    "--survey-config", type=_FILE, help="A config file whose last survey takes the place of NHANES."
)
@click.option(
    "--known-optima",
    type=_FILE,
    help="A CSV of data, experts, errors and log_likelihood. Each DATA.csv lies beside it, with "
    "the response last.",
)
@click.option(
    "--nhanes",
    type=_FILE,
    help="A CSV of NHANES rows, with the columns of common.NHANES_FORMULA. By default, rows of "
    "the same size and with the same gaps are drawn.",
)
def main(
    sections: tuple[str, ...],
    quick: bool,
    survey_config: Path | None,
    known_optima: Path | None,
    nhanes: Path | None,
) -> None:
    """Run the named SECTIONS, or all."""
    # Set before NumPy loads; R and the other child processes inherit it.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from llvmlite import binding
    from tabulate import tabulate

    from benchmarks.common import Request
    from spmoe import FitWarning
    from spmoe.model.fitting import warm_up

    warnings.simplefilter("ignore", FitWarning)
    warm_up()
    click.echo(
        f"{os.cpu_count()} cores ({binding.get_host_cpu_name()}), "
        f"Python {platform.python_version()}, numba {version('numba')}"
    )
    for section in sections or SECTIONS:
        module = import_module(f"benchmarks.{section}")
        rows = list(module.measure(Request(quick, survey_config, known_optima, nhanes)))
        click.echo(f"\n{module.__doc__}\n")
        click.echo(tabulate(rows, headers="keys", tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
