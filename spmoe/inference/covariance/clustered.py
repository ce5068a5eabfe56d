"""Rows that are correlated within groups: their sandwich, its limits, and a test for them."""

from collections.abc import Iterator

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE
from spmoe.model.cautions import OF_A_WRONG_MODEL, Caution
from spmoe.model.experts import Expert
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

# With fewer effective groups than this, the spread between groups says little of a variance.
_FEW_GROUPS = 5.5
# A correlation is reported if it is at least this large, and this many standard errors above zero.
_LEAST_CORRELATION, _LEAST_Z = 0.05, 3.5
_REMEDY = "Add random effects: set random_features to [] for intercepts, or list the slopes too."
_LEAST_LOG_TAIL = -15.0  # so that no one outlier decides the correlation

FEW_GROUPS = Caution(
    "few_groups",
    "Five groups or fewer, in effect, decide some coefficients. Their standard errors cannot "
    "allow fully for correlation within groups, and may be too small.",
)


def variance_between_groups(weights: Array, scores: Array) -> Array:
    """The variance of the weighted total of G groups' scores: G / (G - 1) sum_g w_g s_g s_g'."""
    count = weights.sum()
    return count / max(count - 1, 1) * scores.T @ (weights[:, None] * scores)


def rests_on_few_groups(
    fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> NDArray[np.bool_]:
    """Tell which of all D parameters are coefficients that a few groups decide.

    The fit follows such groups closely, so their scores are near zero whatever their errors. If
    h_g is group g's share of a coefficient's least-squares variance, the effective number of
    groups is 1 / sum_g h_g^2.
    """
    design, weights = coordinates.expert_design, rows.units.first(rows.weights)
    few = np.isin(np.arange(fitted.n_parameters), coordinates.layout.of(LINE))
    for k, posterior in enumerate(fitted.posterior(rows).T):
        own = coordinates.layout.of(LINE, k)
        gram = design.T @ ((rows.weights * posterior)[:, None] * design)
        influence = design @ np.linalg.pinv(gram, hermitian=True) @ coordinates.expert_map.T
        variances = rows.units.sum(posterior[:, None] * influence**2)  # (G, P)
        shares = variances / np.maximum(weights @ variances, np.finfo(float).tiny)
        few[own] &= (weights @ shares**2 > 1 / _FEW_GROUPS) & coordinates.determined[own]
    return few


def correlation_cautions(fitted: Fitted, rows: Observations) -> Iterator[Caution]:
    """Yield a caution if the rows of a group are correlated, and the model ignores that."""
    if rows.groups is None or fitted.has_random_effects:
        return
    correlation, z = within_group_correlation(fitted, rows)
    if correlation < _LEAST_CORRELATION or z < _LEAST_Z:
        return
    finding = (
        f"The residuals of rows in the same group are correlated ({correlation:.2f}), but the "
        "model takes them as independent given the expert. "
    )
    if fitted.n_experts == 1:
        finding += "So each group has a level of its own, and the criteria are not reliable."
    else:
        finding += (
            "So the experts may be bands of one population's levels rather than subpopulations, "
            "and the criteria favour too many."
        )
    yield Caution("correlated_groups", finding, _REMEDY, explains=OF_A_WRONG_MODEL)


def within_group_correlation(fitted: Fitted, rows: Observations) -> tuple[float, float]:
    """Return the correlation of Normal scores within groups, and its z statistic against zero.

    Let u_ik be row i's Normal score under expert k, v_ik the share of its variance that censoring
    leaves, and z_gk group g's posterior. Summing over the pairs i != j of each group,

        T = sum_g w_g sum_k z_gk sum_ij u_ik u_jk,    N = the same sum of v_ik v_jk.

    If the model holds, T has mean zero and variance at most 2 N, whatever the censoring. A
    correlation rho gives T a mean of rho N: exactly without censoring, and else to first order.
    """
    units = rows.units
    masses = units.first(rows.weights[:, None] * fitted.posterior(rows))  # (G, K)
    scores, retained = np.empty((2, len(rows), fitted.n_experts))
    for k, expert in enumerate(fitted.experts(rows.X)):
        scores[:, k], retained[:, k] = _normal_scores(expert, rows)

    def over_pairs(values: Array) -> float:
        return float(np.sum(masses * (units.sum(values) ** 2 - units.sum(values**2))))

    products, n_pairs = over_pairs(scores), over_pairs(retained)
    if n_pairs < 1:
        return 0.0, 0.0
    # The scores' variance is one only if the family fits.
    variance = np.sum(masses * units.sum(scores**2)) / np.sum(masses * units.sum(retained))
    correlation = products / n_pairs / max(variance, np.finfo(float).tiny)
    return float(np.clip(correlation, -1, 1)), float(correlation * np.sqrt(n_pairs / 2))


def _normal_scores(expert: Expert, rows: Observations) -> tuple[Array, Array]:
    """The mean of u = Phi^-1(F(error)) given what was seen of each row, and 1 - its variance."""
    lower, upper = (expert.log_tail(rows.y, side) for side in (-1, 1))
    nearer_tail = np.maximum(np.minimum(lower, upper), _LEAST_LOG_TAIL)
    scores = np.sign(upper - lower) * scipy.special.ndtri_exp(nearer_tail)
    retained = np.ones(len(scores))
    if (censoring := rows.censoring) is not None:
        # A standard Normal that exceeds c has the mean m, its hazard at c, and variance
        # 1 - m (m - c).
        censored = censoring != 0
        limit = censoring[censored] * scores[censored]
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(limit / np.sqrt(2))
        scores[censored] = censoring[censored] * hazard
        retained[censored] = hazard * (hazard - limit)
    return scores, retained
