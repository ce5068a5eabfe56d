"""The compiled functions that an error family supplies to the ECM loop.

The loop calls them by address. It is therefore compiled once, knowing no family, and a family is
compiled only when it is first used.
"""

from spmoe.model.kernels.design_part import DESIGN_PART
from spmoe.model.kernels.examples import (
    ERRORS,
    MATRIX,
    OBSERVED,
    PARAMETERS,
    POSITIONS,
    ROUTINES,
    ROWS,
    SETTINGS,
    VECTOR,
    WORK,
)
from spmoe.model.kernels.jit import plug_in
from spmoe.model.kernels.state import NO_OPTIMA

_PART = OBSERVED._replace(
    expert_design=DESIGN_PART, gate_design=DESIGN_PART, spread_design=DESIGN_PART
)

# (residual, errors, out): fill `out` with log f(r). Arrays have shape (n,) unless stated.
log_density, compile_log_density = plug_in(None, VECTOR, ERRORS, VECTOR)
# (residual, errors, out, scratch): fill `out` with the expected precision E(1 / sigma^2 | r),
# which is -(d/dr log f(r)) / r.
precision, compile_precision = plug_in(None, VECTOR, ERRORS, VECTOR, VECTOR)
# (rows, errors, scratch): change `errors` in place by a step that never lowers the likelihood.
# Return the largest directional derivative, or zero if the family has none.
update, compile_update = plug_in(0.0, ROWS, ERRORS, VECTOR)
# (errors): move an extrapolated distribution back within its bounds.
project, compile_project = plug_in(None, ERRORS)
# (routines, design, rows, errors, coef): CM-step 3 for a family that weighted least squares does
# not suit. Change `coef` (d,) in place, for the design's first d rows, and never lower the
# likelihood.
update_line, compile_update_line = plug_in(None, ROUTINES, DESIGN_PART, ROWS, ERRORS, VECTOR)

# With random effects, two kernels on rows with `sizes` take the places of the first three.
_GROUPS = ROWS._replace(sizes=VECTOR)
# (rows, errors, log_density, precision): fill in each group's log density, less its Jacobian, and
# its expected precision E(1 / u^2).
group_density, compile_group_density = plug_in(None, _GROUPS, ERRORS, VECTOR, VECTOR)
# (rows, errors, scratch): as `update`.
group_update, compile_group_update = plug_in(0.0, _GROUPS, ERRORS, VECTOR)

# (limit, side, errors, out), for censored rows whose error is beyond `limit` on `side`. `out` has
# shape (3, n), and gets the log of the tail's probability, its derivative by the mean, and the
# expected precision given the tail, in the rows LOG_TAIL, TAIL_SCORE and TAIL_PRECISION.
tails, compile_tails = plug_in(None, VECTOR, VECTOR, ERRORS, MATRIX)
# (limit, side, weight, log_factor, scale, skewness, ratio), for NPMLE: see `response.tail_ratios`.
scale_tails, compile_scale_tails = plug_in(0.0, VECTOR, VECTOR, VECTOR, VECTOR, 0.0, 0.0, VECTOR)
# (unit_of_row, weight, posterior, ratio), for NPMLE: see `units.gain`.
group_gain, compile_group_gain = plug_in(0.0, POSITIONS, VECTOR, VECTOR, VECTOR)
# (data, work, score): see `firth.penalty`.
firth, compile_firth = plug_in(0.0, _PART, WORK, VECTOR)
# See `quasi_newton.ascend`, which only large problems repay the compiling of.
quasi_newton, compile_quasi_newton = plug_in(
    0, _PART, ROUTINES, SETTINGS, PARAMETERS, WORK, NO_OPTIMA, VECTOR, 0
)
