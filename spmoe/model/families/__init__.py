"""The error families. A new one is a module with a `Family`, and an entry in `_REGISTERED`."""

from collections.abc import Callable, Sequence
from typing import Any

from spmoe.model.families.base import ErrorDistribution, Family
from spmoe.model.families.normal import NORMAL
from spmoe.model.families.npmle import NPMLE
from spmoe.model.families.student import STUDENT
from spmoe.model.kernels.jit import kernel

__all__ = ["FAMILIES", "ErrorDistribution", "Family", "code_of"]

_REGISTERED = (NPMLE, STUDENT, NORMAL)

FAMILIES = {family.name: family for family in _REGISTERED}
UPDATES_WHOLE_LIKELIHOOD = tuple(family.updates_whole_likelihood for family in _REGISTERED)


def code_of(family: Family) -> int:
    """Return the number by which compiled code knows the family."""
    return _REGISTERED.index(family)


def _by_code(functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Compile f(code, *arguments) = functions[code](*arguments), so one loop serves them all."""
    first, second = functions[:2]
    if len(functions) == 2:
        return kernel(lambda code, *given: first(*given) if code == 0 else second(*given))
    others = _by_code(functions[1:])
    return kernel(lambda code, *given: first(*given) if code == 0 else others(code - 1, *given))


log_density = _by_code([family.log_density for family in _REGISTERED])
regression_weights = _by_code([family.regression_weights for family in _REGISTERED])
update = _by_code([family.update for family in _REGISTERED])
project = _by_code([family.project for family in _REGISTERED])
