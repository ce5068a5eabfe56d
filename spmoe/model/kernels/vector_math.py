"""exp and log as plain arithmetic, which vectorizes where calls to the C library do not."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from spmoe.model.kernels.jit import kernel, scalar_kernel
from spmoe.model.kernels.state import Array

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
# A product of two results then stays clear of overflow and of slow subnormal numbers.
_EXP_LIMIT = 300.0
_LOG_2 = math.log(2)
_LOG_2_ROUNDING = 2.3190468138462996e-17
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_as_float = _reinterpretation(types.int64, types.float64)
_as_bits = _reinterpretation(types.float64, types.int64)


@scalar_kernel
def exp(x: float) -> float:
    """Return exp(x), taken as zero below -300 and as constant above 300."""
    clipped = min(max(x, -_EXP_LIMIT), _EXP_LIMIT)
    power = np.rint(clipped * (1 / _LOG_2))
    rest = (clipped - power * _LOG_2) - power * _LOG_2_ROUNDING
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    value = series * _as_float((np.int64(np.int32(power)) + 1023) << 52)
    return 0.0 if x < -_EXP_LIMIT else value


@scalar_kernel
def log(x: float) -> float:
    """Return log(x) for a positive x that is finite and not subnormal."""
    bits = _as_bits(x)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _as_float(bits - (power << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return np.int32(power) * _LOG_2 + ratio * series


@kernel
def softmax(values: Array, log_total: Array, total: Array) -> None:
    """Turn each column of log weights into probabilities, and give the log of its sum."""
    n_experts, n = values.shape
    for i in range(n):
        log_total[i] = values[0, i]
        total[i] = 0.0
    for k in range(1, n_experts):
        for i in range(n):
            log_total[i] = max(log_total[i], values[k, i])
    for k in range(n_experts):
        for i in range(n):
            values[k, i] = exp(values[k, i] - log_total[i])
            total[i] += values[k, i]
    for i in range(n):
        log_total[i] += log(total[i])
        total[i] = 1 / total[i]
    for k in range(n_experts):
        for i in range(n):
            values[k, i] *= total[i]
