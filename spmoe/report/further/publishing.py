"""Writing a further analysis's summary, for the report and for a reader of the repository."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from spmoe import escaping
from spmoe.files import write_text
from spmoe.report.appendix import write_summary
from spmoe.report.labels import fixed
from spmoe.report.style import save_figure
from spmoe.tables.content import Cell, Table
from spmoe.tables.writers import as_csv, as_markdown

MCSE_NOTE = "± gives the Monte Carlo standard error."


class Section(NamedTuple):
    """What one part of an analysis adds to its summary. A figure comes with its caption."""

    findings: Sequence[str]
    tables: Sequence[Table]
    figures: Mapping[str, tuple[Figure, str]] = {}


def estimate_cell(estimate: tuple[float, float], decimals: int) -> Cell:
    """A value and its Monte Carlo standard error."""
    return Cell(fixed(estimate[0], decimals) or "n/a", detail=fixed(estimate[1], decimals))


def span(values: Sequence[float], decimals: int, unit: str = "") -> str:
    """The range of the values as a phrase: "1.0% to 2.5%"."""
    low, high = (f"{fixed(value, decimals)}{unit}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def publish(folder: Path, title: str, *sections: Section) -> None:
    """Write each table as CSV, each figure as PNG, summary.md and, last, summary.json."""
    findings = [finding for section in sections for finding in section.findings]
    tables = [table for section in sections for table in section.tables]
    figures = {name: figure for section in sections for name, figure in section.figures.items()}
    parts = [f"# {title}", "\n".join(f"- {escaping.markdown(text)}" for text in findings)]
    for table in tables:
        write_text(folder / f"{table.name}.csv", as_csv(table))
        parts.append(as_markdown(table).rstrip())
    for name, (figure, caption) in figures.items():
        save_figure(figure, folder / name, suffixes=("png",))
        parts += [f"![{name}]({name}.png)", escaping.markdown(caption)]
    write_text(folder / "summary.md", "\n\n".join(parts) + "\n")
    listed = [{"file": f"{name}.png", "caption": caption} for name, (_, caption) in figures.items()]
    write_summary(folder, title, findings, tables, listed)
