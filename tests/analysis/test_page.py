import re

import numpy as np
import pandas as pd

from spmoe.analysis.fitting import analyse
from spmoe.analysis.page import render_page
from spmoe.analysis.rows import fitted_rows
from spmoe.analysis.settings import FitSettings
from spmoe.data.design.dataset import design_for_fit
from spmoe.data.design.formula import ModelFormula

NAMES = ["<b>$\\a$", "a&b_%"]
FORMULA = "`<script>$y$` ~ ."


def analysis_of(experts, errors):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=NAMES, index=range(1000, 1200))
    first = rng.random(200) < 1 / (1 + np.exp(-2 * table[NAMES[1]]))
    means = np.where(first, 9 + table.sum(axis=1), -9 - table[NAMES[0]])
    table["<script>$y$"] = means + rng.standard_t(4, 200)
    settings = FitSettings(
        FORMULA, gate=None, weights=None, experts=experts, errors=errors, criterion="bic",
        gate_penalty=None, starts=3, max_iter=None, min_scale="auto", bootstrap=None, level=0.95,
        seed=0,
    )  # fmt: skip
    return analyse(design_for_fit(table, ModelFormula(FORMULA), n_experts=2), settings)


def test_page_is_self_contained_and_keeps_names_as_text():
    analysis = analysis_of([1, 2], "npmle")
    page = render_page(analysis)
    assert not re.search("<(script|b)>", page)
    assert all(text in page for text in ("&lt;script&gt;", "&lt;b&gt;$\\a$", "a&amp;b_%"))
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 8
    scores = fitted_rows(analysis.comparison.best, analysis.data)["outlier_score"]
    assert f">{1000 + scores.argmax()}<" in page


def test_page_of_one_expert_leaves_out_what_does_not_apply():
    page = render_page(analysis_of([1], "t"))
    assert "1 expert with t errors, fitted to 200 rows." in page
    titles = re.findall(r'alt="(.*?)"', page)
    assert titles == ["Fit and clusters", "Quantile residuals", "Errors of expert 1"]
