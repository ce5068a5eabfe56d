"""What the releases stored opens, and gives what it gave then."""

import io
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import spmoe
from spmoe import MixtureOfExperts
from spmoe.cli import main
from spmoe.report.audit.precise import find_precise
from spmoe.report.audit.stored_run import StoredRun
from spmoe.study.simulation.blocks import read_replications

FIRST = Path(__file__).parent
SECOND, THIRD = FIRST / "05ad5fb", FIRST / "1ee01ec"
RELEASES = {"d224bbe": FIRST, "05ad5fb": SECOND, "1ee01ec": THIRD}
FAMILIES = ["npmle", "t", "normal"]
MODELS = {
    "05ad5fb": ["scale", "poly", "splines", "categories", "offset", "censored", "groups"],
    "1ee01ec": [
        *("skewed", "auto", "censored", "groups", "imputed", "empty_cell", "free_directions"),
        *("point_mass", "falling_response", "splines"),
    ],
}
ESTIMATORS = {
    **{f"version 1, {name}": FIRST / f"models/estimator_v1_{name}.json" for name in FAMILIES},
    **{f"version 2, {name}": SECOND / f"estimators/{name}.json" for name in FAMILIES},
    **{
        f"version 3, {name}": THIRD / f"estimators/{name}.json"
        for name in ("npmle", "laplace", "skew-normal", "skew-t", "skew-npmle")
    },
}


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_predicts(stored, model, *options):
    printed = run("predict", model, model.parent / "new_rows.csv", "--interval", 0.9, *options)
    table, expected = pd.read_csv(io.StringIO(printed)), pd.read_csv(stored)
    for each in (table, expected):
        each["status"] = each["status"].str.split(":").str[0]  # the reason may be reworded
    if stored == SECOND / "models/categories.csv":
        # The release gave a number, with a note, for the one row in a cell that the fit never saw.
        assert list(table["row"][table["status"] == "undetermined"]) == [8]
        table, expected = (each[each["row"] != 8] for each in (table, expected))
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("errors", FAMILIES)
def test_model_files_of_version_1_predict_what_they_did(errors):
    folder = FIRST / "models"
    assert_predicts(folder / f"predictions_v1_{errors}.csv", folder / f"model_v1_{errors}.json")


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in MODELS for name in MODELS[r]])
def test_later_model_files_predict_what_they_did(release, name, tmp_path):
    folder = RELEASES[release] / "models"
    assert_predicts(folder / f"{name}.csv", folder / f"{name}.json", "--quantiles", 0.5)

    spmoe.load(folder / f"{name}.json").save(tmp_path / "saved_again.json")
    shutil.copy(folder / "new_rows.csv", tmp_path)
    assert_predicts(folder / f"{name}.csv", tmp_path / "saved_again.json", "--quantiles", 0.5)


@pytest.mark.parametrize("name", ["skewed", "groups", "falling_response", "splines"])
def test_model_files_predict_on_the_original_scale_as_they_did(name):
    folder = THIRD / "models"
    options = "--quantiles", 0.5, "--original-scale", "--exceeds", "5,20"
    assert_predicts(folder / f"{name}_original.csv", folder / f"{name}.json", *options)


def test_a_model_file_keeps_its_point_mass():
    stored = spmoe.load(THIRD / "models/point_mass.json").model.to_dict()
    zeros = (pd.read_csv(THIRD / "models/fitted_rows.csv")["spend"] == 0).sum()
    assert stored["on_point_mass"] and stored["point_masses"] == [[0, zeros]]


@pytest.mark.parametrize("release", MODELS)
def test_a_model_file_with_groups_predicts_known_groups_as_it_did(release):
    folder = RELEASES[release] / "models"
    options = "--quantiles", 0.5, "--known", folder / "fitted_rows.csv"
    assert_predicts(folder / "groups_known.csv", folder / "groups.json", *options)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_stored_estimators_open_whole(name):
    stored = json.loads(ESTIMATORS[name].read_text())
    model, X = MixtureOfExperts.from_dict(stored["model"]), pd.DataFrame(stored["X"])
    for method, arguments, expected in stored["calls"]:
        assert_allclose(getattr(model, method)(X, *arguments), expected, 1e-8, 1e-10, True, method)
    for attribute, expected in stored["attributes"].items():
        actual = getattr(model, attribute)
        pairs = zip(actual, expected, strict=True) if isinstance(expected, list) else None
        for new, old in pairs or [(actual, expected)]:
            assert_allclose(new, old, 1e-12, err_msg=attribute)
    assert list(model.feature_names_in_) == list(X)
    assert model.starts_["status"].tolist() == [s["status"] for s in stored["model"]["starts"]]
    assert model.get_params().items() >= stored["model"]["parameters"].items()


@pytest.mark.parametrize(
    ("release", "version", "competitors"),
    [(FIRST, 1, []), (SECOND, 2, []), (THIRD, 2, []), (THIRD / "competitor", 2, ["Sliced"])],
    ids=[*RELEASES, "competitor"],
)
def test_replication_files_open_whole(release, version, competitors):
    files = sorted((release / "run/replications").rglob("*.csv"))
    written = pd.concat(map(pd.read_csv, files), ignore_index=True)
    rows = read_replications(release / "run")
    assert set(written["format"]) == {version} and set(rows["method"]) == {*FAMILIES, *competitors}
    key = ["case", "n", "replication", "method", "experts"]
    rows, written = (table.sort_values(key, ignore_index=True) for table in (rows, written))
    written = written.drop(columns="fingerprint")  # which pandas may take for a number
    for column, values in written.items():
        filled = values.dropna()
        assert rows.loc[filled.index, column].tolist() == pytest.approx(filled.tolist())


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_the_stored_run_verifies(release):
    assert "Verified." in run("verify", "--results", release / "run", "--sample", 0)


@pytest.mark.parametrize(("release", "version"), [(SECOND, 1), (THIRD, 2)], ids=["1", "2"])
def test_precise_claims_open_whole(release, version):
    stored = json.loads((release / "run/precise/claims.json").read_text(encoding="utf-8"))
    precise = find_precise(StoredRun(release / "run"), stored["margins"], stored.get("plain_em"))
    assert stored["version"] == version
    assert (precise.folder, precise.replications) == (release / "run/precise", 6)
    assert (precise.plain_em is not None) == ("plain_em" in stored)
    opened = {
        "claims": [asdict(claim) for claim in precise.claims],
        "error_parts": asdict(precise.error_parts),
    }
    for name, value in json.loads(json.dumps(opened)).items():
        assert_contains(value, stored[name])


def assert_contains(new, old):
    """Plain data are the same, but for keys that a later release added."""
    if isinstance(old, dict):
        for key in old:
            assert_contains(new[key], old[key])
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_contains(new_item, old_item)
    else:
        assert repr(new) == repr(old)  # NaN is unequal to itself
