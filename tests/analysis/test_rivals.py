"""Two optima of nearly one height, which disagree about a treatment's effect."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import spmoe
from spmoe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
OPTIONS = {"gate": "1", "experts": 2, "errors": "normal"}


@pytest.fixture(scope="module")
def trial():
    """Each arm has a low and a high half, and nothing says which halves belong together."""
    rng = np.random.default_rng(0)
    treated, high = np.tile([0, 1], 100), np.repeat([0, 1], 100)
    return pd.DataFrame({"treated": treated, "y": 6 * high + rng.normal(size=200) - 3})


def test_the_rival_is_listed_and_tells_the_other_story(trial):
    fit = spmoe.fit("y ~ treated", trial, **OPTIONS)
    rival, listed = fit.rival(1), fit.rivals.iloc[0]
    assert [warning.kind for warning in fit.warnings] == ["rival_optimum"]
    assert listed["gap"] == pytest.approx(fit.model.log_likelihood_ - rival.model.log_likelihood_)
    alike = (fit.rows["cluster"] == rival.rows["cluster"]).mean()
    assert listed["agreement"] == pytest.approx(max(alike, 1 - alike), abs=0.03)
    effects = sorted(np.abs(each.model.coef_).mean() for each in (fit, rival))
    assert effects == pytest.approx([0, 6], abs=0.5)
    assert "This is rival 1" in rival.warnings[0].message
    with pytest.raises(ValueError, match="no rival 9"):
        fit.rival(9)


def test_the_command_reports_and_saves_a_rival(trial, tmp_path):
    trial.to_csv(file := tmp_path / "trial.csv", index=False)
    words = ["fit", str(file), "-f", "y ~ treated", "--gate", "1", "-k2", "--errors", "normal"]
    assert "Rivals of the chosen optimum" in CliRunner().invoke(main, words).stdout
    result = CliRunner().invoke(main, [*words, "--rival", "1", "--json", "--out", str(tmp_path)])
    printed = json.loads(result.stdout)
    assert printed["log_likelihood"] == printed["rivals"][0]["log_likelihood"]
    assert spmoe.load(tmp_path).model.log_likelihood_ == printed["log_likelihood"]
