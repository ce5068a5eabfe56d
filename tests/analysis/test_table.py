"""The table for a paper has the summary's numbers, and keeps users' names as text."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from tests.report.pages import Page

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
QUICK = {"experts": 2, "errors": "normal", "starts": 4, "alternatives": False}
ODD = "a_b & 50% $\\input{x} #1 ~^<b>|*"
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


@pytest.fixture(scope="module")
def lines():
    return pd.read_csv(INPUTS / "two_lines.csv")


@pytest.fixture(scope="module")
def fit(lines):
    return spmoe.fit("y ~ x + z", lines, **QUICK)


@pytest.fixture(scope="module")
def odd(lines):
    table = lines.rename(columns={"x": ODD, "z": "β--é", "y": "<i>y_1"})
    table["g"] = np.where(table.index % 2, "[u]", "{v")
    return spmoe.fit("`<i>y_1` ~ .", table, **QUICK | {"errors": "skew-t"}, shared="g", spread="g")


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1500, 20))).add_prefix("a_rather_long_covariate_")
    table["y"] = 30 * rng.integers(5, size=1500) + rng.normal(size=1500)
    return spmoe.fit("y ~ .", table, **QUICK | {"experts": 5})


def markdown_rows(text):
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")]
    return [row for row in rows[2:] if not row[0].startswith("**")]


def test_the_frame_has_the_summarys_numbers_side_by_side(fit):
    table, summary = fit.table(level=0.9).set_index(["part", "term"]), fit.summary(level=0.9)
    long = pd.concat([summary.shares.assign(part="share", term="Share"), summary.frame])
    for row in long.itertuples():
        found = table.loc[(row.part, row.term)].filter(like=f"_{row.expert}")
        assert found.tolist() == [row.estimate, row.lower, row.upper]
    assert table.notna().to_numpy().sum() == 3 * len(long)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e4, 1e12])
def test_the_text_is_the_frame_within_a_twentieth_of_a_margin_of_error(lines, unit):
    fit = spmoe.fit("y ~ x + z", lines.assign(y=unit * lines["y"]), **QUICK)
    values = fit.table().drop(columns=["part", "term"]).to_numpy()
    for row, exact in zip(markdown_rows(fit.table("markdown")), values, strict=True):
        shown = np.array(re.findall(NUMBER, " ".join(row[1:])), float).reshape(-1, 3)
        exact = exact[~np.isnan(exact)].reshape(-1, 3)
        assert (abs(shown - exact) <= (exact[:, [2]] - exact[:, [1]]) / 40).all()
        assert max(map(len, row)) < 28


def test_every_format_has_the_same_cells(fit):
    cells = [cell for row in markdown_rows(fit.table("markdown", decimals=5)) for cell in row]
    assert re.fullmatch(r"0\.\d{5}", cells[1])
    latex, page = fit.table("latex", decimals=5).replace("$-$", "-"), fit.table("html", decimals=5)
    assert all(cell in latex and cell in Page(page).text for cell in cells)


def test_shared_spread_and_skewness_have_their_rows(odd):
    table = odd.table()
    assert list(table["part"].unique()) == [
        "share",
        "expert",
        "shared",
        "spread",
        "skewness",
        "gate",
    ]
    shared = table[table["part"] == "shared"]
    assert_allclose(shared["estimate_1"], shared["estimate_2"])
    assert_allclose(
        table.query("part == 'skewness'").filter(like="estimate"), [odd.model.skewness_]
    )


def test_random_effects_have_their_rows():
    fit = spmoe.fit("y ~ year + (1 + year | id)", INPUTS / "growth_classes.csv", **QUICK)
    table, effects = fit.table().set_index("term"), fit.summary().random_effects
    assert_allclose(table.loc[effects["term"][:4], "upper_1"], effects["upper"][:4])
    assert "Share of groups" in table.index and "in 120 groups" in fit.table("latex")


def test_one_expert_has_no_share_and_no_gate(lines):
    table = spmoe.fit("y ~ x", lines, experts=1, errors="normal").table()
    assert set(table["part"]) == {"expert"}
    assert_allclose(table["estimate_1"], np.polyfit(lines["x"], lines["y"], 1)[::-1])


def test_a_separated_gate_has_no_numbers_and_its_warning_goes_with_the_table(lines):
    table = lines.assign(y=lines["z"] + 50 * (lines["x"] > 0))
    fit = spmoe.fit("y ~ x", table, **QUICK)
    assert fit.table().query("part == 'gate'").filter(like="_").isna().all(axis=None)
    for format in ("latex", "markdown", "html"):
        assert "Warning: With 2 experts, the gate is separated" in fit.table(format)


def test_names_stay_text_in_html_and_markdown(odd):
    html, markdown = odd.table("html", caption="<u>Mine"), odd.table("markdown")
    assert ODD in Page(html).text and "β--é" in Page(html).text and html.isascii()
    assert not re.search("<[biu]>", html + markdown)
    widths = {len(re.findall(r"(?<!\\)\|", line)) for line in markdown.splitlines() if "|" in line}
    assert widths == {6}


def test_a_script_that_pdflatex_lacks_is_pointed_out(fit):
    assert "XeLaTeX" in fit.table("latex", caption="체중")
    assert "XeLaTeX" not in fit.table("latex", caption="Größe, Δ")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_the_latex_compiles_with_booktabs_alone_and_fits_the_page(fit, odd, large, tmp_path):
    tables = [each.table("latex", label=f"t{j}") for j, each in enumerate((fit, odd, large))]
    document = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables]
    (tmp_path / "paper.tex").write_text("\n".join([*document, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout and "too large" not in done.stdout


def test_a_large_table_goes_on_in_further_floats_and_loses_nothing(large):
    latex, table = large.table("latex", decimals=6).replace("$-$", "-"), large.table()
    assert latex.count(r"\begin{table}") == latex.count("(continued)") + 1 > 2
    values = table.drop(columns=["part", "term"]).to_numpy().ravel()
    assert all(f"{value:z.6f}" in latex for value in values[~np.isnan(values)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"format": "word"}, "format must be one of"),
        ({"decimals": 2}, "'frame' has no decimals"),
        ({"format": "markdown", "label": "a"}, "'markdown' has no label"),
        ({"format": "latex", "label": "a}b"}, "label may have only"),
        ({"format": "html", "decimals": -1}, "decimals must be"),
    ],
)
def test_bad_arguments_are_refused_by_name(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.table(**arguments)
