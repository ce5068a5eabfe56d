"""A results folder's tables, built from its tidy files without matplotlib."""

from pathlib import Path
from typing import Any

from spmoe.report.compare.tables import comparison_tables
from spmoe.report.real_tables import tone_tables
from spmoe.report.simulation_tables import simulation_tables
from spmoe.study.simulation.blocks import read_study
from spmoe.study.simulation.performance import PERFORMANCE_FILE
from spmoe.study.tidy import read_json, read_summaries, read_tidy
from spmoe.tables.content import Table
from spmoe.tables.writers import table_files, write_table


def table_texts(results: Path) -> dict[str, str]:
    """The text that belongs in each table's files, by path, for the sets that the run has made."""

    def is_made(*patterns: str) -> bool:
        return any(any(results.glob(pattern)) for pattern in patterns)

    tables: dict[str, list[Table]] = {"tables": [], "compare/tables": []}
    if is_made("report.html", "tables/table[123]*"):
        tables["tables"] += stored_simulation_tables(results)
    if is_made("report.html", "tables/table[45]*"):
        tables["tables"] += tone_tables(results / "tone")
    if is_made("compare/report.html", "compare/tables/*"):
        tables["compare/tables"] += stored_comparison_tables(results)
    return {
        f"{folder}/{name}": text
        for folder in tables
        for table in tables[folder]
        for name, text in table_files(table).items()
    }


def stored_simulation_tables(results: Path) -> list[Table]:
    return simulation_tables(**read_summaries(results), config=read_study(results)["config"])


def stored_comparison_tables(results: Path) -> list[Table]:
    return comparison_tables(read_tidy(results / PERFORMANCE_FILE), read_study(results)["config"])


def render_simulations(results: Path) -> None:
    for table in stored_simulation_tables(results):
        write_table(table, results / "tables")


def read_facts(folder: Path) -> dict[str, Any]:
    return read_json(folder / "facts.json")


def survey_destination(results: Path, survey: str) -> Path:
    """The folder of a survey's tables/ and figures/. Only the real KNHANES joins the paper's."""
    return results if survey == "knhanes" else results / survey
