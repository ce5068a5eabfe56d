"""Tails of Normal mixtures and of t, for censored rows: accurate far out, and vectorized.

Each tail beyond z >= 0 is the density times Mills' ratio. Suitably scaled, that ratio is smooth in
(z - c) / (z + c) all the way to infinity, so one polynomial gives it to about twelve digits.
"""

import math

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels.jit import kernel, scalar_kernel
from spmoe.model.kernels.linear_algebra import dot, support_size, zeros
from spmoe.model.kernels.response import stretch
from spmoe.model.kernels.state import LOG_TAIL, TAIL_PRECISION, TAIL_SCORE, Errors
from spmoe.model.kernels.vector_math import HALF_LOG_2PI, cubic, exp, log, log_t_constant

_NORMAL_CENTRE, _NORMAL_TERMS = 4.0, 20
_T_CENTRE, _T_TERMS = 2.0, 32
_FRACTION_DEPTH = 60


def _interpolation(count: int) -> tuple[Array, Array, Array]:
    """Return Chebyshev's nodes, and matrices from values there to his series, and on to powers."""
    angles = math.pi * (np.arange(count) + 0.5) / count
    to_series = 2 / count * np.cos(np.outer(np.arange(count), angles))
    to_series[0] /= 2
    powers = np.eye(count)
    for k in range(2, count):
        powers[k] = 2 * np.roll(powers[k - 1], 1) - powers[k - 2]
    return np.cos(angles), to_series, powers.T.copy()


def _normal_polynomial() -> tuple[float, ...]:
    def mills_ratio(z: float) -> float:
        if z < 5:
            return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2 + HALF_LOG_2PI)
        fraction = z  # Laplace's
        for k in range(_FRACTION_DEPTH, 0, -1):
            fraction = z + k / fraction
        return 1 / fraction

    nodes, to_series, to_powers = _interpolation(_NORMAL_TERMS)
    places = _NORMAL_CENTRE * (1 + nodes) / (1 - nodes)
    values = [mills_ratio(z) * (z + _NORMAL_CENTRE) for z in places]
    return tuple((to_powers @ (to_series @ values)).tolist())


_NORMAL_POLYNOMIAL = _normal_polynomial()
_T_NODES, _T_TO_SERIES, _T_TO_POWERS = _interpolation(_T_TERMS)


@scalar_kernel
def _normal_mills_ratio(z: float) -> float:
    inverse = 1 / (z + _NORMAL_CENTRE)
    c, x = _NORMAL_POLYNOMIAL, (z - _NORMAL_CENTRE) * inverse
    x2 = x * x
    x4 = x2 * x2
    value = cubic(x, x2, c[16], c[17], c[18], c[19])
    value = cubic(x, x2, c[12], c[13], c[14], c[15]) + x4 * value
    value = cubic(x, x2, c[8], c[9], c[10], c[11]) + x4 * value
    value = cubic(x, x2, c[4], c[5], c[6], c[7]) + x4 * value
    return (cubic(x, x2, c[0], c[1], c[2], c[3]) + x4 * value) * inverse


@kernel
def normal_mixture_tails(limit: Array, side: Array, errors: Errors, out: Array) -> None:
    """Fill `out` (3, n). With z_s = side * limit / sigma_s, and Q the Normal's upper tail,

        tail      = sum_s omega_s Q(z_s)
        score     = side * sum_s omega_s phi(z_s) / sigma_s / tail
        precision = sum_s omega_s Q(z_s) / sigma_s^2 / tail.

    Small tails are summed relative to the widest scale's density, the last to underflow.
    """
    tail, score, precision = out[LOG_TAIL], out[TAIL_SCORE], out[TAIL_PRECISION]
    size = support_size(errors.scales)
    widest = 0.5 / errors.scales[size - 1] ** 2
    for i in range(len(limit)):
        tail[i] = score[i] = precision[i] = 0.0
    for s in range(size):
        inverse, weight = 1 / errors.scales[s], errors.shapes[s]
        half_precision = 0.5 / errors.scales[s] ** 2
        excess = max(half_precision - widest, 0.0)
        for i in range(len(limit)):
            z = side[i] * limit[i] * inverse
            density = exp(
                -(excess if z > 0 else half_precision) * limit[i] * limit[i] - HALF_LOG_2PI
            )
            beyond = density * _normal_mills_ratio(abs(z))
            share = weight * (beyond if z > 0 else 1 - beyond)
            tail[i] += share
            score[i] += weight * inverse * density
            precision[i] += inverse * inverse * share
    for i in range(len(limit)):
        inverse = 1 / tail[i]
        score[i] *= side[i] * inverse
        precision[i] *= inverse
        tail[i] = log(tail[i]) - (widest * limit[i] * limit[i] if side[i] * limit[i] > 0 else 0.0)


