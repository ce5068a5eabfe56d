"""`spmoe new-study` and the target `compare`, as users run them."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from spmoe.report.tables import render_simulations
from tests.workflow.test_runs import named_files, read_page, shell_blocks, spmoe

SMALL = "replications=2", "cases.lines.with.df=3", "simulation.sample_sizes=[200]"
ODD_CASE = "cases.5%={errors: [{family: normal}]}"
PAGE = read_page("study/index.md")
CREATE, ENTER, RUN = shell_blocks(PAGE)[0]
PROGRAM, TARGETS = RUN[: RUN.index("--")], RUN[RUN.index("--") + 1 :]


def reproduce(folder, *words):
    command = [sys.executable, "-m", *PROGRAM, "--cores=1"]
    command += ["--", *words, "--config", *SMALL, ODD_CASE]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own") / "my study"
    assert ["cd", CREATE[-1]] == ENTER
    assert spmoe(*CREATE[1:-1], folder).exit_code == 0
    done = reproduce(folder, *TARGETS, "results/datasets/5%/n200-1.csv")
    assert done.returncode == 0, done.stderr
    assert done.stderr.splitlines()[-1] == f"Report: {folder / 'results/compare/report.html'}"
    return folder


def test_the_example_makes_the_files_pictures_and_columns_of_its_page(study):
    files, pictures = named_files(PAGE)
    assert files and pictures
    names = [*files, *(f"results/compare/figures/{name}" for name in pictures)]
    assert [name for name in names if not (study / name).is_file()] == []
    table = (study / "results/compare/tables/coefficients.md").read_text(encoding="utf-8")
    shown, made = (re.search(r"^\| (.*) \|$", text, re.MULTILINE)[1] for text in (PAGE, table))
    assert set(shown.split(" | ")) <= set(made.split(" | "))


def test_compare_runs_the_simulations_alone(study):
    results = study / "results"
    assert not any((results / name).exists() for name in ("tone", "plain_em", "audit"))
    measures = pd.read_csv(results / "compare/performance.csv")
    assert list(measures) == ["case", "n", "method", "parameter", "measure", "value", "mcse"]
    coverage = measures.query("measure == 'coverage' and parameter == 'expert2:x2'")
    assert set(coverage["case"]) == {"5%", "lines, gap=4", "lines, gap=8"}
    assert set(coverage["method"]) == {"normal", "t", "npmle", "K-lines"}
    assert (results / "compare/figures/fits-lines-by-gap.pdf").is_file()
    assert len(pd.read_csv(results / "datasets/5%/n200-1.csv")) == 200
    assert "already exists" in spmoe("new-study", study).output


def test_a_table_needs_only_the_blocks_and_those_are_done(study):
    planned = reproduce(study, "results/tables/table1.md", "compare", "--dry-run")
    rules = re.findall(r"^(?:local)?rule (\w+):", planned.stdout + planned.stderr, re.MULTILINE)
    assert rules == ["render_simulations"]


def test_verify_and_replay_check_a_generators_cases(study):
    results = study / "results"
    assert spmoe("verify", "--results", results, "--sample", 6).exit_code == 0
    replay = "replay", "--results", results, "--case", "lines, gap=8", "--replication", 2
    assert spmoe(*replay).exit_code == 0
    for name, old, new, message in [
        ("results/compare/performance.csv", ",failed,0,", ",failed,0.5,", "measure failed"),
        ("results/compare/tables/fits.tex", "0.0", "0.1", "fits.tex, line"),
        ("generator.py", "gap, 2", "gap, 3", "generator.py has been edited"),
    ]:
        text = (study / name).read_text(encoding="utf-8")
        (study / name).write_text(text.replace(old, new), encoding="utf-8")
        checked = spmoe("verify", "--results", results, "--sample", 6 * name.endswith("py"))
        (study / name).write_text(text, encoding="utf-8")
        assert checked.exit_code == 1 and message in checked.output


def test_verify_fails_a_changed_file_however_old_it_looks(study, tmp_path):
    results = shutil.copytree(study / "results", tmp_path / "results")
    (results / "compare/tables/fits.md").write_text("Of an earlier run.\n")
    os.utime(results / "compare/tables/fits.md", (0, 0))
    checked = spmoe("verify", "--results", results, "--sample", 0)
    assert checked.exit_code == 1 and "compare/tables/fits.md" in checked.output


def test_verify_passes_a_run_that_made_only_table_1(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "copy", ignore=shutil.ignore_patterns("compare"))
    render_simulations(folder / "results")
    checked = spmoe("verify", "--results", folder / "results", "--sample", 6)
    assert checked.exit_code == 0, checked.output
    (folder / "results/tables/table2.md").unlink()
    assert (
        "table2.md is missing"
        in spmoe("verify", "--results", folder / "results", "--sample", 0).output
    )
