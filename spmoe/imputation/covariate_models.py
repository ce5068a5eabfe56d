"""The distribution of one covariate given the others, and candidates for its missing values.

Neither model sees the response. In the shapes, n counts a column's values, S those that are
missing, C the candidates for each, and q the predictors with their intercept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from spmoe.model.arrays import Array, normalize_logs

# The precision of a Normal prior on each standardized slope. It keeps a rare category's finite.
_RIDGE = 0.2
_N_CANDIDATES = 12
# In residual standard deviations. Candidates from all over let a row change its expert, which may
# need a value on the other side of the mean. Those nearby suit an expert with small errors.
_SPREAD_ALL_OVER, _SPREAD_NEARBY = 1.7, 0.15
_HEAP = 0.1  # the share of one value beyond which a column is not Normal
_CHI_SQUARED_AT_1_PERCENT = 9.21  # on 2 degrees of freedom
_CHI_SQUARED_AT_5_PERCENT = 3.84  # on 1
_SCORING_STEPS, _MOST_LOG_SPREAD = 3, 1.5
_FAR = 1e4  # where a straight g ends
_FIRST_ROUNDS, _ROUNDS = 8, 2  # later fits start from the one before
_GRID_POINTS = 512
_TAIL_LENGTH = 6.0  # how far the latent scale goes on beyond the extreme values
_TAIL_SHARE = 0.1  # of the knots, whose slope the tail continues
_MOST_DECIMALS = 6


class Candidates(NamedTuple):
    """Each is (S, C), and the first column holds the present values.

    Choosing in proportion to exp(log_weights) leaves the covariate's model invariant. Choosing in
    proportion to that times a likelihood leaves the posterior invariant.
    """

    values: Array
    log_weights: Array


# From the predictors (S, q) and the present values (S,).
Proposal = Callable[[Array, Array, np.random.Generator], Candidates]


class CategoryModel:
    """A multinomial logit for the codes 0, 1, ..., each of which is a candidate."""

    def __init__(self, n_levels: int) -> None:
        self._n_levels = n_levels
        self._coef: Array | None = None  # (q, levels)
        self.proposals: list[Proposal] = [self._every_level]

    def fit(self, Z: Array, codes: Array, weights: Array, rng: np.random.Generator) -> None:
        weighted, shape = weights[:, None] * Z, (Z.shape[1], self._n_levels)
        counts = weighted.T @ np.eye(self._n_levels)[codes.astype(int)]
        ridge = _ridge(Z.shape[1])
        # The search is for root @ coef, in which the problem is well conditioned.
        root = np.linalg.cholesky((Z.T @ weighted) / self._n_levels + ridge).T
        inverse_root = np.linalg.inv(root)

        def loss(flat: Array) -> tuple[float, Array]:
            coef = inverse_root @ flat.reshape(shape)
            log_shares, log_totals = normalize_logs(Z @ coef)
            value = weights @ log_totals + np.sum((ridge @ coef / 2 - counts) * coef)
            gradient = weighted.T @ np.exp(log_shares) - counts + ridge @ coef
            return float(value), (inverse_root.T @ gradient).ravel()

        start = np.zeros(shape) if self._coef is None else root @ self._coef
        # In these coordinates a standard error is about one, so this gradient is small enough.
        stop = {"gtol": 0.02, "ftol": 0.0}
        found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=stop)
        self._coef = inverse_root @ found.x.reshape(shape)

    def _every_level(self, Z: Array, present: Array, rng: np.random.Generator) -> Candidates:
        assert self._coef is not None
        codes = (present.astype(int)[:, None] + np.arange(self._n_levels)) % self._n_levels
        return Candidates(codes.astype(float), np.take_along_axis(Z @ self._coef, codes, axis=1))


class NumberModel:
    """x = g(Z b + e), with e Normal and g an increasing function.

    If the first values that it is fitted to look Normal given Z, g is a straight line, and the log
    of e's spread may be linear in Z b, as weight's is given height. Otherwise g is learned from
    their quantiles, which suits skewed and bounded columns. It is then piecewise linear, and flat
    at a value that was observed more than once. That makes a count, a heap at zero or a top code a
    category of an ordinal probit.
    """

    def __init__(self, observed: Array) -> None:
        distinct, counts = np.unique(observed, return_counts=True)
        self._tied = distinct[counts > 1]
        self._has_heaps = counts.max() > _HEAP * len(observed) or counts[[0, -1]].max() > 2
        self._decimals = _decimals(distinct)
        exact = 1e-12 * np.abs(distinct).max()
        self._unit = exact if self._decimals is None else 10.0**-self._decimals
        self._limits = _limits(distinct, self._unit)
        self._is_linear = self._fans_out = False
        self._log_spread = np.zeros(2)  # its slope on Z b, and its intercept
        self._coef = np.zeros(0)
        self._knots = self._knot_values = np.zeros(0)  # g joins these points
        self.proposals: list[Proposal] = [self._all_over, self._nearby]

    def fit(self, Z: Array, x: Array, weights: Array, rng: np.random.Generator) -> None:
        weighted, total = weights[:, None] * Z, weights.sum()
        products = Z.T @ weighted + _ridge(Z.shape[1])

        def regress(values: Array) -> tuple[Array, float]:
            """The coefficients in residual standard deviations, and that unit."""
            coef = np.linalg.solve(products, weighted.T @ values)
            spread = np.sqrt(weights @ (values - Z @ coef) ** 2 / max(total - len(coef), total / 2))
            return coef / spread, spread

        centre, is_first = x.mean(), len(self._coef) == 0
        if is_first or self._is_linear:
            self._coef, spread = regress(x - centre)
        if is_first:
            residuals = (x - centre) / spread - Z @ self._coef
            self._is_linear = not self._has_heaps and _looks_normal(residuals)
            self._fans_out = self._is_linear and _spread_varies(Z @ self._coef, residuals)
        if self._fans_out:
            means = Z @ self._coef
            self._log_spread = _log_spread(means, (x - centre) / spread - means, weights)
        if self._is_linear:
            self._knots = np.array([-_FAR, _FAR])
            self._knot_values = centre + spread * self._knots
            return

        # Alternate between g, for the present b, and b, for latent values that g takes to x.
        distinct, positions = np.unique(x, return_inverse=True)
        # A resample may give a value no weight, but it must keep a place on the latent scale.
        masses = np.bincount(positions, np.maximum(weights, 0.01 * weights.mean())).astype(float)
        self._place_knots(distinct, masses, Z @ self._coef, weights)
        for _ in range(_FIRST_ROUNDS if is_first else _ROUNDS):
            self._coef, _ = regress(self._latent(x, Z @ self._coef, rng))
            self._place_knots(distinct, masses, Z @ self._coef, weights)

    def _place_knots(self, distinct: Array, masses: Array, means: Array, weights: Array) -> None:
        """Match each quantile of the values with that of the latent variable, over all rows."""
        is_tied, above = np.isin(distinct, self._tied), np.cumsum(masses)
        # A tied value has a knot at each end of its mass, and any other has one in the middle.
        ends = np.c_[np.where(is_tied, above - masses, above - masses / 2), above]
        used = np.c_[np.ones_like(is_tied), is_tied]
        knots = _latent_quantiles(ends[used] / above[-1], means, weights)
        values = np.repeat(distinct, used.sum(axis=1))

        def beyond(end: int, inner: int) -> float:
            if is_tied[end]:
                return float(values[end])
            slope = (values[end] - values[inner]) / max(abs(knots[end] - knots[inner]), 1e-3)
            return float(np.clip(values[end] + _TAIL_LENGTH * slope, *self._limits))

        count = max(1, int(_TAIL_SHARE * len(knots)))
        self._knots = np.r_[knots[0] - _TAIL_LENGTH, knots, knots[-1] + _TAIL_LENGTH]
        self._knot_values = np.r_[beyond(0, count), values, beyond(-1, -1 - count)]

    def _latent(self, x: Array, means: Array, rng: np.random.Generator) -> Array:
        """Draw from the Normal, within the stretch that g and rounding take to x."""
        low, high = (
            np.interp(x + side * self._unit / 2, self._knot_values, self._knots) for side in (-1, 1)
        )
        spreads = self._spreads(means)
        shares = rng.uniform(ndtr((low - means) / spreads), ndtr((high - means) / spreads))
        return np.clip(means + spreads * ndtri(shares.clip(1e-15, 1 - 1e-15)), low, high)

    def _spreads(self, means: Array) -> Array:
        return _exp_of_line(self._log_spread, means)

    def log_density(self, x: Array, Z: Array, rng: np.random.Generator) -> Array:
        """That of x, (S,), under candidate predictors Z, (S, C, q), the present ones first.

        It is the density of a latent value behind x, which is drawn given the present ones.
        """
        means = Z @ self._coef
        latent, spreads = self._latent(x, means[:, 0], rng), self._spreads(means)
        return -(((latent[:, None] - means) / spreads) ** 2) / 2 - np.log(spreads)

    def _all_over(self, Z: Array, present: Array, rng: np.random.Generator) -> Candidates:
        """Draw from a wider Normal than the model's, and weight by the ratio of their densities."""
        means = Z @ self._coef
        spreads = self._spreads(means)
        errors = _SPREAD_ALL_OVER * rng.standard_normal((len(present), _N_CANDIDATES))
        errors[:, 0] = (self._latent(present, means, rng) - means) / spreads
        log_weights = -(errors**2) / 2 * (1 - _SPREAD_ALL_OVER**-2)
        return self._candidates(means[:, None] + spreads[:, None] * errors, log_weights, present)

    def _nearby(self, Z: Array, present: Array, rng: np.random.Generator) -> Candidates:
        """Draw a centre near the present value, and the other candidates near that centre.

        All are then exchangeable, so each needs only its density under the model as its weight.
        """
        means = Z @ self._coef
        steps = _SPREAD_NEARBY * rng.standard_normal((len(present), _N_CANDIDATES))
        latent = self._latent(present, means, rng)[:, None] + steps - steps[:, :1]
        errors = (latent - means[:, None]) / self._spreads(means)[:, None]
        return self._candidates(latent, -(errors**2) / 2, present)

    def _candidates(self, latent: Array, log_weights: Array, present: Array) -> Candidates:
        values = np.interp(latent, self._knots, self._knot_values)
        if self._decimals is not None:
            values = values.round(self._decimals)
        outside = (values < self._limits[0]) | (values > self._limits[1])
        outside[:, 0], values[:, 0] = False, present
        log_weights[outside] = -np.inf
        return Candidates(np.where(outside, present[:, None], values), log_weights)


