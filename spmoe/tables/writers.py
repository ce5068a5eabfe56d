"""A table as CSV, Markdown, HTML and LaTeX."""

import csv
import io
from collections.abc import Callable
from html import escape
from pathlib import Path

from spmoe import escaping
from spmoe.files import write_text
from spmoe.tables.content import FAILED_MARK, MARKS, TRUE_K_MARK, Cell, Row, Table
from spmoe.tables.latex import as_latex


def table_files(table: Table) -> dict[str, str]:
    """Each of the table's file names, with its text."""
    writers = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
    return {f"{table.name}.{suffix}": write(table) for suffix, write in writers.items()}


def write_table(table: Table, folder: Path) -> None:
    for name, text in table_files(table).items():
        write_text(Path(folder) / name, text)


def as_csv(table: Table) -> str:
    """One number a field. A panel's heading, bold type, marks and the stamp become columns."""
    names = table.column_names()
    body: list[tuple[str, Row]] = []
    heading = ""
    for row in table.rows:
        if table.is_heading(row):
            heading = row[0].text
        else:
            body.append((heading, row))

    columns = [("Data", [heading for heading, _ in body])] if heading else []
    for position, name in enumerate(names):
        cells = [row[position] for _, row in body]
        marks = MARKS if position >= table.stub_columns else ""
        columns.append((name, [cell.text.rstrip(marks) for cell in cells]))
        for suffix, part in (("SD", "aside"), ("MCSE", "detail")):
            if any(getattr(cell, part) for cell in cells):
                columns.append((f"{name} {suffix}", [getattr(cell, part) for cell in cells]))
    emphases: dict[str, Callable[[Cell], bool]] = {
        "Best": lambda cell: cell.bold,
        "Failed on some data sets": lambda cell: FAILED_MARK in cell.text[-2:],
        "At the true K": lambda cell: TRUE_K_MARK in cell.text[-2:],
    }
    for title, applies in emphases.items():
        listed = [
            "; ".join(name for name, cell in zip(names, row, strict=True) if applies(cell))
            for _, row in body
        ]
        if any(listed):
            columns.append((title, listed))
    if table.stamp:
        columns.append(("Source", [table.stamp] * len(body)))

    stream = io.StringIO()
    lines = zip(*([name, *values] for name, values in columns), strict=True)
    csv.writer(stream, lineterminator="\n").writerows(
        map(escaping.spreadsheet, line) for line in lines
    )
    return stream.getvalue()


def as_markdown(table: Table) -> str:
    def shown(cell: Cell) -> str:
        text = escaping.markdown(cell.text)
        parts = [f"**{text}**" if cell.bold and text else text]
        parts += [f"({escaping.markdown(cell.aside)})"] if cell.aside else []
        parts += [f"± {escaping.markdown(cell.detail)}"] if cell.detail else []
        return " ".join(parts)

    lines = [
        [escaping.markdown(name) for name in table.column_names()],
        [":--"] * table.stub_columns + ["--:"] * (table.width - table.stub_columns),
    ]
    for _, row in table.grouped_rows():
        if table.is_heading(row):
            lines.append([shown(Cell(row[0].text, bold=True))] + [""] * (table.width - 1))
        else:
            lines.append([shown(cell) for cell in row])
    grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    parts = [f"**{escaping.markdown(table.caption)}**", grid, escaping.markdown(table.note)]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_html(table: Table) -> str:
    """The cells' text, in a fragment with its own styles, so that a word processor keeps them."""
    rule = "1px solid currentColor"

    def line(row: Row, tag: str, style: str = "") -> str:
        cells = []
        for position, cell in enumerate(row):
            side = "left" if position < table.stub_columns else "right"
            side = "center" if tag == "th" and cell.span > 1 and len(row) > 1 else side
            styles = f"text-align: {side}; padding: .15em .6em; white-space: nowrap; {style}"
            span = f' colspan="{cell.span}"' * (cell.span > 1)
            cells.append(f'<{tag}{span} style="{styles.strip()}">{escape(cell.text)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    body = [
        line(row, "th", f"border-top: {rule}") if table.is_heading(row) else line(row, "td")
        for row in table.rows
    ]
    note = f'<td colspan="{table.width}" style="border-top: {rule}; font-size: smaller">'
    lines = [
        f'<table id="{escape(table.name)}" style="border-collapse: collapse; width: min-content">',
        f"<caption>{escape(table.caption)}</caption>",
        f'<thead style="border-top: {rule}; border-bottom: {rule}">',
        *(line(row, "th") for row in table.header),
        "</thead><tbody>",
        *body,
        f"</tbody><tfoot><tr>{note}{escape(table.note)}</td></tr></tfoot></table>",
    ]
    # A fragment cannot declare its encoding.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode() + "\n"
