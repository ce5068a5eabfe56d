"""Sums over rows that several threads share.

With very many rows, each thread of a team runs the whole ECM loop on a part of them, and every sum
over rows is added up across the team here. `team` is the address of the C function that does so,
from `search/threaded_loop.py`. It is zero for a fit on one thread.
"""

import ctypes

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import in_python, kernel, plug_in

# (value, address of an array, its length): sum both over the threads, and return the first.
_AllReduce = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64, ctypes.c_int64)
_call, _ = plug_in(0.0, 0.0, 0, 0)
_all_reduce = in_python(lambda team, *given: _AllReduce(team)(*given))(_call)


@kernel
def team_sum(team: int, value: float) -> float:
    """Return the sum of the threads' values, or NaN once the fit is interrupted."""
    return _all_reduce(team, value, 0, 0) if team else value


@kernel
def team_sum_in_place(team: int, values: Array) -> None:
    """Replace a contiguous array by its sum over the threads."""
    if team:
        _all_reduce(team, 0.0, values.ctypes.data, values.size)
