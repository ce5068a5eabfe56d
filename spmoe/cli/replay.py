"""`spmoe replay`: refit one stored replication."""

from pathlib import Path
from typing import Any

import click

_MOST_LISTED = 12
OTHER_OPTIMUM = (
    "The search ends at another optimum here, or elsewhere on a flat one, as it can on another "
    "CPU. What is stored is a true fit too: a start from its coefficients gives it back."
)

results_option = click.option(
    "--results",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of a finished run.  [default: results/reference, else results]",
)


@click.command(short_help="Refit one replication and show it beside the stored rows.")
@click.option("--case", required=True, help="The case, such as IV or 'own, gap=4'.")
@click.option("--n", type=int, help="The sample size.  [default: that of Tables 2 and 3]")
@click.option("--replication", type=int, required=True, help="Its number, from 1.")
@click.option("--method", help="Only this method or competitor, such as npmle.")
@results_option
def replay(
    case: str, n: int | None, replication: int, method: str | None, results: Path | None
) -> None:
    """Draw one replication's data again, refit every model, and print the stored values beside.

    The settings are those of the stored run. Exits with 1 if a value differs by more than
    `spmoe verify` allows. The files of competitors and generators are run with your rights.
    """
    from spmoe.study.config.settings import all_methods
    from spmoe.study.seeds import SeedKey
    from spmoe.study.simulation.blocks import read_replications, read_study
    from spmoe.study.simulation.checking import (
        compare_replication,
        default_results,
        has_comparison,
        refittable,
    )

    results = results or default_results()
    study = read_study(results)
    config = study["config"]
    n = config["simulation"]["selection_size"] if n is None else n
    _require_stored(results, "case", case, list(config["cases"]))
    _require_stored(results, "sample size", n, config["simulation"]["sample_sizes"])
    if method is not None:
        _require_stored(results, "method", method, all_methods(config))
    if not 1 <= replication <= config["replications"]:
        raise ValueError(
            f"{results} has replications 1 to {config['replications']}, not {replication}."
        )

    rows = read_replications(results, study, details=has_comparison(results))
    key = SeedKey(config["seed"], case, n, replication)
    methods = [method] if method else all_methods(config)
    config, unusable, lost_cases = refittable(config, results)
    if case in lost_cases:
        raise ValueError(f"{lost_cases[case]} Restore it.")
    if faults := [unusable[name] for name in methods if name in unusable]:
        raise ValueError(" ".join([*faults, "Restore it, or choose another with --method."]))
    compared, moved = compare_replication(config, rows, key, methods)
    click.echo(f"Case {case}, n = {n}, replication {replication}, seed {key.seed}, in {results}")
    for (name, experts), lines in compared.groupby(["method", "experts"], sort=False):
        click.echo(f"\n{f'{name}, K = {experts}':<22}{'stored':>16}{'refitted':>16}")
        for line in lines.itertuples():
            click.echo(_line(line.column, line.stored, line.refitted, line.agrees))
        if lines["other_optimum"].any():
            click.echo(OTHER_OPTIMUM)
    if n_differing := (~compared["agrees"] & ~compared["other_optimum"]).sum():
        raise click.ClickException(f"{n_differing} values differ.{code_note(study)}")
    click.echo(f"\nThe refit agrees with the {'other ' * bool(moved)}stored rows.")


def code_note(study: dict[str, Any]) -> str:
    """The likeliest reason for a difference, where it applies."""
    from spmoe.study.running.source import simulation_code_hash

    if study["code_hash"] == simulation_code_hash():
        return ""
    return " The fitting code has changed since the stored run was made."


def shown(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _require_stored(results: Path, what: str, value: Any, stored: list[Any]) -> None:
    if value not in stored:
        listed = [repr(name) if "," in str(name) else str(name) for name in stored[:_MOST_LISTED]]
        more = f" and {len(stored) - _MOST_LISTED} more" if len(stored) > _MOST_LISTED else ""
        raise ValueError(f"{results} has no {what} {value}, only {', '.join(listed)}{more}.")


def _line(column: str, stored: Any, refitted: Any, agrees: bool) -> str:
    old, new, mark = shown(stored), shown(refitted), "" if agrees else "  DIFFERS"
    if max(len(old), len(new)) < 16:
        return f"  {column:<20}{old:>16}{new:>16}{mark}"
    return f"  {column}{mark}\n    stored    {old}\n    refitted  {new}"
