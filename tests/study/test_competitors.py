"""Users' own methods: their scores, their failures and their files, in Python and in R."""

import math
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from spmoe.cli import main
from spmoe.report.simulation_tables import simulation_tables
from spmoe.study.competitors.fits import fit_competitor
from spmoe.study.competitors.messages import FailedFitError
from spmoe.study.competitors.programs import Program, with_checksums
from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import study_settings, with_only
from spmoe.study.running.parallel import parallel_map
from spmoe.study.running.source import workflow_root
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.block_plan import Block, fingerprint, plan_study
from spmoe.study.simulation.blocks import block_keys, describe_study, read_replications, write_block
from spmoe.study.simulation.generate import draw_test, draw_training
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.simulation.precise import has_design_of, precise_blocks, precise_config
from spmoe.study.simulation.rehearsal import check_competitor
from spmoe.study.simulation.replication import fit_replication
from spmoe.study.tidy import write_json
from spmoe.tables.latex import as_latex
from tests.study.needing_r import require_r

# The true experts in reverse order, with one intercept off by 3. The true gate is then
# (0, -1, -1), and its intercept is off by 4. So the error is 5.
FIXED = {
    "py": """import os, time
import numpy as np; from numpy.random import random
def fit(X, y, n_experts, seed):
    result = dict(
        expert_coefficients=[[3, 3, -3], [0, -3, 3]], gate_coefficients=[[4, -1, -1]],
        posterior=np.full((len(y), 2), 0.5), log_likelihood=-100, n_parameters=7)
    {}
    return result
""",
    "R": """# As above.

fit <- function(X, y, n_experts, seed) {{
  result <- list(
    expert_coefficients = rbind(c(3, 3, -3), c(0, -3, 3)), gate_coefficients = c(4, -1, -1),
    posterior = matrix(0.5, length(y), 2), log_likelihood = -100, n_parameters = 7)
  {}
  result
}}
""",
}
KEY = SeedKey(1, "I", 50, 1)
ODD_NAME = "<b>5% & a_b/..</b>"


def small_config(**changes):
    settings = {
        "seed": 1,
        "replications": 2,
        "estimator": {"n_init": 1},
        "cases": dict.fromkeys(["II", "III", "IV", "V", "VI"]),
        "simulation": {"sample_sizes": [50], "selection_size": 50, "experts": [2], "test_size": 30},
    }
    return with_checksums(load_config(**settings | changes))


def with_file(folder, language, line="", name="mine", **changes):
    if language == "R":
        require_r()
    file = folder / f"my method.{language}"
    file.write_text(FIXED[language].format(line))
    return small_config(competitors={name: str(file)}, **changes)


@pytest.mark.parametrize(("language", "chatter"), [("py", "print(1, end='')"), ("R", "cat(1)")])
def test_fixed_coefficients_get_the_scores_worked_out_by_hand(tmp_path, language, chatter):
    config = with_file(tmp_path, language, chatter)
    (row,) = fit_replication(config, KEY, ["mine"])
    assert (row["error"], row["gate_error"], row["expert_error"]) == (5, 4, 3)
    assert row["bic"] == pytest.approx(200 + 7 * math.log(50))
    assert row["icl"] == pytest.approx(row["bic"] + 50 * math.log(2))
    assert (row["status"], row["ari"]) == ("ok", 0)
    X, y, _ = draw_test(config, KEY)
    first = 1 / (1 + np.exp(X[:, 0] + X[:, 1] - 4))
    line = 3 * (X[:, 0] - X[:, 1])
    assert row["mae"] == pytest.approx(np.abs(y - first * (3 + line) + (1 - first) * line).mean())


@pytest.mark.parametrize(
    ("language", "line"),
    [
        (
            "py",
            "result['expert_coefficients'] = [[*X[6], y[7]], [seed, os.getpid(), random()]]",
        ),
        (
            "R",
            "result$expert_coefficients <- rbind(c(X[7, ], y[8]), c(seed, Sys.getpid(), runif(1)))",
        ),
    ],
)
def test_one_process_gets_the_exact_data_and_a_seeded_generator(tmp_path, language, line):
    config = with_file(tmp_path, language, line)
    X, y, _ = draw_training(config, KEY)
    first, second = (fit_competitor(Program.of(config, "mine"), X, y, 2, 2**31 + 5) for _ in "12")
    assert [first.intercept[0], *first.coef[0]] == [*X[6], y[7]]
    assert first.intercept[1] == 5
    assert first.coef[1].tolist() == second.coef[1].tolist()


