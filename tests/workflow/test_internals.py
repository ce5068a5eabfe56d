"""What we rely on in Snakemake beyond its documented interface, on a workflow of three rules."""

import inspect
import json
import logging
import subprocess
import sys

import pytest
import snakemake_executor_plugin_slurm
from snakemake.common import get_appdirs

from spmoe.study.running import snakemake_internals as internals
from spmoe.study.running.source import PACKAGE, workflow_root

SNAKEFILE = """
import json, logging, os
from spmoe.study.running import snakemake_internals as internals

if "refuse" in config:
    raise WorkflowError("Ours.")
invocation = internals.Invocation(workflow)

def note(**facts):
    with open("seen.jsonl", "a") as file:
        print(json.dumps(facts, default=str), file=file)

class Recorder(logging.Handler):
    def emit(self, record):
        event = internals.event_of(record)
        note(**vars(event) | {"kind": event.kind.name, "text": record.getMessage()})

logger.addHandler(Recorder())
internals.start_scripts_with(os.path.abspath("other_python"))

onstart:
    note(
        kind="facts",
        planned=list(invocation.planned_jobs(default_work=3).values()),
        sizes=sorted(invocation.planned_wildcards("size")),
        needed=sorted(invocation.needed_rules()),
        targets=sorted(invocation.targets()),
        logs=invocation.log_files(),
        locks=[path.name for path in internals.LOCK_FOLDER.iterdir()],
        **{name: value for name, value in vars(invocation).items() if name != "_workflow"},
    )

rule all:
    input: "bad2"

rule good:
    output: "good"
    log: "good.log"
    resources: work=7
    script: "script.py"

rule bad:
    input: "good"
    output: "bad{size}"
    log: "bad{size}.log"
    shell: "false"
"""
THREE_RUNS = """
from spmoe.study.running.snakemake_internals import run_command
assert not run_command(["all", "--cores=1", "--scheduler=greedy", "--config", "size=1"], None)
assert run_command(["good", "--cores=1"], None)
assert not run_command(["--cores=1", "--config", "refuse=1"], None)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("internals")
    (folder / "Snakefile").write_text(SNAKEFILE)
    (folder / "script.py").touch()
    (folder / "other_python").write_text("#!/bin/sh\necho started > good\n")
    (folder / "other_python").chmod(0o755)
    done = subprocess.run([sys.executable, "-c", THREE_RUNS], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    (folder / "stderr").write_bytes(done.stderr)
    return folder


def seen(folder, kind):
    notes = map(json.loads, (folder / "seen.jsonl").read_text().splitlines())
    return [note for note in notes if note["kind"] == kind]


def test_the_workflow_object_tells_what_was_asked(folder):
    (facts,) = seen(folder, "facts")
    assert sorted(facts.pop("planned")) == [["bad", 3], ["good", 7]]
    assert (folder / facts.pop("logs")[0]).is_relative_to(folder / internals.STATE_FOLDER)
    assert facts.pop("locks")
    assert facts == {
        "kind": "facts",
        "sizes": ["2"],
        "needed": ["all", "bad", "good"],
        "targets": ["all"],
        "config_files": [],
        "config_changes": {"size": 1},
        "replaces_config": False,
        "cores": 1,
        "on_cluster": False,
        "is_scheduler": True,
        "is_silent": False,
    }


def test_the_log_has_each_event_with_its_job(folder):
    good, bad = seen(folder, "JOB_STARTED")
    assert (good["rule"], good["logs"]) == ("good", [str(folder / "good.log")])
    assert [note["job"] for note in seen(folder, "JOB_FINISHED")] == [good["job"]]
    failed = seen(folder, "JOB_FAILED")[0]
    assert (failed["job"], failed["rule"], failed["logs"]) == (bad["job"], "bad", bad["logs"])
    assert all(seen(folder, kind) for kind in ("RUN_STARTED", "UP_TO_DATE", "ERROR", "NOISE"))


def test_scripts_start_with_the_python_that_we_name(folder):
    assert (folder / "good").read_text() == "started\n"


def test_an_error_loses_its_place(folder):
    said = (folder / "stderr").read_text()
    assert internals.without_place(said[said.rindex("WorkflowError") :]).startswith("Error: Ours.")


def test_a_refused_command_gives_the_reason_alone(monkeypatch):
    monkeypatch.setattr(sys, "argv", [])
    with pytest.raises(internals.RefusedCommandError, match=r"\Aunrecognized arguments: --zz\Z"):
        internals.run_command(["--zz"], None)


def test_a_plain_warning_is_one():
    record = logging.makeLogRecord({"msg": "Mind this.", "levelno": logging.WARNING})
    assert internals.event_of(record).kind is internals.EventKind.WARNING


@pytest.mark.parametrize("words", ["Falling back to 'sacct' for", "'sacct' unavailable, using"])
def test_the_slurm_plugins_changes_of_command_are_warnings(words):
    assert f'"{words}' in inspect.getsource(snakemake_executor_plugin_slurm)
    record = logging.makeLogRecord({"msg": words, "levelno": logging.INFO})
    assert internals.event_of(record).kind is internals.EventKind.WARNING


@pytest.mark.skipif(sys.platform != "linux", reason="the variable is Linux's")
def test_a_nodes_snakemake_gets_a_cache_that_it_can_write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    for cache, used in (("mine", "mine"), ("file/cache", ".snakemake/cache")):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / cache))
        internals.avoid_unwritable_cache()
        assert get_appdirs().user_cache_dir == str(tmp_path / used / "snakemake")


def test_no_other_file_reaches_into_snakemake_or_loky():
    private = ("snakemake.cli", "snakemake.settings", "get_event", "LogEvent", "(workflow.", "loky")
    files = [*PACKAGE.rglob("*.py"), *(workflow_root() / "workflow").rglob("*.smk")]
    users = {
        file.name
        for file in files
        if any(word in file.read_text(encoding="utf-8") for word in (*private, " workflow.dag"))
    }
    assert users == {"snakemake_internals.py", "parallel.py"}
