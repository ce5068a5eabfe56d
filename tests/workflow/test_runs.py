"""The workflow as users run it. The tests share one quick run, because each run takes a while."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from spmoe.cli import main
from spmoe.model.kernels.cache_folder import cache_folder
from spmoe.report.audit.page_names import PAGES
from spmoe.report.audit.precise import find_precise
from spmoe.report.audit.stored_run import StoredRun
from spmoe.study.config.loading import load_config
from spmoe.study.running.source import PACKAGE, workflow_root
from spmoe.study.simulation.blocks import read_replications, read_study
from spmoe.study.simulation.checking import precise_differences
from spmoe.study.tidy import KEY_COLUMNS, read_tidy, write_tidy

ESTIMATES = "results/quick/estimates.csv"
FURTHER_ANALYSES = ("sensitivity", "theory", "extensions")


def read_page(name):
    return (workflow_root() / "docs" / name).read_text(encoding="utf-8")


def shell_blocks(page):
    """The page's shell examples, each as a list of commands that are split into words."""
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    return [[shlex.split(line) for line in block.splitlines()] for block in blocks]


def named_files(page):
    """The files that the page names in code spans, and the pictures that it shows."""
    files = re.findall(r"`([\w/.-]+\.(?:csv|html|md|pdf|png|py|R|tex|yaml))`", page)
    return files, re.findall(r"!\[.*?\]\((.+?)\)", page)


def command(directory, *options):
    """The first command of "Reproduce the paper", which is the quick run."""
    (words,) = shell_blocks(read_page("reproduce/index.md"))[0]
    assert "--quick" in words
    return [
        *(sys.executable, "-m", *words, "--cores", "2"),
        *("--directory", str(directory), "--", *options),
    ]


def run(directory, *options, **keywords):
    return subprocess.run(
        command(directory, *options),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **keywords,
    )


def finish(directory, *options, **keywords):
    done = run(directory, *options, **keywords)
    assert done.returncode == 0, done.stdout
    return done.stdout


def planned(directory, *options, **keywords):
    """The rules that a run would start, with their counts, and the blocks that it would fit."""
    output = finish(directory, "--dry-run", *options, **keywords)
    rules = Counter(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))
    return rules, set(re.findall(r"output: results/quick/replications/(\S+)\.csv", output))


