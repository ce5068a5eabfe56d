import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from spmoe.study.running import parallel, reference, working_folder
from spmoe.study.running.parallel import parallel_map

START_RUN = """
import sys
from pathlib import Path
from spmoe.study.running.working_folder import locked
with locked(Path("results")) as after_kill:
    print(after_kill, flush=True)
    sys.stdin.read()
"""
WORK_FOR_EVER = """
import os, time
from spmoe.study.running.parallel import parallel_map
def work(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
parallel_map(work, range(2), 2)
"""
FILL_THE_DISK = """
import resource, signal, types
import pandas as pd
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
with job(types.SimpleNamespace(log=["job.log"])):
    write_tidy(pd.DataFrame({"value": range(1000)}), "estimates.csv")
"""


def python(code, directory):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", code], cwd=directory, text=True, **pipes)


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_a_lock_holds_only_while_its_run_is_alive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with python(START_RUN, tmp_path) as first:
        assert first.stdout.readline() == "False\n"
        partial = touch(tmp_path / "results/tables/.partial-1.csv")
        with (
            pytest.raises(ValueError, match="another run is writing"),
            working_folder.locked(Path("results")),
        ):
            pass
        assert partial.exists()
        first.kill()
    for expected in (True, False):
        with working_folder.locked(Path("results")) as after_kill:
            assert after_kill == expected
    assert not partial.exists()


def test_a_lock_from_another_machine_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with working_folder.locked(Path("results")):
        (owner,) = tmp_path.glob(".snakemake/locks/*")
    owner.write_text("another-node")
    with (
        pytest.raises(ValueError, match=r"another-node.*--unlock"),
        working_folder.locked(Path("results")),
    ):
        pass
    assert owner.exists()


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
@pytest.mark.parametrize(
    ("function", "tasks", "error"),
    [(os._exit, [1, 1], ChildProcessError), (time.sleep, [600, -1, *[600] * 50], ValueError)],
)
def test_a_dead_or_failing_worker_ends_the_others(function, tasks, error):
    before = set(psutil.Process().children())
    with pytest.raises(error):
        parallel_map(function, tasks, 2)
    assert set(psutil.Process().children()) <= before


@pytest.mark.skipif(sys.platform != "linux", reason="the script relies on forked workers")
def test_an_interrupt_ends_a_job_and_its_workers(tmp_path):
    with python(WORK_FOR_EVER, tmp_path) as job:
        workers = [psutil.Process(int(job.stdout.readline())) for _ in range(2)]
        job.send_signal(signal.SIGINT)
        assert job.communicate()[1].endswith("KeyboardInterrupt\n")
    assert not any(worker.is_running() for worker in workers)


def test_workers_that_are_not_forked_give_the_same_results(monkeypatch):
    monkeypatch.setattr(parallel, "_FORKS", False)
    assert parallel_map(abs, [-1, 2, -3], 2) == [1, 2, 3]


def test_a_full_disk_gives_one_message_and_keeps_the_old_file(tmp_path):
    (tmp_path / "estimates.csv").write_text("old")
    job = python(FILL_THE_DISK, tmp_path)
    message = "".join(job.communicate())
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
        subprocess.check_output(f"{working_folder.shell_safe_python()} -c 'print(7)'", shell=True)
        == b"7\n"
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
