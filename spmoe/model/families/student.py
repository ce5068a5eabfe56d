"""Student's t errors. An expert's one shape is its degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.arrays import Array
from spmoe.model.families.base import Family, GroupKernels
from spmoe.model.families.distribution import Bounds, Derivatives, ErrorDistribution, is_near
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.linear_algebra import dot, zeros
from spmoe.model.kernels.response import count_exact, size_of, tail_sums
from spmoe.model.kernels.state import Errors, Rows
from spmoe.model.kernels.tails import t_tails
from spmoe.model.kernels.team import team_sum
from spmoe.model.kernels.vector_math import log, log_t_constant

MAX_DF = 200.0
_MAX_HALVINGS = 20
_MAX_LOG_SCALE_STEP = 2.0
_DIFFERENCE_STEP = 1e-6  # in 1 / df, by which a tail has no derivative in closed form


@kernel
def _digamma_and_trigamma(x: float) -> tuple[float, float]:
    """By recurrence and the asymptotic series, as scipy's cannot be cached in compiled code."""
    digamma = trigamma = 0.0
    while x < 15:
        digamma -= 1 / x
        trigamma += 1 / x**2
        x += 1
    r = 1 / x**2
    digamma += math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    trigamma += 1 / x + r / 2 + r / x * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))
    return digamma, trigamma


@kernel
def log_density(residual: Array, errors: Errors, out: Array) -> None:
    """log f(r) = log f(0) - (df + 1) / 2 * log(1 + q), where q = r^2 / (df sigma^2)."""
    scale, df = errors.scales[0], errors.shapes[0]
    log_constant, q_factor, power = log_t_constant(scale, df), 1 / (df * scale**2), (df + 1) / 2
    for i in range(len(out)):
        out[i] = log_constant - power * log(1 + q_factor * residual[i] * residual[i])


@kernel
def precision(residual: Array, errors: Errors, out: Array, scratch: Array) -> None:
    """The expected precision is (df + 1) / (df sigma^2 + r^2)."""
    squared_width, numerator = errors.shapes[0] * errors.scales[0] ** 2, errors.shapes[0] + 1
    for i in range(len(out)):
        out[i] = numerator / (squared_width + residual[i] * residual[i])


class _Sums(NamedTuple):
    """Sums over the exact rows, by weight and posterior."""

    mass: float
    log_likelihood: float
    logs: float  # of log(1 + q)
    ratios: float  # of q / (1 + q)


@kernel
def _exact_sums(rows: Rows, scale: float, df: float) -> _Sums:
    residual, weight, posterior = rows.residual, rows.weight, rows.posterior
    q_factor = 1 / (df * scale**2)
    mass = logs = ratios = 0.0
    for i in range(count_exact(rows)):
        share, q = weight[i] * posterior[i], q_factor * residual[i] * residual[i]
        mass += share
        logs += share * log(1 + q)
        ratios += share * (q / (1 + q))
    team = rows.team
    mass, logs, ratios = team_sum(team, mass), team_sum(team, logs), team_sum(team, ratios)
    return _Sums(mass, mass * log_t_constant(scale, df) - (df + 1) / 2 * logs, logs, ratios)


@kernel
def _scoring_step(
    score_u: float, score_v: float, uu: float, uv: float, vv: float, errors: Errors
) -> tuple[float, float]:
    """Return the step of `update`, within the bounds."""
    scale, df = errors.scales[0], errors.shapes[0]
    step_u = (vv * score_u - uv * score_v) / (uu * vv - uv**2)
    step_v = (uu * score_v - uv * score_u) / (uu * vv - uv**2)

    low_u = max(math.log(errors.min_scale / scale), -_MAX_LOG_SCALE_STEP)
    low_v, high_v = 1 / MAX_DF - 1 / df, 1 / errors.min_df - 1 / df
    if not (low_u <= step_u <= _MAX_LOG_SCALE_STEP and low_v <= step_v <= high_v):
        # The quadratic model's maximum over the box, by coordinate ascent.
        step_u = step_v = 0.0
        for _ in range(20):
            step_u = min(max((score_u - uv * step_v) / uu, low_u), _MAX_LOG_SCALE_STEP)
            step_v = min(max((score_v - uv * step_u) / vv, low_v), high_v)
    return step_u, step_v


