"""A table as LaTeX for a manuscript: numbered, labelled, and split where it is too wide."""

import math
import re
from dataclasses import replace
from itertools import accumulate, pairwise

from spmoe import escaping
from spmoe.tables.content import Cell, Row, Table

_OPENING = r"% Needs \usepackage{booktabs,longtable}"
EARLIER_OPENING = r"% Needs \usepackage{booktabs,caption,graphicx,longtable}"

# A LaTeX float cannot break across pages.
_MOST_ROWS_IN_A_FLOAT = 30
_MOST_ROWS_ON_A_PAGE = 40  # which leaves room for a caption and a long note
_MOST_ROWS_KEPT_TOGETHER = 15
# Widths are in digits of \footnotesize, which are half an em. The text of the class article is 81
# digits wide at 10 points, and 78 at 11 and 12.
_LINE_WIDTH = 77
_COLUMN_GAP = 1.6
_WIDEST_STUBS = 44  # Longer ones wrap.
_LETTER_WIDTHS = {
    **dict.fromkeys(" .,:;'ijlf[]", 0.67),
    **dict.fromkeys("rst()-I", 0.8),
    **dict.fromkeys("0123456789acegoz_/", 1.0),
    **dict.fromkeys("bdhknpquvxy", 1.12),
}
_LONGEST_ONE_LINE_HEADING = 10  # characters
_SETTINGS = r"\footnotesize\setlength{\tabcolsep}{0.4em}"


def as_latex(table: Table) -> str:
    """Columns that do not fit the line go on in a further part, under the same number."""
    caption, note = _caption(table), _note(table)
    parts, lines = _parts(table), []
    if len(parts) * (len(table.rows) + len(table.header)) <= _MOST_ROWS_IN_A_FLOAT:
        lines += _float(parts, caption, note)
    else:
        continued = r"\caption[]{(continued)} \\"
        for index, part in enumerate(parts):
            lines += [r"\addtocounter{table}{-1}"] if index else []
            lines += [rf"{{{_SETTINGS}\begin{{longtable}}{{{_alignment(part)}}}"]
            lines += [continued if index else caption + r" \\", *_head(part), r"\endfirsthead"]
            lines += [continued, *_head(part), r"\endhead", *_body(part), r"\end{longtable}}"]
        lines.append(note)
    return "\n".join([_OPENING, *lines]) + "\n"


def as_floats(table: Table, side: str = "r") -> str:
    """As `as_latex`, but with booktabs alone: a long table is several floats.

    `side` is how the columns after the stubs are aligned.
    """
    pages = [replace(part, rows=rows) for part in _parts(table) for rows in _pages(part)]
    lines = [r"% Needs \usepackage{booktabs}"]
    for index, page in enumerate(pages):
        caption = r"\addtocounter{table}{-1}\caption[]{(continued)}" if index else _caption(table)
        lines += _float([page], caption, _note(table) if page is pages[-1] else "", side)
    if escaping.needs_unicode_font("".join(lines)):
        lines.insert(1, "% Some names need XeLaTeX or LuaLaTeX, and a font that has their letters.")
    return "\n".join(filter(None, lines)) + "\n"


def fits_the_line(table: Table) -> bool:
    return len(_parts(table)) == 1


def _pages(table: Table) -> list[list[Row]]:
    """Divide the rows evenly. A row without a stub stays with the one above."""
    length = math.ceil(len(table.rows) / math.ceil(len(table.rows) / _MOST_ROWS_ON_A_PAGE))
    pages: list[list[Row]] = [[]]
    heading: list[Row] = []
    for row in table.rows:
        if len(pages[-1]) >= length and row[0].text and not table.is_heading(pages[-1][-1]):
            pages.append([] if table.is_heading(row) else [*heading])
        heading = [row] if table.is_heading(row) else heading
        pages[-1].append(row)
    return pages


def _float(parts: list[Table], caption: str, note: str, side: str = "r") -> list[str]:
    lines = [r"\begin{table}[htbp]\centering", caption, r"\smallskip" + _SETTINGS]
    for part in parts:
        opening = rf"\begin{{tabular}}{{{_alignment(part, side)}}}"
        lines += [opening, *_head(part), *_body(part), r"\end{tabular}\par\medskip"]
    return [*lines, note, r"\end{table}"]


def _caption(table: Table) -> str:
    # LaTeX gives the number, and a manuscript's Table 1 may be another.
    title = re.sub(r"^(Companion to )?Table \d+\. ", "", table.caption)
    return rf"\caption{{{escaping.latex(title)}}}\label{{tab:{table.name}}}"


def _note(table: Table) -> str:
    return rf"\begin{{flushleft}}\footnotesize {escaping.latex(table.note)}\end{{flushleft}}"


def cells_in(text: str) -> set[str]:
    """The cells below the head of a table's LaTeX, whatever its layout."""
    bodies = re.findall(r"\\midrule\n(.*?)\\bottomrule", text, re.DOTALL)
    lines = [line for body in bodies for line in body.rpartition(r"\endhead")[2].splitlines()]
    cells = {
        cell.strip() for line in lines if " & " in line for cell in line.rstrip("\\*").split(" & ")
    }
    return cells - {""}


