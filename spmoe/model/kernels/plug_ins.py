"""The compiled functions that an error family supplies to the ECM loop.

The loop calls them by address. It is therefore compiled once, knowing no family, and a family is
compiled only when it is first used.
"""

from typing import NamedTuple

import numpy as np

from spmoe.model.kernels.jit import plug_in
from spmoe.model.kernels.state import Errors, Rows

_VECTOR = np.zeros(0)
_ERRORS = Errors(_VECTOR, _VECTOR, 0.0, 0.0)
_ROWS = Rows(_VECTOR, _VECTOR, _VECTOR, _VECTOR)

# (residual, errors, out): the log density of each residual.
log_density, compile_log_density = plug_in(None, _VECTOR, _ERRORS, _VECTOR)
# (residual, errors, out, scratch): each row's expected precision, up to a common factor.
precision, compile_precision = plug_in(None, _VECTOR, _ERRORS, _VECTOR, _VECTOR)
# (rows, errors, scratch): a step that never lowers the likelihood. It returns the largest
# directional derivative, or zero if the family has none.
update, compile_update = plug_in(0.0, _ROWS, _ERRORS, _VECTOR)
# (errors): move an extrapolated distribution back within its bounds.
project, compile_project = plug_in(None, _ERRORS)


class CompiledFamily(NamedTuple):
    """The addresses of a family's functions."""

    log_density: int
    precision: int
    update: int
    project: int
    nonparametric: bool
