"""A results folder's tables, built from its tidy files without matplotlib."""

from pathlib import Path
from typing import Any

from spmoe.report.real_tables import tone_tables
from spmoe.report.simulation_tables import simulation_tables
from spmoe.report.table_content import Table
from spmoe.report.writers import table_files, write_table
from spmoe.study.simulation.blocks import read_study
from spmoe.study.tidy import SUMMARY_FILES, read_json, read_tidy


def table_texts(results: Path) -> dict[str, str]:
    """The text that belongs in each file of Tables 1-5 and their companions, by its path."""
    tables = stored_simulation_tables(results) + tone_tables(results / "tone")
    return {f"tables/{name}": text for t in tables for name, text in table_files(t).items()}


def stored_simulation_tables(results: Path) -> list[Table]:
    stored = {name: read_tidy(results / file) for name, file in SUMMARY_FILES.items()}
    return simulation_tables(**stored, config=read_study(results)["config"])


def render_simulations(results: Path) -> None:
    for table in stored_simulation_tables(results):
        write_table(table, results / "tables")


def read_facts(folder: Path) -> dict[str, Any]:
    return read_json(folder / "facts.json")


def survey_destination(results: Path, survey: str) -> Path:
    """The folder of a survey's tables/ and figures/. Only the real KNHANES joins the paper's."""
    return results if survey == "knhanes" else results / survey
