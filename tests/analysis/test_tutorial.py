"""The tutorial's code runs, and what its text says of the results is true."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

DOCS = Path(__file__).parents[2] / "docs"


def run_blocks(page, names):
    for block in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
def test_the_tutorial_and_the_example_that_follows_it(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    run_blocks("fit/index.md", names)
    plt.close("all")

    frame, far = names["summary"].frame, names["predicted"].iloc[1]
    assert sorted(names["fit"].model.coef_[:, 0]) == pytest.approx([0, 1], abs=0.06)
    assert (frame["std_error"] > 0).all()
    assert frame.iloc[-1]["lower"] < 0 < frame.iloc[-1]["upper"]
    assert abs(far[["expert_1", "expert_2"]] - far["prediction"]).min() > 0.25
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"coefficients.csv", "qq.png", "report.html", "model.json"}

    run_blocks("fit/inference.md", names)
    assert len(names["test"].null_statistics) == 19


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
def test_the_examples_of_censoring_and_groups_find_the_true_slopes():
    names = {}
    run_blocks("fit/designs.md", names)
    for name in ("censored", "grouped"):
        slopes = names[name].summary().frame.query("term == 'week'")
        assert (abs(slopes["estimate"] - [-0.7, -0.1]) < 3 * slopes["std_error"]).all()
        assert slopes["std_error"].max() < 0.03
    truth = np.where(names["responds"][[0, 4]], 6 - 0.7 * 8, 6 - 0.1 * 8)
    assert names["forecast"]["prediction"].to_numpy() == pytest.approx(truth, abs=0.3)


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
def test_the_example_of_random_effects_finds_its_classes_and_follows_its_people():
    names = {}
    run_blocks("fit/random-effects.md", names)
    assert names["fit"].model.coef_[:, 0] == pytest.approx([-0.3, -2.5], abs=0.2)
    truth = (names["level"] + 6 * names["slope"])[[0, 119]]
    assert ((names["forecast"]["lower"] < truth) & (truth < names["forecast"]["upper"])).all()
