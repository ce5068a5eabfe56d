"""The examples on the topic pages run, and what the pages say of their results is true."""

import re

import numpy as np
import pytest

from tests.docs.pages import DOCS, run_blocks

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names_after(page):
    names = {}
    run_blocks(page, names)
    return names


def test_the_table_of_criteria_is_that_of_the_example():
    comparison = names_after("fit/errors.md")["fit"].selection.comparison
    bic = comparison.set_index(["errors", "n_experts"])["bic"]
    text = (DOCS / "fit/errors.md").read_text("utf-8")
    printed = re.findall(r"^\| `(\S+)` \| (\d+) \| (\d+) \|", text, re.MULTILINE)
    assert len(printed) == 4
    for family, one, preferred in printed:
        assert bic[family, 1] == pytest.approx(int(one), abs=0.5)
        assert bic[family].idxmin() == int(preferred)


def test_the_likelihood_ratio_test_rejects_one_expert_for_the_tone_data():
    test = names_after("fit/inference.md")["test"]
    assert len(test.null_statistics) == 19
    assert test.p_value == pytest.approx(1 / 20)


def test_the_examples_of_censoring_and_groups_find_the_true_slopes():
    names = names_after("fit/designs.md")
    for name in ("censored", "grouped"):
        slopes = names[name].summary().frame.query("term == 'week'")
        assert (abs(slopes["estimate"] - [-0.7, -0.1]) < 3 * slopes["std_error"]).all()
        assert slopes["std_error"].max() < 0.03
    truth = np.where(names["responds"][[0, 4]], 6 - 0.7 * 8, 6 - 0.1 * 8)
    assert names["forecast"]["prediction"].to_numpy() == pytest.approx(truth, abs=0.3)


def test_the_example_of_random_effects_finds_its_classes_and_follows_its_people():
    names = names_after("fit/random-effects.md")
    assert names["fit"].model.coef_[:, 0] == pytest.approx([-0.3, -2.5], abs=0.2)
    truth = (names["level"] + 6 * names["slope"])[[0, 119]]
    assert ((names["forecast"]["lower"] < truth) & (truth < names["forecast"]["upper"])).all()


def test_the_example_of_the_estimator_finds_two_experts_by_bic_and_by_cross_validation():
    names = names_after("fit/estimator.md")
    assert sorted(names["model"].intercept_) == pytest.approx([0, 5], abs=0.4)
    assert names["by_bic"].best.n_experts == 2
    assert names["by_folds"].best_params_ == {"n_experts": 2}
