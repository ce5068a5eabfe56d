"""Student's t errors. An expert's one shape is its degrees of freedom."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from spmoe.model.families.base import Family
from spmoe.model.kernels.jit import kernel
from spmoe.model.kernels.state import Array, Rows, Settings
from spmoe.model.kernels.vector_math import log

MAX_DF = 200.0
_MAX_HALVINGS = 20
_MAX_LOG_SCALE_STEP = 2.0


@kernel
def _log_height(scale: float, df: float) -> float:
    return (
        math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.sqrt(df * math.pi) * scale)
    )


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
def log_density(residual: Array, scales: Array, shapes: Array, out: Array) -> None:
    scale, df = scales[0], shapes[0]
    height, precision, power = _log_height(scale, df), 1 / (df * scale**2), (df + 1) / 2
    for i in range(len(out)):
        out[i] = height - power * log(1 + precision * residual[i] * residual[i])


@kernel
def regression_weights(
    residual: Array, scales: Array, shapes: Array, out: Array, scratch: Array
) -> None:
    knee = shapes[0] * scales[0] ** 2
    for i in range(len(out)):
        out[i] = knee / (knee + residual[i] * residual[i])


@kernel
def _weighted_fit(rows: Rows, scale: float, df: float) -> tuple[float, float, float, float]:
    """Return the posterior mass, and the means of log f, log(1 + q) and q / (1 + q)."""
    residual, weight, posterior = rows.residual, rows.weight, rows.posterior
    precision = 1 / (df * scale**2)
    mass = logs = ratios = 0.0
    for i in range(len(residual)):
        share, q = weight[i] * posterior[i], precision * residual[i] * residual[i]
        mass += share
        logs += share * log(1 + q)
        ratios += share * (q / (1 + q))
    return mass, _log_height(scale, df) - (df + 1) / 2 * logs / mass, logs / mass, ratios / mass


@kernel
def update(rows: Rows, scales: Array, shapes: Array, settings: Settings, scratch: Array) -> float:
    """Take a Fisher scoring step in u = log(scale) and v = 1 / df, halved until it gains."""
    scale, df = scales[0], shapes[0]
    mass, before, mean_log, mean_ratio = _weighted_fit(rows, scale, df)
    if not mass > 1e-200:
        return 0.0
    digamma, trigamma = _digamma_and_trigamma(df / 2)
    next_digamma, next_trigamma = _digamma_and_trigamma((df + 1) / 2)
    score_u = (df + 1) * mean_ratio - 1
    score_v = -0.5 * df**2 * (next_digamma - digamma - mean_log + score_u / df)
    uu, uv = 2 * df / (df + 3), 2 * df**2 / ((df + 1) * (df + 3))
    vv = df**4 * ((trigamma - next_trigamma) / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3)))
    step_u = (vv * score_u - uv * score_v) / (uu * vv - uv**2)
    step_v = (uu * score_v - uv * score_u) / (uu * vv - uv**2)

    low_u = max(math.log(settings.min_scale / scale), -_MAX_LOG_SCALE_STEP)
    low_v, high_v = 1 / MAX_DF - 1 / df, 1 / settings.min_df - 1 / df
    if not (low_u <= step_u <= _MAX_LOG_SCALE_STEP and low_v <= step_v <= high_v):
        # The quadratic model's maximum over the box, by coordinate ascent.
        step_u = step_v = 0.0
        for _ in range(20):
            step_u = min(max((score_u - uv * step_v) / uu, low_u), _MAX_LOG_SCALE_STEP)
            step_v = min(max((score_v - uv * step_u) / vv, low_v), high_v)

    for _ in range(_MAX_HALVINGS):
        promised = score_u * step_u + score_v * step_v
        if not promised > 1e-14:
            break
        scales[0], shapes[0] = scale * math.exp(step_u), 1 / (1 / df + step_v)
        project(scales, shapes, settings)
        if _weighted_fit(rows, scales[0], shapes[0])[1] >= before + 0.1 * promised:
            return 0.0
        step_u, step_v = step_u / 2, step_v / 2
    scales[0], shapes[0] = scale, df
    return 0.0


@kernel
def project(scales: Array, shapes: Array, settings: Settings) -> None:
    scales[0] = max(scales[0], settings.min_scale)
    shapes[0] = min(max(shapes[0], settings.min_df), MAX_DF)


@dataclass(frozen=True)
class StudentT:
    scales: Array
    shapes: Array
    n_parameters = 2

    @property
    def weights(self) -> Array:
        return np.ones(1)

    def logpdf(self, residual: Array) -> Array:
        df, width = self.shapes[0], self.scales[0] * np.sqrt(self.shapes[0])
        height = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - np.log(width * np.sqrt(np.pi))
        return height - (df + 1) * np.log(np.hypot(1, residual / width))

    def cdf(self, residual: Array) -> Array:
        return scipy.special.stdtr(self.shapes[0], residual / self.scales[0])

    def sf(self, residual: Array) -> Array:
        return self.cdf(-np.asarray(residual))

    def logsf(self, residual: Array) -> Array:
        tail = self.sf(residual)
        # Where the tail underflows it is a power law, whose integral follows from the density.
        power_law = self.logpdf(residual) + np.log(np.abs(residual) / self.shapes[0] + 1e-300)
        return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), power_law)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scales[0] * rng.standard_t(self.shapes[0], size)


STUDENT = Family(
    name="t",
    log_density=log_density,
    regression_weights=regression_weights,
    update=update,
    project=project,
    distribution=StudentT,
    initial=lambda scale: ([0.7 * scale], [4.0]),
    min_scale_fraction=0.05,
)