FAULTS = {
    "py": {
        "1 / 0": r"ZeroDivisionError: .* \(my method.py, line 7\)",
        "time.sleep(600)": "time limit of 2 s",
        "os._exit(3)": "ended with exit status 3",
        "os.abort()": "ended by signal 6",
        "result['posterior'] = result['posterior'].T": "posterior has the shape 2 x 50, .* 50 x 2",
        "result['posterior'] *= 2": "sum to 1",
        "result['log_likelihood'] = np.nan": "log_likelihood has a value that is not finite",
        "result['n_parameters'] = 'many'": "n_parameters must be a number",
        "del result['gate_coefficients']": "lacks gate_coefficients",
        "return None": "must return a dict",
    },
    "R": {
        "stop('No.')": r"Error: No. \(my method.R, line 7\)",
        "Sys.sleep(600)": "time limit of 2 s",
        "quit(status = 3)": "ended with exit status 3",
        "result$expert_coefficients <- t(result$expert_coefficients)": "shape 3 x 2",
        "result$log_likelihood <- NA": "log_likelihood has a value that is not finite",
        "result$n_parameters <- 'many'": "n_parameters must be a number",
    },
}


@pytest.mark.parametrize("language", FAULTS)
def test_a_fault_costs_one_fit(tmp_path, language):
    form = {"py": "\n    if seed == {}: {}", "R": "\n  if (seed == {}) {}"}[language]
    lines = "".join(form.format(*pair) for pair in enumerate(FAULTS[language])).strip()
    config = with_file(tmp_path, language, lines, competitor_time_limit=2)
    program, (X, y, _) = Program.of(config, "mine"), draw_training(config, KEY)
    before = len(psutil.Process().children())
    for seed, message in enumerate(FAULTS[language].values()):
        with pytest.raises(FailedFitError, match=message):
            fit_competitor(program, X, y, 2, seed)
        assert fit_competitor(program, X, y, 2, 99).log_likelihood == -100
    assert len(psutil.Process().children()) <= before + 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_record_a_failed_fit_and_go_on(tmp_path):
    unlucky = KEY.integer("starts") % 2**31
    config = with_only(with_file(tmp_path, "py", f"if seed == {unlucky}: os._exit(1)"), ["mine"])
    keys = [KEY._replace(replication=r) for r in (2, 1, 3, 4)]
    rows = [row for (row,) in parallel_map(lambda key: fit_replication(config, key), keys, 2)]
    assert [row["status"] for row in rows] == ["ok", "failed", "ok", "ok"]
    assert rows[1]["message"] == "Its process ended with exit status 1."


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_hanging_competitor_ends_with_a_killed_job(tmp_path):
    marker = tmp_path / "pid"
    line = (
        f"open('{marker}', 'w').write(str(os.getpid())); os.kill(os.getppid(), 9); time.sleep(60)"
    )
    config = with_file(tmp_path, "py", line)
    if (job := os.fork()) == 0:
        try:
            fit_replication(config, KEY, ["mine"])
        finally:
            os._exit(0)
    assert os.waitpid(job, 0)[1] == 9
    pid, deadline = int(marker.read_text()), time.monotonic() + 10
    while psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("language", "line", "message"),
    [
        ("py", "return reslt", r"NameError: name 'reslt' .* \(my method.py, line 7\)"),
        ("py", "return )", r"SyntaxError: .* \(my method.py, line 7\)"),
        ("R", "reslt", r"object 'reslt' not found \(my method.R, line 7\)"),
        ("R", ")", r"my method.R:7:3: unexpected"),
        ("R", "}\nlibrary(no.such)\n{", r"no package called .* \(my method.R, line 8\)"),
    ],
)
def test_the_trial_names_the_line_of_a_mistake(tmp_path, language, line, message):
    with pytest.raises(ValueError, match=message):
        check_competitor(with_file(tmp_path, language, line), "mine")


def test_a_missing_file_r_or_function_is_named(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"competitors\.mine names gone\.py"):
        small_config(competitors={"mine": "gone.py"})
    monkeypatch.setenv("PATH", str(tmp_path))
    for name, message in (("a.R", "Rscript is not on the PATH"), ("a.py", "defines no function")):
        (tmp_path / name).touch()
        with pytest.raises(ValueError, match=message):
            check_competitor(small_config(competitors={"mine": str(tmp_path / name)}), "mine")


