"""Sums over rows that several threads share.

With very many rows, each member of a team runs the whole ECM loop on a part of them, and all meet
here at every sum. `search/teamwork.py` runs the team. A fit without one has the address zero.
"""

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel, plug_in

# (value, address of an array, its length): sum both over the members, and return the first.
_meet, _ = plug_in(0.0, 0.0, 0, 0)


@kernel
def pooled(team: int, value: float) -> float:
    """Return the sum of the members' values, or NaN once the fit is interrupted."""
    return _meet(team, value, 0, 0) if team else value


@kernel
def pool(team: int, values: Array) -> None:
    """Replace a contiguous array by its sum over the members."""
    if team:
        _meet(team, 0.0, values.ctypes.data, values.size)