def _ridge(size: int) -> Array:
    return np.diag(np.r_[1e-6, np.full(size - 1, _RIDGE)])


def _looks_normal(residuals: Array) -> bool:
    """Whether Jarque and Bera's test of their skewness and kurtosis passes."""
    standard = (residuals - residuals.mean()) / residuals.std()
    skewness, kurtosis = np.mean(standard**3), np.mean(standard**4) - 3
    return bool(len(residuals) * (skewness**2 / 6 + kurtosis**2 / 24) < _CHI_SQUARED_AT_1_PERCENT)


def _spread_varies(means: Array, residuals: Array) -> bool:
    """Whether Breusch and Pagan's test finds that their squares depend on the means."""
    if np.ptp(means) < 1e-9:
        return False
    return bool(
        len(means) * np.corrcoef(means, residuals**2)[0, 1] ** 2 > _CHI_SQUARED_AT_5_PERCENT
    )


def _log_spread(means: Array, residuals: Array, weights: Array) -> Array:
    """The line in the means for log s, by Fisher's scoring: regress (r^2 / s^2 - 1) / 2 on them."""
    line = np.zeros(2)
    for _ in range(_SCORING_STEPS):
        scores = ((residuals / _exp_of_line(line, means)) ** 2 - 1) / 2
        line += np.polyfit(means, scores, 1, w=np.sqrt(weights))
    return line


