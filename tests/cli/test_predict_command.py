import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import special, stats

from spmoe.analysis.model_file import checksum
from spmoe.cli import main

DATA = Path(__file__).parents[1] / "released" / "models"
NEW_ROWS = DATA / "new_rows.csv"
NORMAL_MODEL = DATA / "model_v1_normal.json"


def run(*arguments):
    return CliRunner().invoke(main, ["predict", *map(str, arguments)], catch_exceptions=False)


def predictions(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_predictions_follow_from_the_stored_coefficients(tmp_path):
    (tmp_path / "new.csv").write_text("dose;지역;AGE\n1,5;서울;40\n", encoding="cp949")
    table = predictions(NORMAL_MODEL, tmp_path / "new.csv", "--interval", "--quantiles", "0.3")
    row, model = table.iloc[0], stored(NORMAL_MODEL)["estimator"]
    values = {"age": 40, "지역[부산]": 0, "지역[서울]": 1, "dose": 1.5}
    x = np.array([values[name] for name in model["columns"]])
    means = model["intercept"] + np.array(model["coef"]) @ x
    gate = special.softmax(model["gate_intercept"] + np.array(model["gate_coef"]) @ x)
    cdf = stats.norm(means, np.ravel(model["scales"])).cdf

    assert row["prediction"] == pytest.approx(gate @ means)
    assert row["most_probable"] == pytest.approx(means[gate.argmax()])
    levels = [gate @ cdf(row[name]) for name in ("lower", "quantile_0.3", "upper")]
    np.testing.assert_allclose(levels, [0.025, 0.3, 0.975], atol=1e-8)
    assert "cluster" not in table


def test_missing_codes_are_remembered_and_only_the_cluster_needs_a_response():
    table = predictions(NORMAL_MODEL, NEW_ROWS).set_index("row")
    assert table.status[4] == "dropped: missing age"
    assert list(table.index[table.prediction.isna()]) == [4]
    assert list(table.index[table.cluster.isna()]) == [4, 7]


@pytest.mark.parametrize(
    "code", ["open('{}', 'w')", "I(open('{}', 'w').write('x'))", "__import__('os').mkdir('{}')"]
)
def test_code_in_a_model_file_is_refused_and_not_run(tmp_path, code):
    document = stored(NORMAL_MODEL)
    marker = tmp_path / "ran"
    document["coding"]["response"] |= {"text": code.format(marker.as_posix()), "is_column": False}
    (tmp_path / "model.json").write_text(json.dumps(document | {"checksum": checksum(document)}))
    result = run(tmp_path, NEW_ROWS)
    assert result.exit_code == 1 and "cannot be loaded" in result.stderr
    assert not marker.exists()


def edited(change):
    def edit(text):
        document = json.loads(text)
        change(document)
        return json.dumps(document)

    return edit


def test_a_reformatted_model_still_loads(tmp_path):
    text = json.dumps(stored(NORMAL_MODEL), sort_keys=True).replace(" 1.0,", " 1,")
    (tmp_path / "model.json").write_text(text, encoding="utf-8-sig")
    assert run(tmp_path, NEW_ROWS).stdout == run(NORMAL_MODEL, NEW_ROWS).stdout != ""


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:500], "not valid JSON"),
        (lambda text: "x,y\n1,2\n", "not a model file"),
        (edited(lambda d: d.update(version=99)), "Upgrade spmoe"),
        (edited(lambda d: d.pop("coding")), "damaged"),
        (edited(lambda d: d["estimator"]["intercept"].reverse()), "has changed"),
        (edited(lambda d: d["coding"]["factors"][0]["state"].clear()), "has changed"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, edit, message):
    text = (DATA / "model_v1_npmle.json").read_text(encoding="utf-8")
    (tmp_path / "model.json").write_text(edit(text), encoding="utf-8")
    result = run(tmp_path, NEW_ROWS)
    assert result.exit_code == 1 and message in result.stderr


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("age,dose,지역\n30,1,제주\n", (), "category '제주'"),
        ("age,지역\n30,서울\n", (), "no column 'dose'"),
        ("age,dose,지역\nold,1,서울\n", (), "'age' must hold numbers"),
        ("age,dose,지역\n30,1,서울\n", ("--quantiles", "5,95"), "between 0 and 1"),
        ("age,dose,지역\n30,1,서울\n", ("--out", "table.xlsx"), "are CSV"),
    ],
)
def test_mistakes_get_one_message(tmp_path, rows, options, message):
    (tmp_path / "new.csv").write_text(rows, encoding="utf-8")
    result = run(NORMAL_MODEL, tmp_path / "new.csv", *options)
    assert result.exit_code != 0 and message in result.stderr
