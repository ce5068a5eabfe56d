"""exp and log as plain arithmetic, which vectorizes where calls to the C library do not."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import in_python, kernel, scalar_kernel

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
# A product of two results then stays clear of overflow and of slow subnormal numbers.
_EXP_LIMIT = 300.0
_LOG_2 = math.log(2)
# Adding this rounds to a whole number, which is left in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(1, 13))
_ATANH_SERIES = tuple(2 / power for power in range(3, 19, 2))


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_as_float = _reinterpretation(types.int64, types.float64)
_as_bits = _reinterpretation(types.float64, types.int64)


@scalar_kernel
def cubic(x: float, square: float, a: float, b: float, c: float, d: float) -> float:
    """Return a + b x + c x^2 + d x^3 by Estrin's scheme, whose halves run side by side."""
    return (a + b * x) + square * (c + d * x)


@in_python(lambda x: np.float64(0.0) if x < -_EXP_LIMIT else np.exp(min(x, _EXP_LIMIT)))
@scalar_kernel
def exp(x: float) -> float:
    """Return exp(x), taken as zero below -300 and as constant above 300.

    With m the whole number nearest to x / log 2, exp(x) = 2^m exp(r), where r = x - m log 2 is
    small enough for a Taylor series. Adding m to the exponent's bits multiplies by 2^m.
    """
    clipped = _EXP_LIMIT if x > _EXP_LIMIT else x
    shifted = clipped * (1 / _LOG_2) + _ROUNDER
    r = clipped - (shifted - _ROUNDER) * _LOG_2
    c, r2 = _EXP_SERIES, r * r
    r4 = r2 * r2
    high = cubic(r, r2, c[4], c[5], c[6], c[7]) + r4 * cubic(r, r2, c[8], c[9], c[10], c[11])
    series = 1 + r * (cubic(r, r2, c[0], c[1], c[2], c[3]) + r4 * high)
    value = _as_float(_as_bits(series) + (_as_bits(shifted) << 52))
    return 0.0 if x < -_EXP_LIMIT else value


@in_python(np.log)
@scalar_kernel
def log(x: float) -> float:
    """Return log(x) for a positive x that is finite and not subnormal.

    With x = 2^power * mantissa, log(x) = power log 2 + 2 atanh((mantissa - 1) / (mantissa + 1)).
    """
    bits = _as_bits(x)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _as_float(bits - (power << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    c, s = _ATANH_SERIES, ratio * ratio
    s2 = s * s
    series = cubic(s, s2, c[0], c[1], c[2], c[3]) + s2 * s2 * cubic(s, s2, c[4], c[5], c[6], c[7])
    return (_as_float(_ROUNDER_BITS + power) - _ROUNDER) * _LOG_2 + ratio * (2 + s * series)


@kernel
def log_t_constant(scale: float, df: float) -> float:
    """Return the log of the t density's normalizing constant, which is its value at zero."""
    return (
        math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.sqrt(df * math.pi) * scale)
    )


@kernel
def softmax(values: Array, log_total: Array, total: Array) -> None:
    """Turn each column of log weights into probabilities, and give the log of its sum.

    values: (K, n), changed in place. log_total: (n,), filled. total: (n,), scratch.
    """
    n_experts, n = values.shape
    if n_experts == 2:  # the usual case, for one exp in place of two
        first, second = values[0], values[1]
        for i in range(n):
            total[i] = exp(-abs(first[i] - second[i]))
        for i in range(n):
            ahead, odds = first[i] > second[i], total[i]
            log_total[i] = (first[i] if ahead else second[i]) + log(1 + odds)
            larger = 1 / (1 + odds)
            first[i] = larger if ahead else odds * larger
            second[i] = odds * larger if ahead else larger
        return
    for i in range(n):
        log_total[i] = values[0, i]
        total[i] = 0.0
    for k in range(1, n_experts):
        for i in range(n):
            log_total[i] = values[k, i] if values[k, i] > log_total[i] else log_total[i]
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
