"""Running the ECM loop so that Ctrl-C can stop it, and on several threads if the rows are many.

The rows are cut into parts by their number alone, and sums are pooled in a fixed order. So the
result does not depend on how many threads may work at once.
"""

import ctypes
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.climbing import compile_loop, run_ecm
from spmoe.model.kernels.state import (
    NO_OPTIMA,
    KnownOptima,
    Observed,
    Outputs,
    Parameters,
    Routines,
    Settings,
)
from spmoe.model.search import constants

_Meeting = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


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
) -> Outcome:
    """Run the loop from `parameters`, which it changes."""
    n_experts, size = len(parameters.coef), len(data.expert_design) + len(data.gate_design)
    work = len(data.weight) * n_experts * (size * size / 16 + size + 20) * settings.max_iter
    if n_parts == 1 and work < constants.BRIEF_WORK:
        return _climb(data, routines, settings, parameters, known)
    known = known if n_parts == 1 else NO_OPTIMA  # the members must all decide alike
    compile_loop()
    team, pool = _Team(n_parts, threads), ThreadPoolExecutor(n_parts)
    copies = [Parameters(*(part.copy() for part in parameters)) for _ in range(n_parts)]
    try:
        futures = [
            pool.submit(team.work, member, part, routines, settings, copies[member], known)
            for member, part in enumerate(_parts(data, n_parts))
        ]
        outcomes = [future.result() for future in futures]
    finally:
        team.barrier.abort()
        pool.shutdown(wait=False)
    for part, result in zip(parameters, copies[0], strict=True):
        part[:] = result
    return outcomes[0]._replace(
        posterior=np.hstack([outcome.posterior for outcome in outcomes]),
        unit_log_likelihood=np.hstack([outcome.unit_log_likelihood for outcome in outcomes]),
    )


def _climb(
    data: Observed,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
) -> Outcome:
    history = np.empty(settings.max_iter + 1)
    posterior = np.empty((len(parameters.coef), len(data.weight)))
    outputs = Outputs(history, posterior, np.empty(len(data.unit_weight)))
    iterations, converged, separated, reached = run_ecm(
        data, routines, settings, parameters, known, outputs
    )
    return Outcome(
        history[: iterations + 1], posterior, outputs.log_likelihood, converged, separated, reached
    )


class _Team:
    """The meeting place of `kernels/team.py`. Only `threads` members compute at a time."""

    def __init__(self, size: int, threads: int) -> None:
        self.barrier = threading.Barrier(size, self._add_up)
        self._turns = threading.Semaphore(threads)
        self._values, self._arrays = [0.0] * size, [np.zeros(0)] * size
        self._total = 0.0

    def work(
        self,
        member: int,
        data: Observed,
        routines: Routines,
        settings: Settings,
        parameters: Parameters,
        known: KnownOptima,
    ) -> Outcome:
        meeting = _Meeting(lambda *given: self._meet(member, *given))
        routines = routines._replace(team=ctypes.cast(meeting, ctypes.c_void_p).value or 0)
        try:
            with self._turns:
                return _climb(data, routines, settings, parameters, known)
        except BaseException:
            self.barrier.abort()
            raise

    def _meet(self, member: int, value: float, address: int, length: int) -> float:
        self._values[member] = value
        shared: Any = (ctypes.c_double * length).from_address(address) if length else b""
        self._arrays[member] = np.frombuffer(shared)
        self._turns.release()
        try:
            self.barrier.wait()
        except threading.BrokenBarrierError:
            return math.nan
        finally:
            self._turns.acquire()
        return self._total

    def _add_up(self) -> None:
        self._total = sum(self._values)
        if len(self._arrays[0]):
            summed = sum(self._arrays)
            for array in self._arrays:
                array[:] = summed


def _parts(data: Observed, count: int) -> list[Observed]:
    """Cut rows that are their own units into runs of equal length, without copying any."""
    if count == 1:
        return [data]
    n = len(data.weight)
    exact = n - len(data.side)

    def from_row(design: Array, first: int) -> Array:
        # Compiled code wants whole rows. It reads only as far as the part's weights reach.
        return np.lib.stride_tricks.as_strided(design[:, first:], design.shape)

    return [
        data._replace(
            expert_design=from_row(data.expert_design, first),
            gate_design=from_row(data.gate_design, first),
            response=data.response[first:end],
            weight=data.weight[first:end],
            unit_weight=data.weight[first:end],
            side=data.side[max(first - exact, 0) : max(end - exact, 0)],
        )
        for first, end in pairwise(n * part // count for part in range(count + 1))
    ]
