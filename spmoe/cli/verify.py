"""`spmoe verify`: check a stored run without repeating it."""

import json
import math
import random
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spmoe.cli.progress import progress
from spmoe.cli.replay import OTHER_OPTIMUM, code_note, results_option, shown

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 10


@click.command(short_help="Check a stored run: refit a sample, and rebuild its tables.")
@click.option(
    "--sample",
    type=click.IntRange(min=0),
    default=40,
    show_default=True,
    help="How many data sets to refit.",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), help="Fixes the sample.  [default: a new one]"
)
@results_option
def verify(sample: int, seed: int | None, results: Path | None) -> None:
    """Rebuild a run's tables from the stored fits, and refit a random sample of the replications.

    Exits with 1 on any difference. To allow for another CPU, a refitted log-likelihood or BIC may
    be off by 0.001, and another number by 0.001 or 0.1%, whichever is larger. Summaries must agree
    to eight digits, and the tables' text exactly. Of the precise summaries, where there are any,
    one batch of 50 replications is refitted for each 50 data sets of the sample.

    Another CPU can also lead a search to a neighbouring optimum. That is reported, and fails only
    if it changes a table, or if a fit from the stored coefficients does not give the stored row.

    A refit runs the files of competitors and generators with your rights. --sample 0 runs none.
    """
    from spmoe.study.simulation.blocks import read_replications, read_study
    from spmoe.study.simulation.checking import (
        compare_replication,
        default_results,
        has_comparison,
        precise_differences,
        refittable,
        sample_keys,
        summary_differences,
    )
    from spmoe.study.simulation.precise import BATCH_SIZE

    results = results or default_results()
    study = read_study(results)
    rows = read_replications(results, study, details=has_comparison(results))
    click.echo(f"{results}: {len(rows):,} fits in {len(study['blocks'])} whole blocks")
    summaries = _of_current_files(results, summary_differences(results, study["config"], rows))
    _report("Summaries, rebuilt from the stored fits", summaries)
    # Tables are laid out from the summaries, so they can be judged only once those hold.
    tables = [] if summaries else _of_current_files(results, _table_differences(results))
    if not summaries:
        _report("The run's tables, rebuilt as CSV, Markdown and LaTeX", tables)

    seed = random.randrange(10**6) if seed is None else seed
    keys, refits = sample_keys(rows, sample, seed), list[str]()
    config, lost_competitors, lost_cases = refittable(study["config"], results)
    refits += dict.fromkeys([*lost_competitors.values(), *lost_cases.values()]) if keys else []
    moved, remarks = [], dict[tuple[object, ...], str]()
    with progress("Refitting", len(keys)) as step:
        for key in (key for key in keys if key.case not in lost_cases):
            compared, own = compare_replication(config, rows, key)
            moved += own
            for line in compared[~compared["agrees"]].itertuples():
                difference = (
                    f"case {key.case}, n = {key.n}, replication {key.replication}, {line.method}, "
                    f"K = {line.experts}: {line.column} is stored as {shown(line.stored)}, and "
                    f"refits to {shown(line.refitted)}"
                )
                if line.other_optimum:  # Its first difference is enough to name it.
                    remarks.setdefault((key, line.method, line.experts), difference)
                else:
                    refits.append(difference)
            step()
    if keys:
        but = f", but for {len(moved)} at another optimum" * bool(moved)
        _report(f"Every model of {len(keys)} data sets, refitted (--seed {seed}){but}", refits)
    if moved:
        click.echo("\n  ".join([OTHER_OPTIMUM, *remarks.values()]))
        changes = list(_changed_tables(results, study["config"], rows, moved))
        _report("The tables, with the refitted optima in place of the stored ones", changes)
        refits += changes
    if (results / "precise").is_dir():
        count = math.ceil(sample / BATCH_SIZE)
        batches = list(precise_differences(results / "precise", count, seed))
        _report(f"The precise summaries, with {count} of their batches refitted", batches)
        refits += batches
    if summaries or tables or refits:
        raise click.ClickException(
            f"{results} does not verify.{code_note(study) if refits else ''}"
        )
    click.echo("Verified.")


def _of_current_files(results: Path, differences: Iterator[str]) -> list[str]:
    """Set aside the files that a later, partial run left behind. Each text starts with its file.

    Such a file is just as the last whole run recorded it, while the study is no longer.
    """
    from spmoe.study.running.source import sha256

    provenance = results / "provenance.json"
    recorded = json.loads(provenance.read_bytes())["outputs"] if provenance.is_file() else {}

    def as_recorded(name: str) -> bool:
        return (results / name).is_file() and sha256(results / name) == recorded.get(name)

    current, outdated, run_again = [], set(), not as_recorded("study.json")
    for difference in differences:
        if run_again and as_recorded(name := re.split("[ ,:]", difference)[0]):
            outdated.add(name)
        else:
            current.append(difference)
    if outdated:
        click.echo(
            f"Out of date, as the simulations were run again later: {', '.join(sorted(outdated))}"
        )
    return current


def _table_differences(results: Path) -> Iterator[str]:
    from spmoe.report.tables import table_texts
    from spmoe.tables.latex import EARLIER_OPENING, cells_in

    for name, rebuilt in table_texts(results).items():
        if not (results / name).is_file():
            yield f"{name} is missing"
            continue
        stored = (results / name).read_text(encoding="utf-8", errors="replace")
        if stored.startswith(
            EARLIER_OPENING
        ):  # An earlier release laid the same cells out otherwise.
            for cell in sorted(cells_in(stored) ^ cells_in(rebuilt)):
                yield f"{name}: the cell {cell} is in only one of the stored and rebuilt tables"
            continue
        pairs = zip_longest(stored.splitlines(), rebuilt.splitlines(), fillvalue="")
        for number, (old, new) in enumerate(pairs, start=1):
            if old != new:
                yield f"{name}, line {number}:\n    stored   {old}\n    rebuilt  {new}"


def _changed_tables(
    results: Path, config: dict[str, Any], rows: "pd.DataFrame", moved: Sequence[dict[str, Any]]
) -> Iterator[str]:
    from spmoe.report.compare.tables import comparison_tables
    from spmoe.report.simulation_tables import simulation_tables
    from spmoe.study.simulation.checking import has_comparison, with_moved
    from spmoe.study.simulation.monte_carlo import summarize
    from spmoe.study.simulation.performance import performance
    from spmoe.tables.content import Table

    def tables(fits: "pd.DataFrame") -> list[Table]:
        made = simulation_tables(**summarize(fits, config), config=config)
        if has_comparison(results):
            made += comparison_tables(performance(fits, config), config)
        return made

    after = tables(with_moved(rows, moved))
    return (f"{table.name} changes" for table in tables(rows) if table not in after)


def _report(check: str, differences: list[str]) -> None:
    click.echo(f"{check}: {f'{len(differences):,} DIFFER' if differences else 'all agree'}")
    for difference in differences[:_MOST_SHOWN]:
        click.echo(f"  {difference}")
    if len(differences) > _MOST_SHOWN:
        click.echo(f"  and {len(differences) - _MOST_SHOWN:,} more")
