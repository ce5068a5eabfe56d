"""The tutorial's code runs, and what its text says of the results is true."""

import re
from pathlib import Path

import matplotlib
import pytest

DOCS = Path(__file__).parents[2] / "docs"


def run_blocks(page, names):
    for block in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
def test_the_tutorial_and_the_example_that_follows_it(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    run_blocks("tutorial.md", names)
    names["plt"].close("all")

    model, new, frame = names["model"], names["new"], names["summary"].frame
    assert sorted(model.coef_[:, 0]) == pytest.approx([0, 1], abs=0.06)
    assert (frame["std_error"] > 0).all()
    assert frame.iloc[-1]["lower"] < 0 < frame.iloc[-1]["upper"]
    assert abs(model.predict_experts(new)[1] - model.predict(new)[1]).min() > 0.25
    assert {path.name for path in tmp_path.iterdir()} == {"coefficients.csv", "fit.png"}

    run_blocks("inference.md", names)
    assert len(names["test"].null_statistics) == 19
