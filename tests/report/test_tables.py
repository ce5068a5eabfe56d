import csv
import io
import shutil
import subprocess
from dataclasses import asdict

import pandas as pd
import pytest

from spmoe import escaping
from spmoe.report.estimates import embolden
from spmoe.report.simulation_tables import simulation_tables
from spmoe.study.config.loading import load_config
from spmoe.tables.content import Cell, Table, text_cells
from spmoe.tables.latex import as_latex
from spmoe.tables.writers import as_csv, as_markdown
from tests.report.invented_runs import AWKWARD, paper_as_estimates


@pytest.fixture(scope="module")
def paper_tables():
    estimates = paper_as_estimates()
    failures = pd.DataFrame(
        {"data": "I", "n": [200, 400, 200], "method": "t", "experts": [2, 2, 3], "fits": 200}
        | {"failed": [1, 2, 4], "not_converged": 0, "degenerate": 0, "gate_separated": 0}
    )
    tables = simulation_tables(estimates, estimates, failures, load_config())
    return {table.name: table for table in tables}


def bold_texts(rows):
    return [cell.text for row in rows for cell in row if cell.bold]


def test_the_papers_numbers_get_the_papers_bold_type(paper_tables):
    assert bold_texts(paper_tables["table1"].rows) == [
        *("0.748", "0.449", "0.784", "0.453", "0.707", "0.443"),
        *("1.037", "0.512", "1.067", "0.547", "1.037", "0.564"),
    ]
    assert bold_texts(paper_tables["table2"].rows[18:24]) == ["98.5", "0.9747", "0.9643"]
    assert bold_texts(paper_tables["table3"].rows[:1]) == ["15.3556", "15.3556"]
    assert bold_texts(paper_tables["table3"].rows[8:10]) == ["15.2326", "4.5667"]


def test_csv_has_one_number_a_field(paper_tables):
    row = pd.read_csv(io.StringIO(as_csv(paper_tables["table1"]))).set_index("Case").loc["IV"]
    assert row[["n = 200 t", "n = 200 t SD", "n = 200 t MCSE"]].tolist() == [1.310, 4.02, 0.05]
    assert row["Best"] == "n = 200 NPMLE; n = 400 NPMLE"


def test_each_table_counts_the_failures_among_its_own_fits(paper_tables):
    assert "Of 400 fits, 3 failed" in paper_tables["table1"].note
    assert "Of 400 fits, 5 failed" in paper_tables["table2"].note


def test_a_missing_value_is_never_best():
    assert [c.bold for c in embolden(text_cells("n/a", "10", "9"), lowest=True)] == [0, 0, 1]
    assert not any(cell.bold for cell in embolden(text_cells("n/a", "n/a"), lowest=False))


def test_a_share_of_zero_and_a_marked_value_are_never_best():
    assert not any(cell.bold for cell in embolden(text_cells("0.0", "0.0"), lowest=False))
    cells = embolden(text_cells("1†", "2‡", "3"), lowest=True)
    assert [cell.bold for cell in cells] == [False, False, True]
    table = Table("t", "", [text_cells("Case", "A", "B", "C")], [[Cell("I"), *cells]])
    assert as_csv(table).splitlines()[1] == "I,1,2,3,C,A,B"


def test_wide_latex_is_split_between_groups_and_keeps_every_cell(paper_tables):
    table = paper_tables["table1"]
    text = as_latex(table)
    assert r"\caption{Mean parameter error" in text and text.count(r"\label{tab:table1}") == 1
    _, first, second = text.split(r"\begin{tabular}")
    assert "n = 400" not in first and "n = 200" not in second and "resizebox" not in text
    assert all(escaping.latex(cell.text) in first for row in table.rows for cell in row[:4])
    assert all(
        escaping.latex(cell.text) in second for row in table.rows for cell in [row[0], *row[4:]]
    )


def awkward_table(n_rows=1):
    names = [AWKWARD, "[x] *y* a|b", r"\input{z} #~", "=1+1"] * n_rows
    rows = [[Cell("Panel")], *([Cell(name), Cell("-1.5", True, detail="0.1")] for name in names)]
    return Table("t", AWKWARD, [text_cells(AWKWARD, "π")], rows, note=AWKWARD, stamp="invented")


@pytest.mark.parametrize("write", [as_csv, as_markdown, as_latex])
def test_every_format_carries_the_stamp(write):
    assert "invented" in write(awkward_table())


def test_csv_keeps_text_and_disarms_formulas():
    rows = list(csv.reader(io.StringIO(as_csv(awkward_table()))))
    assert rows[1][:3] == ["Panel", AWKWARD, "-1.5"]
    assert rows[-1][1] == "'=1+1"
    assert [escaping.spreadsheet(text) for text in ("-2+3", " @a", "-1e-5")] == [
        "'-2+3",
        "' @a",
        "-1e-5",
    ]


def test_markdown_keeps_text():
    text = as_markdown(awkward_table())
    assert r"| &lt;b&gt;a&amp;b&lt;/b&gt; 5% x\_1 \$y^\$ | **-1.5** ± 0.1 |" in text
    assert r"| \[x\] \*y\* a\|b |" in text


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
def test_latex_compiles_and_keeps_text(tmp_path, paper_tables):
    tables = [awkward_table(), awkward_table(20), *paper_tables.values()]
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        + "\\clearpage\n".join(map(as_latex, tables))
        + r"\end{document}",
        encoding="utf-8",
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all"], cwd=tmp_path, check=True
    )
    subprocess.run(["pdftotext", "-layout", "all.pdf"], cwd=tmp_path, check=True)
    text = (tmp_path / "all.txt").read_text(encoding="utf-8")
    assert text.count(r"\input{z} #") == 21
    assert "<b>a&b</b> 5% x" in text
    assert "Overfull" not in (tmp_path / "all.log").read_text(errors="replace")


def test_a_table_survives_storage():
    assert Table.from_dict(asdict(awkward_table())) == awkward_table()
