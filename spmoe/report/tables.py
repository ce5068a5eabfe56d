"""A results folder's tables, built from its tidy files without matplotlib."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.report.real_tables import tone_tables
from spmoe.report.simulation_tables import simulation_tables
from spmoe.report.table_content import Table
from spmoe.report.writers import table_files, write_table
from spmoe.study.simulation.blocks import read_study
from spmoe.study.tidy import read_tidy


def table_texts(results: Path, **summaries: pd.DataFrame) -> dict[str, str]:
    """The text that belongs in each file of Tables 1-5 and their companions.

    Parameters
    ----------
    results : Path
        A results folder.
    **summaries : DataFrame
        Any of `estimates`, `error_details` and `failures`, used in place of the stored ones.

    Returns
    -------
    dict
        By path under `results`, such as "tables/table1.csv".
    """
    results = Path(results)
    tables = stored_simulation_tables(results, **summaries) + tone_tables(results / "tone")
    return {f"tables/{name}": text for t in tables for name, text in table_files(t).items()}


def stored_simulation_tables(results: Path, **summaries: pd.DataFrame) -> list[Table]:
    paths = {
        "estimates": "estimates.csv",
        "error_details": "simulation/error_details.csv",
        "failures": "simulation/failures.csv",
    }
    stored = {name: read_tidy(results / p) for name, p in paths.items() if name not in summaries}
    return simulation_tables(**stored, **summaries, config=read_study(results)["config"])


def render_simulations(results: Path) -> None:
    for table in stored_simulation_tables(results):
        write_table(table, results / "tables")


def read_facts(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "facts.json").read_text(encoding="utf-8"))


def survey_destination(results: Path, survey: str) -> Path:
    """The folder of a survey's tables/ and figures/. Only the real KNHANES joins the paper's."""
    return results if survey == "knhanes" else results / survey
