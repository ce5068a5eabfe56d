"""Each expert's share of the population, with its uncertainty."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # its submodules load on first use

from spmoe.inference.covariance.linearization import VarianceOfTotal
from spmoe.inference.estimates import ParameterEstimates, Sampling
from spmoe.model.arrays import Array, normalize_logs
from spmoe.model.blocks import GATE
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# Under a separated gate, the share of units that must be told apart by their responses alone.
_TOLD_APART = 0.9


class Shares(NamedTuple):
    values: Array  # (K,)
    variances: Array  # (K,)
    df: Array | float  # of t

    def table(self, level: float) -> pd.DataFrame:
        """A row per expert. An interval is symmetric in the log-odds, and so within 0 and 1."""
        errors = np.sqrt(np.where(self.variances > 0, self.variances, np.nan))
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = scipy.special.stdtrit(self.df, (1 + level) / 2) * errors
            reach /= self.values * (1 - self.values)
            log_odds = scipy.special.logit(self.values)
            lower, upper = scipy.special.expit([log_odds - reach, log_odds + reach])
        experts = np.arange(1, len(self.values) + 1)
        columns = {"estimate": self.values, "std_error": errors, "lower": lower, "upper": upper}
        return pd.DataFrame({"expert": experts, **columns})


def estimate_shares(
    fitted: Fitted,
    rows: Observations,
    estimates: ParameterEstimates,
    sampling: Sampling,
    variance_of_total: VarianceOfTotal,
) -> Shares:
    """The mean posterior probabilities of the units, which at the maximum are the gate's means.

    The variance is unknown for a single expert, and if the data leave part of the gate free.
    """
    variances = np.full(fitted.n_experts, np.nan)
    of_gate = estimates.layout.of(GATE)
    if fitted.n_experts > 1 and not estimates.free[of_gate].any():
        if sampling.refits:
            draws = [refit.proportions for refit in sampling.refits]
            variances = np.var(draws, axis=0, ddof=1) * sampling.inflation
        elif sampling.covariance is not None and not (
            estimates.held[of_gate].all() and _overlap(fitted, rows)
        ):
            variances = _linearized_variances(fitted, rows, estimates, variance_of_total)
    return Shares(fitted.proportions, variances, estimates.overall_df)


def _overlap(fitted: Fitted, rows: Observations) -> bool:
    """Whether it takes the gate to tell the experts apart, so that its uncertainty matters."""
    log_joint = np.log(fitted.proportions) + fitted.unit_log_likelihoods(rows)  # (G, K)
    without_gate = np.exp(normalize_logs(log_joint)[0])
    agreement = (without_gate * rows.units.first(fitted.posterior(rows))).sum(axis=1)
    return bool(np.average(agreement, weights=rows.units.first(rows.weights)) < _TOLD_APART)


def _linearized_variances(
    fitted: Fitted,
    rows: Observations,
    estimates: ParameterEstimates,
    variance_of_total: VarianceOfTotal,
) -> Array:
    """Of p_k = sum_i w_i g_k(x_i) / W, for the gate g with coefficients a, and W = sum_i w_i:

        Var p_k = d_k' Cov(a) d_k + Var(sum_i w_i (g_k(x_i) - p_k)) / W^2,

    where d_k is the gradient of p_k by a. The second term is that of sampling the covariates. The
    two are uncorrelated, since a score has mean zero given the covariates. A separated gate has
    no covariance, so the sum is never taken to be below the variance of the mean posterior.
    """
    X, weights = rows.units.first(rows.X), rows.units.first(rows.weights)
    gate, fractions = fitted.gate(X), weights / weights.sum()  # (G, K), (G,)
    design = np.column_stack([np.ones(len(X)), X[:, fitted.columns.gate]])  # (G, g)
    layout, identity = estimates.layout, np.eye(fitted.n_experts)
    gradient = np.hstack(  # (K, (K - 1) g), as dg_k / da_j = g_k (1[k = j] - g_j) x
        [
            (fractions[:, None] * gate * (identity[j] - gate[:, [j]])).T @ design
            for j in range(fitted.n_experts)
            if j != layout.reference
        ]
    )
    covariance = estimates.covariance[np.ix_(layout.of(GATE), layout.of(GATE))]

    def variance_of_mean(values: Array) -> Array:
        return np.diag(variance_of_total(weights, (values - fractions @ values) / weights.sum()))

    variances = np.diag(gradient @ covariance @ gradient.T) + variance_of_mean(gate)
    if not fitted.gate_separated:
        return variances
    return np.maximum(variances, variance_of_mean(rows.units.first(fitted.posterior(rows))))
