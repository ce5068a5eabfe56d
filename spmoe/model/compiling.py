"""Every kernel that a fit can need, in parts that separate processes can compile."""

from collections.abc import Callable
from functools import partial

import spmoe.model.fitting
import spmoe.model.scale_mixture  # noqa: F401  (these two import every entry point)
from spmoe.model.families import FAMILIES, Family
from spmoe.model.families.base import compiled, compiled_for_random_effects
from spmoe.model.kernels import caching
from spmoe.model.kernels.climbing import run_ecm
from spmoe.model.kernels.firth import penalty
from spmoe.model.kernels.jit import ENTRY_POINTS
from spmoe.model.kernels.plug_ins import compile_firth, compile_quasi_newton
from spmoe.model.kernels.quasi_newton import ascend
from spmoe.model.kernels.random_effects import run_group_ecm


def _compile_family(family: Family) -> None:
    for many in (False, True):
        compiled(family, many, censored=family.tails is not None, grouped=True, firth=False)
    if family.of_groups is not None:
        compiled_for_random_effects(family, firth=False)


_LOOPS = (run_group_ecm, run_ecm)
# The longest come first, so that the processes end together.
PARTS: list[Callable[[], object]] = [
    *(loop.prepare for loop in _LOOPS),
    partial(compile_quasi_newton, ascend),
    *(partial(_compile_family, family) for family in FAMILIES.values()),
    partial(compile_firth, penalty),
    *(each.prepare for each in ENTRY_POINTS if each not in _LOOPS),
]


def compile_part(index: int) -> None:
    """Compile one of the `PARTS` into the cache, unless it is there."""
    token = caching.on_request.set(True)
    try:
        PARTS[index]()
    finally:
        caching.on_request.reset(token)
