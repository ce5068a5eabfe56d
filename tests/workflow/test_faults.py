import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from spmoe.cli import reproduce
from spmoe.study import reference, runs
from spmoe.study.parallel import parallel_map

START_RUN = """
import sys
from pathlib import Path
from spmoe.study.runs import register_run
print(register_run(Path("results")), flush=True)
sys.stdin.read()
"""
WORK_FOR_EVER = """
import os, time
from spmoe.study.parallel import parallel_map
def work(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
parallel_map(work, range(2), 2)
"""
FILL_THE_DISK = """
import resource, signal, types
import pandas as pd
from spmoe.study.jobs import job
from spmoe.study.tidy import write_tidy
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
with job(types.SimpleNamespace(log=["job.log"])):
    write_tidy(pd.DataFrame({"value": range(1000)}), "estimates.csv")
"""


def python(code, directory):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", code], cwd=directory, text=True, **pipes)


def clears_up(directory):
    return python(START_RUN, directory).communicate()[0].strip() == "True"


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_a_lock_is_cleared_only_once_its_run_is_dead(tmp_path):
    with python(START_RUN, tmp_path) as first:
        first.stdout.readline()
        lock = touch(tmp_path / ".snakemake/locks/0.output.lock")
        partial = touch(tmp_path / "results/tables/.partial-1.csv")
        assert not clears_up(tmp_path)
        assert lock.exists() and partial.exists()
        first.kill()
    assert clears_up(tmp_path)
    assert not lock.exists() and not partial.exists()
    assert not clears_up(tmp_path)


@pytest.mark.parametrize("marker", ["another-node-0123.run", "unrelated"])
def test_a_lock_from_another_machine_or_workflow_is_left(tmp_path, marker):
    lock = touch(tmp_path / ".snakemake/locks/0.output.lock")
    os.utime(touch(tmp_path / ".snakemake/spmoe-runs" / marker), (0, 0))
    assert not clears_up(tmp_path)
    assert lock.exists()
    lock.unlink()
    assert clears_up(tmp_path) == marker.endswith(".run")


@pytest.mark.skipif(sys.platform != "linux", reason="the script relies on forked workers")
def test_workers_end_with_a_killed_job(tmp_path):
    with python(WORK_FOR_EVER, tmp_path) as job:
        workers = [psutil.Process(int(job.stdout.readline())) for _ in range(2)]
        job.kill()
    _, alive = psutil.wait_procs(workers, timeout=5)
    running = [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in running:
        worker.kill()
    assert running == []


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_dead_worker_fails_the_job_instead_of_hanging_it():
    with pytest.raises(RuntimeError, match="terminated"):
        parallel_map(os._exit, [1, 1], 2)


def test_a_full_disk_gives_one_message_and_keeps_the_old_file(tmp_path):
    (tmp_path / "estimates.csv").write_text("old")
    job = python(FILL_THE_DISK, tmp_path)
    _, message = job.communicate()
    assert job.returncode == 1
    assert "no room on the disk to write estimates.csv" in message
    assert "Traceback" not in message
    assert (tmp_path / "estimates.csv").read_text() == "old"


def test_a_python_in_an_awkward_folder_runs_unquoted(tmp_path, monkeypatch):
    awkward = tmp_path / "내 폴더 $HOME's python"
    awkward.symlink_to(sys.executable)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "executable", str(awkward))
    assert (
        subprocess.check_output(f"{runs.shell_safe_python()} -c 'print(7)'", shell=True) == b"7\n"
    )


def test_an_oversized_reference_leaves_the_old_one(tmp_path, monkeypatch):
    (tmp_path / "study.json").write_text('{"format":1,"code_hash":"","config":{},"blocks":[]}')
    old = touch(tmp_path / "reference/old.csv")
    for name in ("theory/summary.json", "theory/blocks/1.csv", "sensitivity/unfinished.csv"):
        touch(tmp_path / name)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="the limit is"):
        patch.setattr(reference, "MAX_BYTES", 10)
        reference.write_reference(tmp_path, [])
    assert old.exists()

    reference.write_reference(tmp_path, [])
    copied = {path.relative_to(old.parent) for path in old.parent.rglob("*.*")}
    assert copied == {Path("study.json"), Path("theory/summary.json")}


@pytest.mark.parametrize("own", [["--configfile", "mine.yaml"], ["--configfile=mine.yaml"]])
def test_quick_is_kept_beside_a_config_file_passed_on_to_snakemake(own, monkeypatch, tmp_path):
    commands = []
    monkeypatch.setattr(os, "execv", lambda _, command: commands.append(command))
    monkeypatch.chdir(tmp_path)
    reproduce.reproduce.main(["--quick", "--", "theory", *own], standalone_mode=False)
    target, flag, quick, mine = commands[0][-4:]
    assert (target, flag, Path(quick).name, mine) == (
        "theory",
        "--configfile",
        "quick.yaml",
        "mine.yaml",
    )
