import re

import matplotlib
import numpy as np
import pandas as pd

import spmoe

NAMES = ["<b>$\\a$", "a&b_%"]
FORMULA = "`<script>$y$` ~ ."


def fit_and_page(experts, errors, folder):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=NAMES, index=range(1000, 1200))
    first = rng.random(200) < 1 / (1 + np.exp(-2 * table[NAMES[1]]))
    means = np.where(first, 9 + table.sum(axis=1), -9 - table[NAMES[0]])
    table["<script>$y$"] = means + rng.standard_t(4, 200)
    fit = spmoe.fit(FORMULA, table, experts=experts, errors=errors, starts=3)
    fit.report(folder / "report.html")
    return fit, (folder / "report.html").read_text(encoding="utf-8")


def test_page_is_self_contained_and_keeps_names_as_text(tmp_path):
    fit, page = fit_and_page([1, 2], "npmle", tmp_path)
    assert not re.search("<(script|b)>", page)
    assert all(text in page for text in ("&lt;script&gt;", "&lt;b&gt;$\\a$", "a&amp;b_%"))
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 8
    assert f">{fit.rows['outlier_score'].idxmax()}<" in page


def test_page_of_one_expert_leaves_out_what_does_not_apply(tmp_path):
    _, page = fit_and_page([1], "t", tmp_path)
    assert "1 expert with t errors, fitted to 200 rows." in page
    titles = re.findall(r'alt="(.*?)"', page)
    assert titles == ["Fit and clusters", "Quantile residuals", "Errors of expert 1"]


def test_the_pages_style_does_not_pass_to_the_users_plots(tmp_path):
    fit = spmoe.fit("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]}, experts=1)
    with matplotlib.rc_context({"font.size": 21}):
        fit.report(tmp_path / "page.html")
        assert matplotlib.rcParams["font.size"] == 21
