"""The mean of a response that was transformed before it was fitted, in its own units.

If the model is g(Y) = m + s e, for a row's spread s, and h is the inverse of g, an expert's mean
is not h(m) but

    M(m) = integral of h(m + s e) f(e) de.

Its derivative by m, or by a parameter of f, is the same integral with the score as a further
factor. One quadrature rule gives all of them, for any family of errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmoe.data.design.response import ResponseTransform
from spmoe.model.arrays import Array
from spmoe.model.experts import Expert
from spmoe.model.families import ErrorDistribution
from spmoe.model.fitted import Fitted
from spmoe.model.random_effects import InformedExpert

# Between the rule's nodes, in log distance from the mode. It gives a lognormal's mean to eight
# digits up to a standard deviation of 7.
_SPACING = 0.1
# In units of the widest scale. Whether an integral converges shows this far into the tails.
_FAR = 1e100
_ROWS_AT_A_TIME = 2_000


@dataclass(frozen=True)
class ExpertMean:
    """One expert's M in each of its rows. Without a transform, M(m) = m."""

    expert: Expert
    transform: ResponseTransform | None = None

    @property
    def errors(self) -> ErrorDistribution:
        return self.expert.errors

    @cached_property
    def is_finite(self) -> bool:
        """Whether h(e) f(e) falls faster than 1 / |e| in both tails."""
        if self.transform is None or is_linear(self.transform):
            return True
        widest = np.max(self.expert.spread)
        for side in (-1, 1):
            points = side * self.errors.scales[-1] * np.array([np.sqrt(_FAR), _FAR])
            sizes = [_log_size_of_inverse(self.transform, widest * point) for point in points]
            near, far = sizes + self.errors.logpdf(points) + np.log(np.abs(points))
            if not (far < near or far == -np.inf):
                return False
        return True

    def values(self) -> Array:
        """M in each row, (n,). It is NaN if the mean is infinite, or overflows."""
        lines = self.expert.mean
        if self.transform is None:
            return lines
        if is_linear(self.transform):
            return self.transform.inverse(lines)
        if len(lines) == 0 or not self.is_finite:
            return np.full(len(lines), np.nan)
        if isinstance(self.expert, InformedExpert):
            means = self._informed_means(self.expert, self.transform)
        else:
            means = self._integrate(self._rule[1][:, None])[:, 0]
        return np.where(np.isfinite(means), means, np.nan)

    def derivatives(self) -> Array:
        """Of M in each row, (n, 2 + n_parameters): by the line, log(spread), and the errors.

        With the line held, the mode moves with the errors' parameters. They widen about it.
        """
        errors, spread = self.errors, np.broadcast_to(self.expert.spread, len(self.expert.mean))
        if self.transform is None or is_linear(self.transform):
            slope = 1 if self.transform is None else 1 / _outer_slope(self.transform)
            by_errors = np.outer(1 - spread, errors.mode_gradient)
            return slope * np.column_stack([np.ones(len(spread)), -spread * errors.mode, by_errors])
        nodes, weights = self._rule
        gradient = errors.derivatives(nodes).gradient  # at a fixed mode
        by_line = gradient[:, 0] / errors.scales[0]
        scores = np.column_stack([by_line, (nodes - errors.mode) * by_line - 1, gradient[:, 1:]])
        result = self._integrate(weights[:, None] * scores)
        result[:, 0] /= spread
        result[:, 2:] += np.outer(result[:, 0], errors.mode_gradient)
        return result

    def share_of_extremes(self, probability: float) -> float:
        """The part of a typical row's M from the most extreme errors, this likely on each side."""
        if self.transform is None or is_linear(self.transform):
            return 0.0
        line, spread = np.median(self.expert.mean), float(np.median(self.expert.spread))
        typical = ExpertMean(Expert(self.errors, np.array([line]), spread), self.transform)
        if np.isnan(typical.values()[0]):
            return 0.0  # there is no mean to have a share in
        nodes, weights = self._rule
        tails = np.minimum(self.errors.logcdf(nodes), self.errors.logsf(nodes))
        parts = weights * np.abs(self.transform.inverse(line + spread * nodes))
        return float(parts[tails < np.log(probability)].sum() / parts.sum())

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """Nodes e and weights f(e) de: the trapezoidal rule in log distance from the mode.

        That keeps a kink at the mode out of the way, and treats all scales alike. Well beyond the
        scales the steps grow exponentially, so that few nodes reach the end of a power's tail.
        """
        low, high = np.log(self.errors.scales[[0, -1]]) + np.array([-2, 6])
        steps = np.arange(low - 3.5, high + np.log(np.log(_FAR)), _SPACING)
        inward, outward = np.exp(low - steps), np.exp(steps - high)
        distances = np.exp(steps + outward - inward)
        nodes = self.errors.mode + np.concatenate([-distances, distances])
        weights = np.tile(distances * (1 + outward + inward), 2) * np.exp(self.errors.logpdf(nodes))
        return nodes[weights > 0], weights[weights > 0] / weights.sum()

    def _informed_means(self, expert: InformedExpert, transform: ResponseTransform) -> Array:
        """Each row has a density of its own, to which the rule's weights are changed."""
        nodes, weights = (part[:, None] for part in self._rule)
        log_lengths, rows, means = (
            np.log(weights) - self.errors.logpdf(nodes),
            np.arange(len(expert.mean)),
            [],
        )
        for part in map(expert.take, np.array_split(rows, 1 + len(rows) // _ROWS_AT_A_TIME)):
            own = np.exp(log_lengths + part.log_error_density(nodes))  # (nodes, rows)
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.where(
                    own > 0, own * transform.inverse(part.mean + part.spread * nodes), 0
                )
            means.append(terms.sum(axis=0) / own.sum(axis=0))
        return np.concatenate(means)

    def _integrate(self, weights: Array) -> Array:
        """sum_j h(m + s e_j) weights[j], for weights (nodes, q). The result is (n, q)."""
        assert self.transform is not None
        inverse, nodes, expert = self.transform.inverse, self._rule[0], self.expert
        with np.errstate(over="ignore", invalid="ignore"):
            if _curved_steps(self.transform) == ["log"] and np.ndim(expert.spread) == 0:
                # h(m + e) - c = (h(m) - c) exp(e / slope), so one integral serves every row.
                slope = _outer_slope(self.transform)
                c = inverse(np.array([-np.inf * slope]))
                factors = np.exp(expert.spread * nodes / slope) @ weights
                return c * weights.sum(axis=0) + np.outer(inverse(expert.mean) - c, factors)
            rows = np.arange(len(expert.mean))
            parts = map(expert.take, np.array_split(rows, 1 + len(rows) // _ROWS_AT_A_TIME))
            responses = (part.mean[:, None] + np.outer(part.spread, nodes) for part in parts)
            return np.vstack([inverse(each) @ weights for each in responses])


def means_of(
    fitted: Fitted, X: Array, offset: Array, transform: ResponseTransform | None = None
) -> list[ExpertMean]:
    return [ExpertMean(expert.rescaled(-offset), transform) for expert in fitted.experts(X)]


def expert_means(
    fitted: Fitted, X: Array, offset: Array, transform: ResponseTransform | None = None
) -> Array:
    """Each expert's mean response in each row, (n, K), with the `transform` undone."""
    return np.column_stack([mean.values() for mean in means_of(fitted, X, offset, transform)])


def is_linear(transform: ResponseTransform) -> bool:
    return not _curved_steps(transform)


def _curved_steps(transform: ResponseTransform) -> list[str]:
    return [step[0] for step in transform.steps if step[0] != "affine"]


def _outer_slope(transform: ResponseTransform) -> float:
    """The constant that the transform multiplies by last."""
    match transform.steps:
        case (*_, ("affine", slope, _)):
            return float(slope)
    return 1.0


def _log_size_of_inverse(transform: ResponseTransform, value: float) -> float:
    """log |h(value)|, carried as a sign and a logarithm, since h itself may overflow."""
    sign, size = np.sign(value), np.log(abs(value))
    with np.errstate(divide="ignore", over="ignore"):
        for step in reversed(transform.steps):
            match step:
                case ("affine", slope, _) if size > np.log(_FAR):
                    sign, size = sign * np.sign(slope), size - np.log(abs(slope))
                case ("affine", slope, shift):
                    value = (sign * np.exp(size) - shift) / slope
                    sign, size = np.sign(value), np.log(abs(value))
                case ("log",):
                    sign, size = 1, sign * np.exp(size)
                case ("exp",):
                    value = size if sign > 0 else -np.inf
                    sign, size = np.sign(value), np.log(abs(value))
                case ("power", power):
                    sign, size = 1, (size if sign > 0 else -np.inf) / power
    return float(size)