@kernel
def update(rows: Rows, errors: Errors, scratch: Array) -> float:
    """Take a Fisher scoring step in u = log(sigma) and v = 1 / df, halved until it gains.

    The objective is sum w z log f(r). With psi the digamma function, one row's scores are

        score_u = (df + 1) q / (1 + q) - 1
        score_v = -df^2 / 2 * (psi((df + 1) / 2) - psi(df / 2) - log(1 + q) + score_u / df).

    The step is the mean score times the inverse of [[uu, uv], [uv, vv]], their covariance.
    """
    scale, df = errors.scales[0], errors.shapes[0]
    exact = _exact_sums(rows, scale, df)
    mass, before = exact.mass, exact.log_likelihood
    digamma, trigamma = _digamma_and_trigamma(df / 2)
    next_digamma, next_trigamma = _digamma_and_trigamma((df + 1) / 2)
    score_u = (df + 1) * exact.ratios - mass
    score_v = -0.5 * df**2 * (mass * (next_digamma - digamma) - exact.logs + score_u / df)
    if rows.censored.tails:
        censored = tail_sums(rows, errors)
        errors.shapes[0] = 1 / (1 / df + _DIFFERENCE_STEP)
        score_v += (
            tail_sums(rows, errors).log_likelihood - censored.log_likelihood
        ) / _DIFFERENCE_STEP
        errors.shapes[0] = df
        score_u += censored.by_log_scale
        mass, before = mass + censored.mass, before + censored.log_likelihood
    if not mass > 1e-200:
        return 0.0
    score_u, score_v = score_u / mass, score_v / mass
    uu, uv = 2 * df / (df + 3), 2 * df**2 / ((df + 1) * (df + 3))
    vv = df**4 * ((trigamma - next_trigamma) / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3)))
    step_u, step_v = _scoring_step(score_u, score_v, uu, uv, vv, errors)

    for _ in range(_MAX_HALVINGS):
        predicted_gain = score_u * step_u + score_v * step_v
        if not predicted_gain > 1e-14:
            break
        errors.scales[0], errors.shapes[0] = scale * math.exp(step_u), 1 / (1 / df + step_v)
        project(errors)
        after = _exact_sums(rows, errors.scales[0], errors.shapes[0]).log_likelihood
        if after + tail_sums(rows, errors).log_likelihood >= before + 0.1 * predicted_gain * mass:
            return 0.0
        step_u, step_v = step_u / 2, step_v / 2
    errors.scales[0], errors.shapes[0] = scale, df
    return 0.0


@kernel
def _masses_by_size(rows: Rows) -> Array:
    """Return sum w z over the groups of each size, from zero. It is -1 for a size without any."""
    largest = 0
    for i in range(len(rows.weight)):
        largest = max(largest, int(size_of(rows.sizes, i)))
    masses = zeros(largest + 1)
    for m in range(len(masses)):
        masses[m] = -1.0
    for i in range(len(rows.weight)):
        m = int(size_of(rows.sizes, i))
        masses[m] = max(masses[m], 0.0) + rows.weight[i] * rows.posterior[i]
    return masses


