"""Sums over rows that several threads share.

With very many rows, each thread of a team runs the whole ECM loop on a part of them, and every sum
over rows is added up across the team here. `team` is the address of the plug-in that does so,
from `search/threaded_loop.py`. It is zero for a fit on one thread.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import in_python, kernel, plug_in

# (value, address of an array, its length): sum both over the threads, and return the first.
_call, _ = plug_in(0.0, 0.0, 0, 0)
# The same in numba's convention: status = f(&result, &exception, *arguments).
_AllReduce = ctypes.CFUNCTYPE(
    ctypes.c_int32,
    *(ctypes.POINTER(ctypes.c_double), ctypes.c_void_p),
    *(ctypes.c_double, ctypes.c_int64, ctypes.c_int64),
)


def as_plug_in(all_reduce: Callable[[float, int, int], float]) -> Any:
    """Return a C function for `team` to point to. `all_reduce` must not raise: ctypes hides it."""

    def with_status(result: Any, _: int, *given: Any) -> int:
        result[0] = all_reduce(*given)
        return 0

    return _AllReduce(with_status)


def _call_from_python(team: int, *given: float) -> float:
    result = ctypes.c_double()
    _AllReduce(team)(result, None, *given)
    return result.value


_all_reduce = in_python(_call_from_python)(_call)


@kernel
def team_sum(team: int, value: float) -> float:
    """Return the sum of the threads' values, or NaN once the fit is interrupted or has failed."""
    return _all_reduce(team, value, 0, 0) if team else value


@kernel
def team_sum_in_place(team: int, values: Array) -> None:
    """Replace a contiguous array by its sum over the threads."""
    if team:
        _all_reduce(team, 0.0, values.ctypes.data, values.size)
