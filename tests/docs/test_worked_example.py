"""The analyst's worked example and the README's run, and show what they really give."""

import re
import shlex
import shutil

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt

from spmoe.cli import main
from tests.docs.pages import DOCS, run_blocks

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
PAGE = (DOCS / "fit/index.md").read_text("utf-8")
NUMBER = re.compile(r"-?\d+\.\d+")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    matplotlib.use("agg")
    names = {"folder": tmp_path_factory.mktemp("example")}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(names["folder"])
        run_blocks("fit/index.md", names)
    plt.close("all")
    return names


def assert_says_the_same(shown, actual):
    """But for the last digit, which another CPU can change."""
    assert NUMBER.sub("#", shown) == NUMBER.sub("#", actual)
    for ours, theirs in zip(NUMBER.findall(shown), NUMBER.findall(actual), strict=True):
        assert abs(float(ours) - float(theirs)) < 1.5 * 0.1 ** len(ours.partition(".")[2])


def test_the_real_mixture_has_the_table_and_the_pictures_shown(example):
    fit = example["fit"]
    table = "\n".join(line for line in fit.table("markdown").splitlines() if line.startswith("|"))
    assert_says_the_same(re.search(r"^\|  \|.*?\|(?=\n\n)", PAGE, re.M | re.S)[0], table)
    assert not fit.warnings and not fit.alternatives["wins"].any()
    far = example["predicted"].iloc[1]
    assert abs(far[["expert_1", "expert_2"]] - far["prediction"]).min() > 0.25
    pictures = set(re.findall(r"\]\((\w+\.png)\)", PAGE))
    written = {path.name for path in example["folder"].iterdir()}
    assert written == pictures | {"table.tex", "model.json", "report.html"}


def test_the_false_mixture_has_the_warning_shown_and_its_remedy_finds_the_curve(example):
    shown = " ".join(re.search(r"```text\n(.*?)```", PAGE, re.S)[1].split())
    message = example["lines"].warnings[0].message
    assert_says_the_same(shown, message.partition(" The experts may")[0])
    curve, ages = example["curve"], np.arange(2, 16)
    assert message.endswith(curve.analysis.settings.formula) and not curve.warnings
    assert curve.predict({"age": ages})["prediction"].to_numpy() == pytest.approx(
        50 + 30 * np.sqrt(ages), abs=1
    )


def test_the_commands_give_the_same_table(example, tmp_path, monkeypatch):
    shutil.copy(DOCS.parent / "spmoe/data/tone.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    for command in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines():
        result = CliRunner().invoke(main, shlex.split(command)[1:])
        assert result.exit_code == 0, result.output
    assert (tmp_path / "tone-fit/table.tex").read_text("utf-8") == example["fit"].table("latex")
    assert len(result.stdout.splitlines()) == 151


def test_the_readmes_example_finds_the_two_lines(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(DOCS.parent)
    run_blocks("../README.md", names := {})
    plt.close("all")
    assert names["fit"].model.coef_[:, 0] == pytest.approx([0, 1], abs=0.06)