@kernel
def group_density(rows: Rows, errors: Errors, out: Array, precision: Array) -> None:
    """The t density in m dimensions, which falls as (1 + q)^(-(df + m) / 2).

    Here q = m r^2 / (df sigma^2). The expected precision is (df + m) / (df sigma^2 (1 + q)).
    """
    df, squared_width = errors.shapes[0], errors.shapes[0] * errors.scales[0] ** 2
    constants, log_width = _masses_by_size(rows), 0.5 * math.log(math.pi * squared_width)
    at_size_zero = math.lgamma(df / 2)
    for size in range(len(constants)):
        if constants[size] >= 0:
            constants[size] = math.lgamma((df + size) / 2) - at_size_zero - size * log_width
    for i in range(len(out)):
        m = size_of(rows.sizes, i)
        ratio = 1 + m * rows.residual[i] ** 2 / squared_width
        out[i], precision[i] = -(df + m) / 2 * log(ratio), (df + m) / (squared_width * ratio)
    for i in range(len(out)):
        out[i] += constants[int(size_of(rows.sizes, i))]


@kernel
def group_update(rows: Rows, errors: Errors, density: Array) -> float:
    """As `update`, with m in place of one. The information is Lange, Little and Taylor's (1989)."""
    scale, df, masses = errors.scales[0], errors.shapes[0], _masses_by_size(rows)
    shares, unused = zeros(len(density)), zeros(len(density))
    mass = score_u = by_df = uu = uv = vv = 0.0
    for i in range(len(shares)):
        m, shares[i] = size_of(rows.sizes, i), rows.weight[i] * rows.posterior[i]
        q = m * rows.residual[i] ** 2 / (df * scale**2)
        mass += shares[i]
        score_u += shares[i] * ((df + m) * q / (1 + q) - m)
        by_df -= shares[i] * log(1 + q)
    if not mass > 1e-200:
        return 0.0
    digamma, trigamma = _digamma_and_trigamma(df / 2)
    for size in range(len(masses)):
        if masses[size] > 0:
            share, wider = masses[size] / mass, (df + size) * (df + size + 2)
            next_digamma, next_trigamma = _digamma_and_trigamma((df + size) / 2)
            by_df += masses[size] * (next_digamma - digamma)
            uu += share * 2 * size * df / (df + size + 2)
            uv += share * 2 * size * df**2 / wider
            of_df = (trigamma - next_trigamma) / 4 - size * (df + size + 4) / (2 * df * wider)
            vv += share * df**4 * of_df
    score_u, score_v = score_u / mass, -0.5 * df**2 * (by_df + score_u / df) / mass
    step_u, step_v = _scoring_step(score_u, score_v, uu, uv, vv, errors)

    group_density(rows, errors, density, unused)
    before = dot(shares, density)
    for _ in range(_MAX_HALVINGS):
        predicted_gain = score_u * step_u + score_v * step_v
        if not predicted_gain > 1e-13:
            break
        errors.scales[0], errors.shapes[0] = scale * math.exp(step_u), 1 / (1 / df + step_v)
        project(errors)
        group_density(rows, errors, density, unused)
        if dot(shares, density) >= before + 0.1 * predicted_gain * mass:
            return 0.0
        step_u, step_v = step_u / 2, step_v / 2
    errors.scales[0], errors.shapes[0] = scale, df
    return 0.0


@kernel
def project(errors: Errors) -> None:
    errors.scales[0] = max(errors.scales[0], errors.min_scale)
    errors.shapes[0] = min(max(errors.shapes[0], errors.min_df), MAX_DF)


