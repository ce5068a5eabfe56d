"""An exception in compiled code, or among the threads that run it, reaches the caller."""

import threading

import numpy as np
import pytest

from spmoe.model.kernels import plug_ins
from spmoe.model.kernels.jit import kernel
from spmoe.model.search import threaded_loop
from tests.model.kernels.paths import PATHS


@kernel
def exhaust_memory():
    return np.ones(2**59).sum()


@kernel
def fail_1(a):
    exhaust_memory()


@kernel
def fail_4_with_result(a, b, c, d):
    return exhaust_memory()


@kernel
def fail_3(a, b, c):
    return exhaust_memory()


@kernel
def fail_4(a, b, c, d):
    exhaust_memory()


@kernel
def fail_5(a, b, c, d, e):
    exhaust_memory()


@kernel
def refuse_to_step(data, routines, settings, parameters, work, known, history, iteration):
    if iteration > 0:
        raise ValueError("no step after iteration", iteration)
    return iteration


def replace_plug_in(monkeypatch, slot, failing):
    """Of threads that share the rows, only the last gets it, so the others are left waiting."""
    address, run_ecm = getattr(plug_ins, f"compile_{slot}")(failing), threaded_loop.run_ecm

    def run(data, first_row, routines, *others):
        is_last = first_row + len(data.weight) == data.expert_design.shape[1]
        if is_last and getattr(routines, slot):
            routines = routines._replace(**{slot: address})
        return run_ecm(data, first_row, routines, *others)

    run.prepare = run_ecm.prepare
    monkeypatch.setattr(threaded_loop, "run_ecm", run)


@pytest.fixture(autouse=True)
def no_thread_is_left_waiting():
    before = set(threading.enumerate())
    yield
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    ("path", "slot", "failing"),
    [
        ("normal", "project", fail_1),
        ("laplace", "update_line", fail_5),
        ("npmle grouped", "group_gain", fail_4_with_result),  # which another plug-in calls
        ("normal in parts", "update", fail_3),
        ("skew-normal quasi-Newton in parts", "precision", fail_4),
    ],
)
def test_a_plug_in_that_runs_out_of_memory_raises(path, slot, failing, monkeypatch):
    replace_plug_in(monkeypatch, slot, failing)
    with pytest.raises(MemoryError):
        PATHS[path].fit(monkeypatch)


def test_an_exception_keeps_its_type_and_arguments(monkeypatch):
    replace_plug_in(monkeypatch, "quasi_newton", refuse_to_step)
    with pytest.raises(ValueError) as raised:
        PATHS["normal quasi-Newton in parts"].fit(monkeypatch)
    assert raised.value.args == ("no step after iteration", 1)


def test_a_failure_to_add_up_the_threads_sums_raises(monkeypatch):
    def fail(team):
        raise MemoryError("adding up")

    monkeypatch.setattr(threaded_loop._Team, "_add_up", fail)
    with pytest.raises(MemoryError, match="adding up"):
        PATHS["npmle in parts"].fit(monkeypatch)