def _exp_of_line(line: Array, means: Array) -> Array:
    return np.exp(np.clip(line[0] * means + line[1], -_MOST_LOG_SPREAD, _MOST_LOG_SPREAD))


def _latent_quantiles(shares: Array, means: Array, weights: Array) -> Array:
    """The quantiles of a mixture of Normals with variance one, from its distribution on a grid."""
    span = means.min() - _TAIL_LENGTH, means.max() + _TAIL_LENGTH
    masses, edges = np.histogram(means, _GRID_POINTS, span, weights=weights / weights.sum())
    lags = (edges[1] - edges[0]) * np.arange(1 - _GRID_POINTS, _GRID_POINTS)
    below = np.convolve(ndtr(lags), masses, mode="valid")
    return np.interp(shares, below, (edges[:-1] + edges[1:]) / 2)


def _decimals(values: Array) -> int | None:
    """The decimals to which the values were rounded, if they were."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.array_equal(values.round(decimals), values):
            return decimals
    return None


def _limits(distinct: Array, unit: float) -> tuple[float, float]:
    """What a column can hold: its sign, and 1 or 100 at most if it may be a share or percentage."""
    low, high = float(distinct[0]), float(distinct[-1])
    if high <= 0:
        return -np.inf, max(high, -unit)
    if low < 0:
        return -np.inf, np.inf
    ceiling = next((each for each in (1.0, 100.0) if high <= each), np.inf)
    return min(low, unit), max(high, ceiling - unit)