class StudentT(ErrorDistribution):
    n_parameters = 2

    @property
    def named_shapes(self) -> dict[str, float]:
        return {"degrees of freedom": float(self.shapes[0])}

    @property
    def has_mean(self) -> bool:
        return bool(self.shapes[0] > 1)

    def mean_absolute(self) -> tuple[float, Array]:
        """E|error| = 2 sigma^2 f(0) df / (df - 1), for df above one."""
        scale, df, zero = self.scales[0], self.shapes[0], np.zeros(1)
        mean = 2 * scale**2 * math.exp(self.logpdf(zero)[0]) * df / (df - 1)
        log_by_df = self.derivatives(zero).gradient[0, -1] - 1 / (df - 1)
        return float(mean), mean * np.array([1.0, log_by_df])

    def logpdf(self, residual: Array) -> Array:
        df, width = self.shapes[0], self.scales[0] * np.sqrt(self.shapes[0])
        log_constant = (
            math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - np.log(width * np.sqrt(np.pi))
        )
        return log_constant - (df + 1) * np.log(np.hypot(1, residual / width))

    def cdf(self, residual: Array) -> Array:
        return scipy.special.stdtr(self.shapes[0], residual / self.scales[0])

    def logsf(self, residual: Array) -> Array:
        tail = self.cdf(-np.asarray(residual))
        # Where the tail underflows it is a power law, whose integral follows from the density.
        power_law = self.logpdf(residual) + np.log(np.abs(residual) / self.shapes[0] + 1e-300)
        return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), power_law)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scales[0] * rng.standard_t(self.shapes[0], size)

    def derivatives(self, residual: Array) -> Derivatives:
        """By the mean, log(scale) and log(df)."""
        digamma, zeta = scipy.special.digamma, scipy.special.zeta
        df, u = self.shapes[0], residual / self.scales[0]
        spread = df + u**2
        weight = (df + 1) / spread
        weight_by_df = (u**2 - 1) / spread**2

        by_df = (digamma((df + 1) / 2) - digamma(df / 2) - np.log1p(u**2 / df) + 1 - weight) / 2
        trigamma_gap = zeta(2, (df + 1) / 2) - zeta(2, df / 2)
        by_df_twice = trigamma_gap / 4 + (u**2 / (df * spread) - weight_by_df) / 2

        mean_mean = -weight * (df - u**2) / spread
        mean_scale = -2 * weight * u * df / spread
        mean_df = df * u * weight_by_df
        gradient = np.array([weight * u, weight * u**2 - 1, df * by_df])
        hessian = np.array(
            [
                [mean_mean, mean_scale, mean_df],
                [mean_scale, u * mean_scale, u * mean_df],
                [mean_df, u * mean_df, df * by_df + df**2 * by_df_twice],
            ]
        )
        return Derivatives(gradient.T, hessian.T)

    def upper_tail_derivatives(self, residual: Array) -> Derivatives:
        """Those by log(df) have no closed form, and are differences of the fourth order."""
        step, u = 0.01, residual / self.scales[0]
        tails = np.array(
            [
                StudentT(self.scales, self.shapes * math.exp(j * step)).logsf(residual)
                for j in range(-2, 3)
            ]
        )
        by_df = np.array([1, -8, 0, 8, -1]) @ tails / (12 * step)
        by_df_twice = np.array([-1, 16, -30, 16, -1]) @ tails / (12 * step**2)

        of_density = self.derivatives(residual).gradient
        hazard = self.scales[0] * np.exp(self.logpdf(residual) - tails[2])
        mean_mean = hazard * (of_density[:, 0] - hazard)
        mean_scale = u * mean_mean - hazard
        mean_df = hazard * (of_density[:, 2] - by_df)
        gradient = np.array([hazard, u * hazard, by_df])
        hessian = np.array(
            [
                [mean_mean, mean_scale, mean_df],
                [mean_scale, u * mean_scale, u * mean_df],
                [mean_df, u * mean_df, by_df_twice],
            ]
        )
        return Derivatives(gradient.T, hessian.T)

    def on_bounds(self, bounds: Bounds) -> dict[str, bool]:
        on_bound = is_near(self.shapes[0], bounds.min_df) or is_near(self.shapes[0], MAX_DF)
        return super().on_bounds(bounds) | {"degrees of freedom": on_bound}


FAMILY = Family(
    name="t",
    label="t",
    log_density=log_density,
    precision=precision,
    update=update,
    project=project,
    distribution=StudentT,
    initial=lambda scale: ([0.7 * scale], [4.0]),
    weighs_rows=True,
    update_on_many=update,
    tails=t_tails,
    of_groups=GroupKernels(group_density, group_update),
)
