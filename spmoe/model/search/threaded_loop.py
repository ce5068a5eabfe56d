"""Running the ECM loop so that Ctrl-C can stop it, and on several threads if the rows are many.

The rows are cut into parts by their number alone, and sums are pooled in a fixed order. So the
result does not depend on how many threads may work at once.
"""

import ctypes
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.climbing import run_ecm
from spmoe.model.kernels.random_effects import allocate_group_work, run_group_ecm
from spmoe.model.kernels.state import (
    NO_OPTIMA,
    GroupStatistics,
    KnownOptima,
    Observed,
    Parameters,
    Routines,
    Settings,
    allocate_work,
)
from spmoe.model.kernels.team import as_plug_in
from spmoe.model.search import constants


class Outcome(NamedTuple):
    history: Array
    posterior: Array  # of each row
    unit_log_likelihood: Array
    converged: bool
    gate_separated: bool
    reached: int  # the known optimum near which the run stopped, or -1


def count_parts(n_rows: int) -> int:
    """A power of two, which the usual numbers of cores share evenly."""
    return min(
        1 << max((n_rows // constants.ROWS_PER_PART).bit_length() - 1, 0), constants.MOST_PARTS
    )


def climb(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    n_parts: int,
    threads: int,
    groups: GroupStatistics | None = None,
) -> Outcome:
    """Run the loop from `parameters`, which it changes. With `groups`, a row is a group."""
    n_experts, size = len(parameters.coef), parameters.coef.shape[1] + len(data.gate_design)
    n_rows = len(data.weight) if groups is None else groups.sizes.sum()
    work = n_rows * n_experts * (size * size / 16 + size + 20) * settings.max_iter
    if n_parts == 1 and work < constants.BRIEF_WORK:
        return _climb(data, 0, routines, settings, parameters, known, groups)
    known = known if n_parts == 1 else NO_OPTIMA  # the members must all decide alike
    (run_ecm if groups is None else run_group_ecm).prepare()
    team, pool = _Team(n_parts, threads), ThreadPoolExecutor(n_parts)
    copies = [Parameters(*(part.copy() for part in parameters)) for _ in range(n_parts)]
    try:
        futures = [
            pool.submit(
                team.work, member, part, first, routines, settings, copies[member], known, groups
            )
            for member, (part, first) in enumerate(_parts(data, n_parts))
        ]
        outcomes = [future.result() for future in futures]
    finally:
        team.barrier.abort()
        pool.shutdown(wait=False)
    if team.failures:
        raise team.failures[0]
    for part, result in zip(parameters, copies[0], strict=True):
        part[:] = result
    return outcomes[0]._replace(
        posterior=np.hstack([outcome.posterior for outcome in outcomes]),
        unit_log_likelihood=np.hstack([outcome.unit_log_likelihood for outcome in outcomes]),
    )


def _climb(
    data: Observed,
    first_row: int,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    groups: GroupStatistics | None,
) -> Outcome:
    work = allocate_work(data, routines, len(parameters.coef))
    history = np.empty(settings.max_iter + 1)
    if groups is None:
        ending = run_ecm(data, first_row, routines, settings, parameters, known, work, history)
    else:
        work = work._replace(log_jacobian=np.zeros_like(work.residual))
        own = allocate_group_work(groups, len(parameters.coef))
        ending = run_group_ecm(
            data, groups, routines, settings, parameters, known, work, own, history
        )
    iterations, converged, separated, reached = ending
    return Outcome(
        history[: iterations + 1],
        work.posterior,
        work.log_likelihood,
        converged,
        separated,
        reached,
    )


class _Team:
    """The meeting place of `kernels/team.py`. Only `threads` members compute at a time.

    A member that fails breaks the barrier. Every sum is then NaN, which ends the others' loops.
    """

    def __init__(self, size: int, threads: int) -> None:
        self.barrier = threading.Barrier(size, self._add_up)
        self.failures: list[BaseException] = []  # in meetings, which cannot raise them
        self._turns = threading.Semaphore(threads)
        self._values, self._arrays = [0.0] * size, [np.zeros(0)] * size
        self._total = 0.0

    def work(
        self,
        member: int,
        data: Observed,
        first_row: int,
        routines: Routines,
        settings: Settings,
        parameters: Parameters,
        known: KnownOptima,
        groups: GroupStatistics | None,
    ) -> Outcome:
        try:
            meeting = as_plug_in(lambda *given: self._meet(member, *given))
            routines = routines._replace(team=ctypes.cast(meeting, ctypes.c_void_p).value or 0)
            with self._turns:
                return _climb(data, first_row, routines, settings, parameters, known, groups)
        except BaseException:
            self.barrier.abort()
            raise

    def _meet(self, member: int, value: float, address: int, length: int) -> float:
        self._turns.release()
        try:
            shared: Any = (ctypes.c_double * length).from_address(address) if length else b""
            self._values[member], self._arrays[member] = value, np.frombuffer(shared)
            self.barrier.wait()
            return self._total
        except threading.BrokenBarrierError:
            return math.nan
        except BaseException as failure:
            self.failures.append(failure)
            self.barrier.abort()
            return math.nan
        finally:
            self._turns.acquire()

    def _add_up(self) -> None:
        self._total = sum(self._values)
        if len(self._arrays[0]):
            summed = sum(self._arrays)
            for array in self._arrays:
                array[:] = summed


def _parts(data: Observed, count: int) -> Iterator[tuple[Observed, int]]:
    """Cut the rows into runs of equal length, each with its first row, without copying any.

    The designs stay whole, and `run_ecm` cuts them. Rows in groups must stay in one part.
    """
    n = len(data.weight)
    exact = n - len(data.side)
    for first, end in pairwise(n * part // count for part in range(count + 1)):
        part = data._replace(
            response=data.response[first:end],
            weight=data.weight[first:end],
            unit_weight=data.unit_weight[first:end],
            side=data.side[max(first - exact, 0) : max(end - exact, 0)],
        )
        yield part, first
