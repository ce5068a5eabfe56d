"""What the release stored opens, and gives what it gave then."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from spmoe import MixtureOfExperts
from spmoe.cli import main
from spmoe.study.blocks import read_replications

MODELS, RUN = Path(__file__).parent / "models", Path(__file__).parent / "run"
FAMILIES = ["npmle", "t", "normal"]


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("errors", FAMILIES)
def test_model_files_predict_what_they_did(errors):
    files = MODELS / f"model_v1_{errors}.json", MODELS / "new_rows.csv"
    table = pd.read_csv(io.StringIO(run("predict", *files, "--interval", 0.9)))
    expected = pd.read_csv(MODELS / f"predictions_v1_{errors}.csv")
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("errors", FAMILIES)
def test_stored_estimators_open_whole(errors):
    stored = json.loads((MODELS / f"estimator_v1_{errors}.json").read_text())
    model, X = MixtureOfExperts.from_dict(stored["model"]), pd.DataFrame(stored["X"])
    for method, arguments, expected in stored["calls"]:
        assert_allclose(getattr(model, method)(X, *arguments), expected, 1e-8, 1e-10, True, method)
    for name, expected in stored["attributes"].items():
        actual = getattr(model, name)
        pairs = zip(actual, expected, strict=True) if isinstance(expected, list) else None
        for new, old in pairs or [(actual, expected)]:
            assert_allclose(new, old, 1e-12, err_msg=name)
    assert list(model.feature_names_in_) == list(X)
    assert model.starts_["status"].tolist() == [s["status"] for s in stored["model"]["starts"]]
    assert model.get_params().items() >= stored["model"]["parameters"].items()


def test_replication_files_open():
    rows = read_replications(RUN)
    assert len(rows) == 2 * 3 * 3 and set(rows["method"]) == set(FAMILIES)
    assert rows["log_likelihood"].notna().all()


def test_the_stored_run_verifies():
    assert "Verified." in run("verify", "--results", RUN, "--sample", 0)
