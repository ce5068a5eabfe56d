"""A table as CSV, Markdown and LaTeX."""

import csv
import io
from pathlib import Path

from spmoe import escaping
from spmoe.files import write_text
from spmoe.report.table_content import Cell, Row, Table

# A LaTeX float cannot break across pages.
_MOST_ROWS_IN_A_FLOAT = 40


def table_files(table: Table) -> dict[str, str]:
    """Each of the table's file names, with its text."""
    writers = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
    return {f"{table.name}.{suffix}": write(table) for suffix, write in writers.items()}


def write_table(table: Table, folder: Path) -> None:
    for name, text in table_files(table).items():
        write_text(Path(folder) / name, text)


def as_csv(table: Table) -> str:
    """One number a field. A panel's heading, the bold cells and the stamp become columns."""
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
        columns.append((name, [cell.text for cell in cells]))
        for suffix, part in (("SD", "aside"), ("MCSE", "detail")):
            if any(getattr(cell, part) for cell in cells):
                columns.append((f"{name} {suffix}", [getattr(cell, part) for cell in cells]))
    best = [
        "; ".join(name for name, cell in zip(names, row, strict=True) if cell.bold)
        for _, row in body
    ]
    if any(best):
        columns.append(("Best", best))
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


def as_latex(table: Table) -> str:
    alignment = "l" * table.stub_columns + "r" * (table.width - table.stub_columns)
    head = [r"\toprule"]
    for row in table.header:
        head += [_latex_row(row), *_latex_underlines(row)]
    head.append(r"\midrule")
    body = []
    for opens, row in table.grouped_rows():
        body += [r"\midrule"] if opens else []
        body.append(_latex_row([Cell(row[0].text, True, table.width)] if len(row) == 1 else row))
    body.append(r"\bottomrule")
    caption = rf"\caption*{{{escaping.latex(table.caption)}}}"
    note = rf"\begin{{flushleft}}\footnotesize {escaping.latex(table.note)}\end{{flushleft}}"

    if len(table.rows) > _MOST_ROWS_IN_A_FLOAT:
        opening = [rf"{{\footnotesize\begin{{longtable}}{{{alignment}}}", caption + r" \\"]
        lines = [*opening, *head, r"\endhead", *body, r"\end{longtable}}", note]
    else:
        lines = [
            r"\begin{table}[htbp]\centering\small",
            caption,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            *head,
            *body,
            r"\end{tabular}}",
            note,
            r"\end{table}",
        ]
    return "\n".join([r"% Needs \usepackage{booktabs,caption,graphicx,longtable}", *lines]) + "\n"


def _latex_row(row: Row) -> str:
    def shown(cell: Cell) -> str:
        text = escaping.latex(cell.text)
        text = rf"\textbf{{{text}}}" if cell.bold else text
        text += f" ({escaping.latex(cell.aside)})" if cell.aside else ""
        text += rf" {{\scriptsize$\pm${escaping.latex(cell.detail)}}}" if cell.detail else ""
        return rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}" if cell.span > 1 else text

    return " & ".join(map(shown, row)) + r" \\"


def _latex_underlines(row: Row) -> list[str]:
    rules, start = [], 1
    for cell in row:
        if cell.span > 1 and cell.text:
            rules.append(rf"\cmidrule(lr){{{start}-{start + cell.span - 1}}}")
        start += cell.span
    return rules