def _parts(table: Table) -> list[Table]:
    """Tables that each fit the line and have the stubs. A group stays whole if it can."""
    widths, stubs = _column_widths(table), table.stub_columns
    room = _LINE_WIDTH - min(sum(widths[:stubs]), _WIDEST_STUBS)
    ends = [0, *accumulate(cell.span for cell in table.header[0])]
    pieces: list[list[int]] = []
    for start, end in pairwise(ends):
        group = list(range(max(start, stubs), end))
        pieces += [group] if sum(widths[j] for j in group) <= room else [[j] for j in group]
    parts: list[list[int]] = [[]]
    for piece in pieces:
        if parts[-1] and sum(widths[j] for j in parts[-1] + piece) > room:
            parts.append([])
        parts[-1] += piece
    return [_with_columns(table, [*range(stubs), *columns]) for columns in parts]


def _with_columns(table: Table, columns: list[int]) -> Table:
    def cut(row: Row) -> Row:
        owners = [index for index, cell in enumerate(row) for _ in range(cell.span)]
        kept = [owners[j] for j in columns]
        return [replace(row[index], span=kept.count(index)) for index in dict.fromkeys(kept)]

    rows = [row if table.is_heading(row) else cut(row) for row in table.rows]
    return replace(table, header=[cut(row) for row in table.header], rows=rows)


def _column_widths(table: Table) -> list[float]:
    """Each with its gap. A heading over several columns shares out what it needs."""
    widths = [0.0] * table.width
    head = [[replace(c, text=max(_lines(c), key=len)) for c in row] for row in table.header]
    for row in (*head, *(row for row in table.rows if not table.is_heading(row))):
        shares = [_width(cell) / cell.span for cell in row for _ in range(cell.span)]
        widths = list(map(max, widths, shares))
    return [width + _COLUMN_GAP for width in widths]


def _lines(heading: Cell) -> list[str]:
    """A column's long heading in two lines of about equal length."""
    words = heading.text.split()
    if heading.span > 1 or len(words) < 2 or len(heading.text) <= _LONGEST_ONE_LINE_HEADING:
        return [heading.text]
    pairs = ([" ".join(words[:i]), " ".join(words[i:])] for i in range(1, len(words)))
    return min(pairs, key=lambda pair: max(map(len, pair)))


def _width(cell: Cell) -> float:
    """A slight overestimate, from the widths of Computer Modern's letters."""

    def of(text: str) -> float:
        return sum(_LETTER_WIDTHS.get(letter, 1.6) for letter in text)

    aside = of(f" ({cell.aside})") if cell.aside else 0
    detail = 0.95 * of(f" ±{cell.detail}") if cell.detail else 0
    return of(cell.text) * (1.15 if cell.bold else 1) + aside + detail


def _alignment(table: Table, side: str = "r") -> str:
    stubs = _column_widths(table)[: table.stub_columns]
    columns = ["l"] * len(stubs)
    if (excess := sum(stubs) - _WIDEST_STUBS) > 0:
        widest = stubs.index(max(stubs))
        columns[widest] = f"p{{{max(stubs[widest] - excess - _COLUMN_GAP, 12) / 2:.1f}em}}"
    return "".join(columns) + side * (table.width - len(stubs))


def _head(table: Table) -> list[str]:
    rows = [line for row in table.header for line in (_row(row, is_head=True), *_underlines(row))]
    return [r"\toprule", *rows, r"\midrule"]


def _body(table: Table) -> list[str]:
    groups: list[list[str]] = [[]]
    for opens, row in table.grouped_rows():
        groups += [[]] if opens else []
        groups[-1].append(_heading(row[0], table.width) if table.is_heading(row) else _row(row))
    lines = []
    for index, group in enumerate(groups):
        lines += [r"\midrule"] if index else []
        # A star forbids a page break, after which a row would lack the stubs of its group.
        star = "*" if len(group) <= _MOST_ROWS_KEPT_TOGETHER else ""
        lines += [line + star for line in group[:-1]] + group[-1:]
    return [*lines, r"\bottomrule"]


def _heading(cell: Cell, span: int) -> str:
    fits = _width(replace(cell, bold=True)) <= _LINE_WIDTH - _COLUMN_GAP
    column = "l" if fits else f"p{{{(_LINE_WIDTH - _COLUMN_GAP) / 2:.1f}em}}"
    return rf"\multicolumn{{{span}}}{{{column}}}{{\textbf{{{escaping.latex(cell.text)}}}}} \\"


def _row(row: Row, *, is_head: bool = False) -> str:
    def shown(cell: Cell) -> str:
        text = escaping.latex(cell.text)
        if is_head and len(lines := _lines(cell)) > 1:
            first, second = map(escaping.latex, lines)
            text = rf"\shortstack[r]{{{first}\strut\\{second}}}"
        text = rf"\textbf{{{text}}}" if cell.bold else text
        text += f" ({escaping.latex(cell.aside)})" if cell.aside else ""
        text += rf" {{\scriptsize$\pm${escaping.latex(cell.detail)}}}" if cell.detail else ""
        return rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}" if cell.span > 1 else text

    return " & ".join(map(shown, row)) + r" \\"


def _underlines(row: Row) -> list[str]:
    rules, start = [], 1
    for cell in row:
        if cell.span > 1 and cell.text:
            rules.append(rf"\cmidrule(lr){{{start}-{start + cell.span - 1}}}")
        start += cell.span
    return rules
