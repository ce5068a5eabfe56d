import errno
import json
import subprocess
import sys
from pathlib import Path
from queue import Queue

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from spmoe import MixtureOfExperts
from spmoe.cli import main, progress

N_ROWS = 120
FORMULA = "y ~ x + group"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def fit_json(path, *options, formula=FORMULA):
    result = run("fit", path, "--formula", formula, "--json", *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    x, group = rng.normal(size=N_ROWS).round(3), rng.choice(["a", "<b>"], N_ROWS)
    upper = rng.random(N_ROWS) < 1 / (1 + np.exp(-1 - x))
    y = np.where(upper, 8 + x, -x) + (group == "a") + rng.normal(0, 0.4, N_ROWS)
    ids = ["=1+1", *(f"{i:04d}" for i in range(1, N_ROWS))]
    table = pd.DataFrame({"id": ids, "x": x, "group": group, "y": y.round(3), "upper": upper})
    table.loc[3, "x"] = np.nan
    return table.assign(count=rng.integers(1, 4, N_ROWS))


@pytest.fixture(scope="module")
def file(people, tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "people.csv"
    people.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def saved(file, tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    return out, run("fit", file, "-f", FORMULA, "--errors", "t", "--id", "id", "--out", out)


def test_one_normal_expert_is_least_squares(file, people):
    rows = people.dropna()
    design = np.column_stack([np.ones(len(rows)), rows.x, rows.group == "a"])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, rows.y)
    fit = fit_json(file, "--experts", 1, "--errors", "normal", "--level", 0.9)
    table = pd.DataFrame(fit["coefficients"])

    assert (fit["n_rows"], fit["n_dropped"], fit["n_experts"]) == (N_ROWS - 1, 1, 1)
    n = len(rows)
    assert fit["log_likelihood"] == pytest.approx(-n / 2 * (np.log(2 * np.pi * squares / n) + 1))
    np.testing.assert_allclose(table.estimate, coefficients, rtol=1e-6)
    np.testing.assert_allclose(
        table.upper - table.estimate, stats.t.ppf(0.95, n - 3) * table.std_error, 1e-6
    )


def test_json_does_not_depend_on_the_file_or_the_cores(file, people, tmp_path):
    people.rename(columns=str.upper).to_excel(tmp_path / "other.xlsx", index=False, startrow=2)
    options = "--seed", 5, "--bootstrap", 10
    assert fit_json(file, *options) == fit_json(tmp_path / "other.xlsx", *options, "--jobs", 2)


def test_options_reach_the_estimator(file, people):
    rows = people.dropna()
    X = pd.DataFrame({"x": rows.x, "a": (rows.group == "a") * 1.0})
    options = {"gate_penalty": "firth", "n_init": 3, "min_scale": 0.6, "max_iter": 1}
    model = MixtureOfExperts(2, "t", gate_features=["x"], random_state=7, **options).fit
    with pytest.warns(UserWarning):
        expected = model(X, rows.y)
    fit = fit_json(
        file,
        *("-k", 2, "--errors", "t", "--gate", "x", "--gate-penalty", "firth", "--starts", 3),
        *("--min-scale", 0.6, "--max-iter", 1, "--seed", 7),
    )
    assert fit["log_likelihood"] == pytest.approx(expected.log_likelihood_, abs=1e-9)
    assert any("Raise --max-iter" in note for note in fit["notes"])


def test_a_binding_bound_on_scales_is_pointed_out(file):
    fit = fit_json(file, "-k", 2, "--errors", "normal", "--min-scale", 1)
    assert [expert["scales"] for expert in fit["experts"]] == [[pytest.approx(1)]] * 2
    assert "lower --min-scale" in fit["notes"][0]


def test_gate_of_one_has_constant_proportions(file):
    fit = fit_json(file, "-k", 2, "--errors", "normal", "--gate", 1)
    (gate,) = (row for row in fit["coefficients"] if row["part"] == "gate")
    first, second = (expert["proportion"] for expert in fit["experts"])
    assert gate["estimate"] == pytest.approx(np.log(first / second), abs=1e-4)


def test_weights_count_rows(file, people, tmp_path):
    people.loc[people.index.repeat(people["count"])].to_csv(tmp_path / "long.csv", index=False)
    options = "-k", 2, "--errors", "normal"
    weighted = fit_json(file, *options, "--weights", "count")
    assert weighted["bic"] == pytest.approx(fit_json(tmp_path / "long.csv", *options)["bic"])


@pytest.mark.parametrize(
    ("options", "method"), [((), "observed information"), (("--bootstrap", 10), "bootstrap")]
)
def test_npmle_is_bootstrapped_only_on_request(file, options, method):
    fit = fit_json(file, "-k", 2, *options)
    assert fit["standard_errors"] == method
    assert fit["coefficients"][0]["std_error"] > 0


def test_the_printout_has_the_choice_and_the_dropped_rows(saved):
    _, result = saved
    (chosen,) = (line for line in result.stdout.splitlines() if "chosen by BIC" in line)
    assert chosen.split()[0] == "2"
    assert "group[a]" in result.stdout
    assert "Dropped 1 of 120 rows" in result.stderr


def test_rows_are_in_the_input_order_with_their_clusters(saved, people):
    rows = pd.read_csv(saved[0] / "rows.csv", dtype={"id": str})
    assert list(rows.row) == list(range(2, N_ROWS + 2))
    assert list(rows.id) == ["'=1+1", *people.id[1:]]
    assert rows.status[3] == "dropped: missing x"
    assert list(rows.cluster.drop(3)) == list(2 - people.upper.drop(3))
    np.testing.assert_allclose((rows.posterior_1 + rows.posterior_2).drop(3), 1)
    assert "group[a]" in (saved[0] / "report.html").read_text(encoding="utf-8")


def test_the_saved_model_repeats_the_fit_exactly(saved, file, tmp_path):
    assert run("predict", saved[0], file, "--out", tmp_path / "again.csv").exit_code == 0
    rows = pd.read_csv(saved[0] / "rows.csv").drop(columns="id")
    again = pd.read_csv(tmp_path / "again.csv")[rows.columns]
    pd.testing.assert_frame_equal(again, rows, check_exact=True)


def test_a_full_disk_leaves_every_earlier_file_as_it_was(file, tmp_path, monkeypatch):
    earlier = dict.fromkeys(["model.json", "rows.csv", "coefficients.csv", "report.html"], "old")
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    write_bytes = Path.write_bytes

    def fail_on_the_page(path, content):
        write_bytes(path, content[:10])
        if path.suffix == ".html":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_page)
    monkeypatch.setattr("spmoe.analysis.outputs.page.render_page", lambda *_, **__: "<html>")
    result = run("fit", file, "-f", FORMULA, "-k", 1, "--out", tmp_path)
    assert result.exit_code == 1 and "no room" in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_the_input_is_never_overwritten(people, tmp_path):
    people.to_csv(tmp_path / "rows.csv")
    result = run("fit", tmp_path / "rows.csv", "-f", FORMULA, "--out", tmp_path)
    assert result.exit_code == 1 and "would replace the input" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-f", "y ~ ."), "column 'id' holds numbers, but row 2"),
        (("-f", "y ~ C(id)"), "too many for categories"),
        (("--gate", "grop"), "Did you mean 'group'"),
        (("--experts", "3-1"), "not like 2, 1-4"),
        (("--experts", "1-999999999999"), "limit of 30"),
        (("--level", "95"), "between 0 and 1"),
        (("--min-scale", "nan"), "positive number"),
        (("--sheet", "A"), "not an Excel file"),
    ],
)
def test_mistakes_get_one_message(file, options, message):
    result = run("fit", file, "-f", FORMULA, *options)
    assert result.exit_code != 0 and result.stdout == ""
    assert message in result.stderr and result.stderr.count("Error") == 1


def test_long_work_reports_progress(monkeypatch):
    lines = Queue()
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0.001)
    monkeypatch.setattr(progress.click, "echo", lambda line, err: lines.put(line))
    with progress.progress("Fits", 3) as step:
        assert lines.get(timeout=60).startswith("Fits: 0 of 3")
        step()
        assert any(lines.get(timeout=60).startswith("Fits: 1 of 3") for _ in range(10_000))


def test_commands_load_only_what_they_need(file):
    script = """
import sys
from spmoe.cli import main
main(["--help"], standalone_mode=False)
assert "numpy" not in sys.modules
main(["fit", sys.argv[1], "-f", "y ~ x"], standalone_mode=False)
slow = {"sklearn", "matplotlib", "scipy.stats", "joblib"} & set(sys.modules)
assert not slow, slow
"""
    result = subprocess.run([sys.executable, "-c", script, file], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