@pytest.mark.parametrize(
    ("competitors", "message"),
    [
        ({"NPMLE": "a.py"}, "name of another method"),
        ({"mine": "a.py", "Mine": "b.py"}, "name of another method"),
        ({"mine": "a.jl"}, "is a .py or .R file"),
        ({"=1+1": "a.py"}, "does not start with"),
    ],
)
def test_a_competitor_that_cannot_run_is_refused(competitors, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load_config(competitors=competitors)


@pytest.mark.parametrize("file", ["k_lines.py", "flexmix.R"])
def test_the_examples_find_our_normal_fit(file):
    if file.endswith(".R"):
        require_r("flexmix")
    config = small_config(competitors={"example": str(workflow_root() / "examples" / file)})
    key = SeedKey(1, "I", 150, 1)
    ours, theirs = (fit_replication(config, key, [m], [1, 2]) for m in ("normal", "example"))
    assert theirs[0]["log_likelihood"] == pytest.approx(ours[0]["log_likelihood"], abs=0.05)
    assert theirs[1]["expert_error"] == pytest.approx(ours[1]["expert_error"], abs=0.05)
    if file == "flexmix.R":
        for name in ("log_likelihood", "gate_error", "n_parameters", "entropy"):
            assert theirs[1][name] == pytest.approx(ours[1][name], abs=0.05)


def bring_up_to_date(config):
    """As the workflow does. Returns the files that it wrote."""
    results, written = Path(config["results"]), []
    blocks = plan_study(config, "code")
    for block in blocks:
        if not (path := results / block.file).exists():
            shared = [name for name in config["methods"] if name in ("normal", "t", "npmle")]
            own = with_only(config, [block.method] if block.method else shared)
            rows = [row for key in block_keys(own, block) for row in fit_replication(own, key)]
            write_block(rows, fingerprint(own, block.case, "code"), path)
            written.append(block.file.removeprefix("replications/I/"))
    write_json(describe_study(config, blocks, "code"), results / "study.json")
    return written


def test_an_added_method_is_fitted_alone_and_equals_one_fitted_with_the_others(tmp_path):
    results = str(tmp_path / "results")
    assert bring_up_to_date(small_config(results=results, methods=["t"])) == ["00001-00002.csv"]
    config = small_config(results=results, methods=["normal", "t"], replications=3)
    assert bring_up_to_date(config) == ["00003-00003.csv", "normal/00001-00002.csv"]
    together = config | {"results": str(tmp_path / "together")}
    assert bring_up_to_date(together) == ["00001-00003.csv"]
    added, shared = (summarize(read_replications(c["results"]), c) for c in (config, together))
    pd.testing.assert_frame_equal(added["estimates"], shared["estimates"])

    assert bring_up_to_date(small_config(results=results, methods=["normal"], replications=3)) == []
    assert set(read_replications(results)["method"]) == {"normal"}


def test_a_stored_competitor_is_text_and_is_tied_to_its_file(tmp_path):
    results = tmp_path / "results"
    config = with_file(tmp_path, "py", name=ODD_NAME, results=str(results), methods=["normal"])
    _, own = bring_up_to_date(config)
    assert re.fullmatch(r"[\w-]+/00001-00002\.csv", own)
    tables = summarize(read_replications(results), config)
    latex = [as_latex(table) for table in simulation_tables(*tables.values(), config)]
    latex = [text.replace(r"\strut\\", " ") for text in latex]  # a long heading takes two lines
    assert latex and all(r"\textless{}b\textgreater{}5\% \& a\_b" in text for text in latex)

    replay = ["replay", "--case", "I", "--replication", "2", "--results", str(results)]
    replayed = CliRunner().invoke(main, replay)
    assert replayed.exit_code == 0 and f"{ODD_NAME}, K = 2" in replayed.output

    edited = with_file(tmp_path, "py", "pass", ODD_NAME, results=str(results), methods=["normal"])
    assert "has been edited since the run" in CliRunner().invoke(main, replay).output
    with pytest.raises(ValueError, match=r"\A[^\n]*b_5_a[^\n]* other settings or code.\nDelete"):
        read_replications(results, describe_study(edited, plan_study(edited, "code"), "code"))
    with pytest.raises(ValueError, match="each replication of case I once"):
        read_replications(results, describe_study(config, [Block("I", 1, 2)], "code"))


def test_the_precise_summaries_outlast_added_methods_but_no_change_to_the_papers(tmp_path):
    precise = study_settings(precise_config(small_config()))
    config = with_file(tmp_path, "py", methods=["npmle", "t", "normal"], results=str(tmp_path))
    assert {block.method for block in precise_blocks(config, "code")} == {None}
    assert has_design_of(precise, study_settings(config) | {"a_later_key": 1})
    for change in ({"seed": 2}, {"methods": ["t"]}, {"estimator": {}}, {"replications": 5001}):
        assert not has_design_of(precise, study_settings(small_config(**change)))