def spmoe(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    directory = tmp_path_factory.mktemp("runs") / "재현 연구"
    output = finish(directory, "all", *FURTHER_ANALYSES)
    finish(directory, "reference")
    (directory.parent / "output.txt").write_text(output, encoding="utf-8")
    return directory


@pytest.fixture
def copy(quick, tmp_path):
    return shutil.copytree(quick, tmp_path / "copy")


@pytest.fixture
def reference(quick, tmp_path):
    return shutil.copytree(quick / "results/quick/reference", tmp_path / "results/reference")


def test_the_quick_run_makes_every_table_and_figure(quick):
    results = quick / "results/quick"
    made = {path.name for path in results.rglob("*") if "reference" not in path.parts}
    assert {f"table{n}.{kind}" for n in range(1, 8) for kind in ("csv", "md", "tex")} <= made
    assert {f"figure{n}.{kind}" for n in range(1, 6) for kind in ("pdf", "png")} <= made
    assert {"report.html", "provenance.json", "cells.csv", "claims.csv"} <= made
    assert all(
        (results / "reference" / study / "summary.md").is_file() for study in FURTHER_ANALYSES
    )
    assert not list(results.glob("tables/table6*"))
    assert "knhanes.kdca.go.kr" in (quick.parent / "output.txt").read_text(encoding="utf-8")
    assert "failed" not in set(read_replications(results)["status"])


def test_the_quick_run_makes_and_prints_what_its_page_shows(quick):
    page = read_page("reproduce/index.md")
    files, pictures = named_files(page)
    results = quick / "results/quick"
    made = [path for path in results.rglob("*") if "reference" not in path.parts]
    names = [name.removeprefix("results/") for name in files]
    assert names and [name for name in names if not any(p.match(name) for p in made)] == []
    names = [name.removeprefix("../../results/reference/") for name in pictures]
    assert names and [name for name in names if not (results / name).is_file()] == []
    shown = re.search(r"```text\n(.*?)```", page, re.DOTALL)[1].replace("...", str(quick))
    assert (quick.parent / "output.txt").read_text(encoding="utf-8").endswith(shown)


def test_the_pages_checks_pass_on_the_quick_run(quick, monkeypatch):
    monkeypatch.chdir(quick)
    verify, replay = shell_blocks(read_page("reproduce/index.md"))[-1]
    for words in ([*verify, "--sample", 1], replay):
        checked = spmoe(*words[1:])
        assert checked.exit_code == 0, checked.output


@pytest.mark.parametrize("release", ["05ad5fb", "1ee01ec"])
def test_the_output_paths_of_a_release_remain(quick, release):
    listed = Path(__file__).parents[1] / "released" / release / "outputs.txt"
    results = quick / "results/quick"
    assert [name for name in listed.read_text().split() if not (results / name).is_file()] == []


def test_a_run_says_little_and_ends_with_the_headline_and_the_report(quick):
    lines = (quick.parent / "output.txt").read_text(encoding="utf-8").splitlines()
    headline = (quick / "results/quick/audit/headline.txt").read_text(encoding="utf-8").splitlines()
    closing = [*headline, f"Report: {quick / 'results/quick/report.html'}"]
    assert len(lines) < 25
    assert lines[-len(closing) :] == closing
    assert "too noisy" in closing[-2]

    root = workflow_root()
    plain = [sys.executable, "-m", "snakemake", "--cores=1", f"--snakefile={root / 'Snakefile'}"]
    plain += [f"--directory={quick}", f"--configfile={root / 'config/quick.yaml'}"]
    again = subprocess.run(plain, capture_output=True, encoding="utf-8", check=True).stderr
    assert "Nothing to be done" in again
    assert again.splitlines()[-len(closing) :] == closing


def test_estimates_have_the_papers_keys_and_nothing_synthetic(quick):
    ours = read_tidy(quick / ESTIMATES)
    paper = read_tidy(PACKAGE / "report/paper_values.csv")
    paper = paper[~paper["data"].isin(["II", "III", "V", "knhanes"])]
    both = ours.merge(paper, "outer", KEY_COLUMNS, indicator=True, validate="1:1")
    assert set(both["_merge"]) == {"both"}
    assert ours["value"].notna().all()
    assert (ours["mcse"].notna() == ours["table"].isin(["1", "2", "3"])).all()

    synthetic = read_tidy(quick / "results/quick/knhanes_synthetic/estimates.csv")
    paper = read_tidy(PACKAGE / "report/paper_values.csv").query("data == 'knhanes'")
    assert len(synthetic.assign(data="knhanes").merge(paper, on=KEY_COLUMNS)) == len(paper)


def test_the_reference_holds_no_individual_records(reference):
    for name in ("knhanes_synthetic/fits.csv", "knhanes_synthetic/alternatives.csv", *PAGES):
        assert (reference / name).is_file()
    for name in ("rows.csv", "clusters.csv"):
        assert not (reference / "knhanes_synthetic" / name).exists()


def test_a_finished_run_reruns_nothing_at_another_block_size(quick):
    assert planned(quick, "--config", "block_size=3", "workers=2") == ({}, set())


def test_other_methods_and_an_added_family_refit_no_stored_block(quick):
    added = "methods=[normal, t, npmle, laplace]"
    rules, blocks = planned(quick, ESTIMATES, "other_methods", "--config", added)
    assert blocks == {f"{case}/laplace/00001-00004" for case in ("I", "IV", "VI")}
    assert (rules["fit_side_study"], rules["fit_plain_em"]) == (3, 0)


def test_changing_a_case_reruns_that_case(quick):
    rules, blocks = planned(quick, "--config", "cases={IV: {errors: [{family: laplace}]}}")
    assert blocks == {"IV/00001-00004"}
    assert "summarize" in rules
    assert not {"fit_tone", "fit_survey"} & set(rules)


@pytest.mark.parametrize(
    ("edited", "refits"), [("model/families/normal.py", True), ("report/figures.py", False)]
)
def test_only_the_estimators_code_reruns_the_fits(quick, tmp_path, edited, refits):
    shutil.copytree(PACKAGE, tmp_path / "spmoe")
    for name in ("Snakefile", "config", "examples", "profiles", "workflow"):
        (tmp_path / name).symlink_to(workflow_root() / name)
    with (tmp_path / "spmoe" / edited).open("a") as file:
        file.write("EDITED = True\n")
    rules, _ = planned(quick, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    fitting = ("fit_block", "fit_tone", "fit_survey", "cross_validate_survey")
    assert [rules[name] for name in fitting] == ([3, 1, 1, 1] if refits else [0] * 4)
    assert rules["all"] == 1


def test_more_replications_fit_only_new_blocks_and_a_damaged_block_stops_the_summary(copy):
    old = copy / "results/quick/replications/I/00001-00004.csv"
    whole, written = old.read_bytes(), old.stat().st_mtime_ns
    damaged = copy / "results/quick/replications/IV/00001-00004.csv"
    intact = damaged.read_bytes()
    damaged.write_bytes(intact[:-100])
    options = (ESTIMATES, "--config", "replications=5", "cases={VI: null}")

    stopped = run(copy, *options)
    assert stopped.returncode != 0
    cause, _, log = stopped.stdout.splitlines()[-3:]
    assert "replications/IV/00001-00004.csv is cut short" in cause
    assert log == f"Log: {copy / 'results/quick/logs/summarize_simulations.log'}"
    assert not (copy / "results/quick/study.json").exists()

    damaged.write_bytes(intact)
    finish(copy, *options)
    assert (old.read_bytes(), old.stat().st_mtime_ns) == (whole, written)
    blocks = read_study(copy / "results/quick")["blocks"]
    assert [(block["first"], block["last"]) for block in blocks] == [(1, 4), (5, 5)] * 2
    assert set(read_tidy(copy / ESTIMATES)["replications"].dropna()) == {5}


def test_the_guide_gives_a_competitor_its_place_in_table_1_and_refits_nothing_else(copy):
    guide = read_page("study/competitors.md")
    listings = dict(re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL))
    (copy / "two_step.py").write_text(listings["python"])
    (copy / "mine.yaml").write_text(listings["yaml"] + "cases: {IV: null, VI: null}  # for speed\n")
    results = copy / "results/quick"
    fitted = [
        path
        for part in ("replications", "plain_em", "tone")
        for path in (results / part).rglob("*.csv")
    ]
    before = [path.stat().st_mtime_ns for path in fitted]
    # Neither a home that cannot be written nor the folder's own profile may get in the way.
    (copy / "profiles/default").mkdir(parents=True)
    (copy / "profiles/default/config.yaml").write_text("dry-run: true")
    nowhere = str(copy / "mine.yaml/home")
    kernels = {"SPMOE_CACHE_DIR": str(cache_folder().parent)}
    environment = os.environ | kernels | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere}

    words = [sys.executable, "-m", *shlex.split(listings["sh"])]
    done = subprocess.run(words, cwd=copy, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "profiles/default is not applied" in done.stderr
    assert "n = 400 Two-step" in (results / "tables/table1.md").read_text(encoding="utf-8")
    assert [path.stat().st_mtime_ns for path in fitted] == before
    assert "failed" not in set(read_replications(results)["status"])
    checked = spmoe("verify", "--results", results, "--sample", 1)
    assert checked.exit_code == 0 and "Out of date" in checked.output

    (copy / "two_step.py").write_text(listings["python"].replace("z.T[:-1]", "z.t[:-1]"))
    stopped = subprocess.run(words, cwd=copy, env=environment, capture_output=True, text=True)
    assert stopped.returncode == 1 and "(two_step.py, line 11)" in stopped.stderr
    assert "Jobs to run" not in stopped.stderr and "Traceback" not in stopped.stderr
    assert "edited since the run" in spmoe("verify", "--results", results, "--sample", 1).output


def test_precise_adds_blocks_reaches_the_report_and_can_be_spot_checked(copy):
    assert planned(copy, "all", "precise")[1] == {f"{c}/00005-00006" for c in ("I", "IV", "VI")}
    finish(copy, "precise", "reference")
    results = copy / "results/quick/reference"
    assert "use the 6 replications" in (results / "report.html").read_text(encoding="utf-8")
    assert spmoe("verify", "--results", results, "--sample", 1).exit_code == 0

    batches = read_tidy(results / "precise/batches.csv")
    write_tidy(batches.assign(error=batches["error"] + 0.01), results / "precise/batches.csv")
    checked = spmoe("verify", "--results", results, "--sample", 1)
    assert checked.exit_code == 1 and "not that of its batches" in checked.output
    assert any("the fits give" in text for text in precise_differences(results / "precise", 1, 0))

    margins = load_config()["margins"]
    assert find_precise(StoredRun(results), margins) is None
    assert find_precise(StoredRun(results.parent), margins).replications == 6
    assert find_precise(StoredRun(results.parent), margins | {"practical": 3}) is None


def has_workers(scheduler):
    with suppress(psutil.Error):
        jobs = [child for child in scheduler.children(recursive=True) if "python" in child.name()]
        return any(len(job.children()) >= 2 for job in jobs)


def test_a_killed_run_resumes_and_gives_the_files_of_an_unbroken_one(quick, tmp_path):
    blocks = [block["file"] for block in read_study(quick / "results/quick")["blocks"]]
    # Two workers a job here, and one in the unbroken run.
    options = (*(f"results/quick/{block}" for block in blocks), "--config", "workers=2")
    results = tmp_path / "results/quick"
    scheduler = psutil.Popen(command(tmp_path, *options), stderr=subprocess.DEVNULL)
    family = []
    try:
        while not (finished := list(results.glob("replications/*/0*.csv"))):
            assert scheduler.poll() is None
            time.sleep(0.05)
        while not has_workers(scheduler):
            assert scheduler.poll() is None
            time.sleep(0.01)
        family = scheduler.children(recursive=True)
        for process in (scheduler, *family):
            process.suspend()
        written = finished[0].stat().st_mtime_ns

        second = run(tmp_path, *options)
        assert second.returncode != 0
        assert "cannot be locked" in second.stdout
    finally:
        scheduler.kill()
        scheduler.wait()
        for process in family:
            process.resume()
    _, alive = psutil.wait_procs(family, timeout=10)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    assert len(list(results.glob("replications/*/0*.csv"))) < len(blocks)

    assert "was killed" in finish(tmp_path, *options)
    assert finished[0].stat().st_mtime_ns == written
    for block in blocks:
        assert (results / block).read_bytes() == (quick / "results/quick" / block).read_bytes()


def test_an_interrupted_run_leaves_no_process_and_says_how_to_resume(tmp_path):
    options = ("results/quick/replications/I/00001-00200.csv", "--config", "workers=2")
    scheduler = psutil.Popen(command(tmp_path, *options), stderr=subprocess.PIPE, text=True)
    while not has_workers(scheduler):
        assert scheduler.poll() is None
        time.sleep(0.05)
    family = scheduler.children(recursive=True)
    scheduler.send_signal(signal.SIGINT)
    assert scheduler.communicate()[1].endswith("run the same command again to resume.\n")
    assert scheduler.returncode != 0
    _, alive = psutil.wait_procs(family, timeout=10)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    assert not list(tmp_path.glob("results/**/*.csv"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("replicatons=20", "replicatons is not a config key"),
        ("surveys={knhanes: {files: [gone.sav]}}", "surveys.knhanes.files lists gone.sav"),
    ],
)
def test_a_bad_config_starts_no_job(tmp_path, setting, message):
    refused = run(tmp_path, "--config", setting)
    assert refused.returncode != 0
    assert message in refused.stdout
    assert "Traceback" not in refused.stdout
    assert not (tmp_path / "results").exists()


def test_verify_checks_the_reference_by_default(reference, monkeypatch):
    monkeypatch.chdir(reference.parents[1])
    checked = spmoe("verify", "--sample", 2)
    assert checked.exit_code == 0, checked.output
    assert checked.output.startswith("results/reference: 144 fits")


@pytest.mark.parametrize(
    "name",
    ["tables/table1.csv", "tables/table3.tex", "tables/table4.md", "estimates.csv"],
)
def test_verify_fails_on_an_altered_table_value(reference, name):
    text = (reference / name).read_text(encoding="utf-8")
    altered = re.sub(r"(\d\.)(\d)(?=\d)", lambda m: f"{m[1]}{(int(m[2]) + 1) % 10}", text, count=1)
    (reference / name).write_text(altered, encoding="utf-8")
    checked = spmoe("verify", "--sample", 0, "--results", reference)
    assert checked.exit_code == 1
    assert name in checked.output


def test_verify_and_replay_fail_on_an_altered_replication(reference):
    replay = ("replay", "--case", "IV", "--n", 200, "--replication", 3, "--results", reference)
    assert spmoe(*replay).exit_code == 0

    # No table uses the log-likelihood, so only a refit can notice.
    path = reference / "replications/IV/00001-00004.csv"
    rows = read_tidy(path)
    rows.loc[rows.query("replication == 3 and n == 200").index[4], "log_likelihood"] += 0.01
    write_tidy(rows, path)
    assert spmoe("verify", "--sample", 0, "--results", reference).exit_code == 0
    checked = spmoe("verify", "--sample", 24, "--results", reference)
    assert checked.exit_code == 1
    assert "case IV, n = 200, replication 3, t, K = 2: log_likelihood" in checked.output
    replayed = spmoe(*replay)
    assert (replayed.exit_code, replayed.output.count("DIFFERS")) == (1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--case", "VII", "--replication", 1), "no case VII, only I, IV, VI"),
        (("--case", "I", "--replication", 5), "replications 1 to 4"),
        (("--case", "I", "--replication", 1, "--n", 300), "no sample size 300"),
    ],
)
def test_replay_says_what_is_stored(reference, arguments, message):
    refused = spmoe("replay", *arguments, "--results", reference)
    assert refused.exit_code == 1
    assert message in refused.output


def test_survey_outputs_agree_with_each_other(quick):
    folder = quick / "results/quick/knhanes_synthetic"
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    clusters, folds = (
        pd.read_csv(folder / "clusters.csv"),
        read_tidy(folder / "cross_validation.csv"),
    )
    assert facts["synthetic"]
    assert facts["n_rows"] == len(clusters) == pd.read_csv(folder / "attrition.csv").iloc[-1, -1]
    assert set(folds.groupby("method")["n_test"].sum()) == {len(clusters)}