@kernel
def normal_scale_tails(
    limit: Array,
    side: Array,
    weight: Array,
    log_factor: Array,
    scale: float,
    skewness: float,
    ratio: Array,
) -> float:
    """As `response.tail_ratios`. The tail is Q(z), for z = side * limit / scale, stretched."""
    inverse, slope = 1 / scale, 0.0
    for i in range(len(ratio)):
        z = side[i] * limit[i] * inverse
        density = exp(log_factor[i] - 0.5 * z * z - HALF_LOG_2PI) * stretch(z, side[i] * skewness)
        beyond, whole = density * _normal_mills_ratio(abs(z)), exp(log_factor[i])
        ratio[i] = beyond if z > 0 else whole - beyond
        slope += weight[i] * density * z
    return slope


@kernel
def _beta_fraction(a: float, b: float, x: Array, out: Array) -> None:
    """Give the denominator of the incomplete beta function's continued fraction (DLMF 8.17.22)."""
    for j in range(len(x)):
        out[j] = 1.0
    for m in range(_FRACTION_DEPTH, -1, -1):
        odd = -(a + m) * (a + b + m) / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) / ((a + 2 * m + 1) * (a + 2 * m + 2))
        for j in range(len(x)):
            out[j] = 1 + odd * x[j] * out[j] / (out[j] + even * x[j])


@kernel
def _t_polynomial(df: float, centre: float) -> Array:
    """Interpolate Mills' ratio times (z + centre) / (df + z^2)."""
    z, x, values, half = zeros(_T_TERMS), zeros(_T_TERMS), zeros(_T_TERMS), _T_TERMS // 2
    for j in range(_T_TERMS):
        z[j] = centre * (1 + _T_NODES[j]) / (1 - _T_NODES[j])
        x[j] = (df if j < half else z[j] * z[j]) / (df + z[j] * z[j])
    _beta_fraction(df / 2, 0.5, x[:half], values[:half])
    _beta_fraction(0.5, df / 2, x[half:], values[half:])  # near zero, the complement converges
    log_constant = log_t_constant(1.0, df)
    for j in range(_T_TERMS):
        if j < half:
            ratio = z[j] / (df * values[j])
        else:
            ratio = 0.5 * exp(-log_constant - (df + 1) / 2 * math.log1p(-x[j])) - z[j] / values[j]
        values[j] = ratio * (z[j] + centre) / (df + z[j] * z[j])
    for j in range(_T_TERMS):
        x[j] = dot(_T_TO_SERIES[j], values)
    for j in range(_T_TERMS):
        values[j] = dot(_T_TO_POWERS[j], x)
    return values


@kernel
def t_tails(limit: Array, side: Array, errors: Errors, out: Array) -> None:
    """Fill `out` (3, n). With z = side * limit / sigma, and h(z) the standard t's hazard,

    score = side * h(z) / sigma,   precision = (1 - z h(z) / df) / sigma^2.
    """
    log_tail, score, precision = out[LOG_TAIL], out[TAIL_SCORE], out[TAIL_PRECISION]
    inverse, df = 1 / errors.scales[0], errors.shapes[0]
    centre, log_constant = min(math.sqrt(df), _T_CENTRE), log_t_constant(1.0, df)
    coef, place, mills = _t_polynomial(df, centre), score, precision
    for i in range(len(limit)):
        size = abs(limit[i]) * inverse
        place[i], mills[i] = (size - centre) / (size + centre), 0.0
    for j in range(_T_TERMS - 4, -1, -4):
        a, b, c, d = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
        for i in range(len(limit)):
            square = place[i] * place[i]
            mills[i] = cubic(place[i], square, a, b, c, d) + square * square * mills[i]
    for i in range(len(limit)):
        size = abs(limit[i]) * inverse
        mills[i] *= (df + size * size) / (size + centre)
        log_tail[i] = log_constant - (df + 1) / 2 * log(1 + size * size * (1 / df))
    for i in range(len(limit)):
        z, density = side[i] * limit[i] * inverse, exp(log_tail[i])
        tail = mills[i] if z > 0 else 1 - density * mills[i]  # over the density, if it is small
        hazard = (1.0 if z > 0 else density) / tail
        log_tail[i] = log(tail) + (log_tail[i] if z > 0 else 0.0)
        score[i] = side[i] * hazard * inverse
        # Far out the exact value is lost to rounding, and any larger one also gives an ascent.
        expected = 1 - z * hazard * (1 / df) if z < 1e3 else (df + 1) / (z * z)
        precision[i] = expected * inverse * inverse


@kernel
def two_piece_tails(limit: Array, side: Array, errors: Errors, out: Array) -> None:
    """Turn the symmetric tails T in `out` (3, n) into those of the two-piece form.

    With c the stretch at the limit, the tail is c T, or c T + 1 - c if it holds the mode. Its
    derivatives by the line and by the family's parameters are c times those of T.
    """
    log_tail, score, skewness = out[LOG_TAIL], out[TAIL_SCORE], errors.skewness[0]
    for i in range(len(limit)):
        c = stretch(side[i] * limit[i], side[i] * skewness)
        holds_mode, stretched = side[i] * limit[i] <= 0, c * exp(log_tail[i])
        log_tail[i] = log(stretched + (1 - c)) if holds_mode else log_tail[i] + log(c)
        score[i] *= stretched / (stretched + (1 - c)) if holds_mode else 1.0
