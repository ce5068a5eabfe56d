"""What the kernels pass around, all in standardized units, and the notation of their docstrings.

    n      rows, indexed by i                 w_i    a row's weight
    K      experts, indexed by k              z_ik   the posterior probability of expert k
    d, g   columns of the experts' and        r_ik   the residual y_i - x_i'beta_k
           the gate's designs                 pi_ik  the gate's probability of expert k
    units  groups, or else rows               f_k    the density of expert k's errors

A design is stored transposed, with a row for each variable, so that loops over i are contiguous.
Sections and equations are those of Oh, Lachos and Seo's paper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array, Positions
from spmoe.model.blocks import SKEWNESS

MAX_SUPPORT = 32
MAX_SKEWNESS = SKEWNESS.bounds[1]
MANY_ROWS = 2000  # from here on, a family may update its errors in another way
# The rows of `Censored.values`, which a family's `tails` fills.
LOG_TAIL, TAIL_SCORE, TAIL_PRECISION = range(3)


class Data(NamedTuple):
    """A data set. The first row of each design is the intercept's ones."""

    expert_design: Array  # (d, n)
    gate_design: Array  # (g, n), orthonormal under the weights
    response: Array  # (n,)
    weight: Array  # (n,), positive


class Observed(NamedTuple):
    """`Data` as the ECM loop sees it. Censored rows come last, and the gate works on units."""

    expert_design: Array  # (d, n)
    response: Array  # (n,)
    weight: Array  # (n,)
    side: Array  # (censored rows,): 1 if the response is at least its value, and -1 if at most
    gate_design: Array  # (g, units)
    unit_weight: Array  # (units,)
    unit_of_row: Positions  # (n,), or empty if each row is its own unit
    spread_design: Array  # (q, n) with a first row of ones, or (0, 0) without a spread
    n_shared: int  # the last so many rows of `expert_design` have one coefficient for all experts


class GroupStatistics(NamedTuple):
    """All that random effects need of G groups: the triangular factor of each one's [Z X y].

    Its first q rows are `between`. The others have no part in Z, and make N rows `within` in all.
    """

    sizes: Array  # (G,): each group's number of rows
    random_design: Array  # (q, q, G): R, which is upper triangular
    random_gram: Array  # (q, q, G): R'R
    between_design: Array  # (d, q, G)
    between_response: Array  # (q, G)
    within_design: Array  # (d, N)
    within_response: Array  # (N,)
    group_of_within: Positions  # (N,)


class Routines(NamedTuple):
    """The addresses of the plug-ins, or zero for those that a fit does not need."""

    log_density: int
    precision: int
    update: int
    project: int
    nonparametric: bool
    tails: int = 0
    scale_tails: int = 0
    group_gain: int = 0
    firth: int = 0
    team: int = 0
    update_line: int = 0
    two_piece_tails: int = 0
    skewed: bool = False
    quasi_newton: int = 0
    smooth: bool = True  # whether the log density is, at its mode


class Parameters(NamedTuple):
    """The values of `blocks.BLOCKS`. A family pads its `scales` and `shapes` with zeros."""

    gate: Array  # (K, g); the last row is zero
    coef: Array  # (K, d), of the line through the errors' mode
    scales: Array  # (K, MAX_SUPPORT)
    shapes: Array  # (K, MAX_SUPPORT)
    min_scales: Array  # (K,); fixed during a run
    skewness: Array  # (K,): gamma, which stays zero in a symmetric family
    spread: Array  # (K, q); the first column stays zero
    floors: Array  # (K,), as in `search/floors.py`; fixed during a run
    random: Array  # (K, q^2): the rows of Lambda in turn, for q random effects, if there are any


class Errors(NamedTuple):
    """One expert's row of `Parameters`, with its bounds."""

    scales: Array  # (MAX_SUPPORT,)
    shapes: Array  # (MAX_SUPPORT,)
    min_scale: float
    min_df: float
    skewness: Array  # (1,), a view like the others. A family's own kernels ignore it.
    max_skewness: float


class Settings(NamedTuple):
    """The model's constraints and the stopping rule."""

    tol: float  # per unit of weight
    max_iter: int
    min_df: float = 1.0
    gate_bound: float = 100.0


class KnownOptima(NamedTuple):
    """Optima near which a run may stop, since the search has them. See `known_optima.py`."""

    objectives: Array  # (m,)
    lowest_objectives: Array  # (m,): a run below this is not near
    radii: Array  # (m,)
    log_likelihoods: Array  # (m, units)


NO_OPTIMA = KnownOptima(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 0)))


class Censored(NamedTuple):
    """What `response.py` needs for the censored rows."""

    side: Array  # (censored rows,), as in `Observed`
    values: Array  # (3, censored rows); any kernel may overwrite it
    tails: int  # this and the next two are addresses, as in `Routines`
    scale_tails: int
    two_piece_tails: int


class Work(NamedTuple):
    """Values per row or unit at the current parameters."""

    gate: Array  # (K, units), while the gate is updated; it borrows `log_error_density`
    log_gate: Array  # (K, units)
    residual: Array  # (K, n), divided by the spread
    inverse_spread: Array  # (K, n), or (K, 0) without a spread; see `spread.py`
    log_jacobian: Array  # (K, units), likewise
    log_error_density: Array  # (K, n)
    unit_posterior: Array  # (K, units)
    posterior: Array  # (K, n)
    log_likelihood: Array  # (units,)
    log_factor: Array  # (n,), of the expert in hand; see `Rows`
    row_weight: Array  # (n,), of the regression in hand; it shares memory with `log_factor`
    scratch: Array  # (n,); any kernel may overwrite it
    censored: Censored


def allocate_work(data: Observed, routines: Routines, n_experts: int) -> Work:
    """Python makes and owns these arrays, so they outlive any view that a kernel takes."""
    n, n_units, grouped = len(data.weight), len(data.unit_weight), len(data.unit_of_row) > 0
    of_rows, of_units = (n_experts, n), (n_experts, n_units)
    log_error_density, posterior, per_row = np.zeros(of_rows), np.zeros(of_rows), np.zeros(n)
    has_spread = len(data.spread_design) > 0
    tails = routines.tails, routines.scale_tails, routines.two_piece_tails
    return Work(
        gate=np.zeros(of_units) if grouped else log_error_density,
        log_gate=np.zeros(of_units),
        residual=np.zeros(of_rows),
        inverse_spread=np.zeros((n_experts, n * has_spread)),
        log_jacobian=np.zeros((n_experts, n_units * has_spread)),
        log_error_density=log_error_density,
        unit_posterior=np.zeros(of_units) if grouped else posterior,
        posterior=posterior,
        log_likelihood=np.zeros(n_units),
        log_factor=per_row,
        row_weight=per_row,
        scratch=np.zeros(n),
        censored=Censored(data.side, np.zeros((3, len(data.side))), *tails),
    )


class Rows(NamedTuple):
    """What one expert's error distribution is fitted to."""

    residual: Array  # (n,): u, as in `response.py`; for a censored row, that of its limit
    skewness: float  # by which the residuals were unstretched
    weight: Array  # (n,)
    posterior: Array  # (n,)
    log_factor: Array  # (n,), for NPMLE: log c_i, where c_i = z_ik / f_k(r_ik)
    censored: Censored
    unit_of_row: Positions
    group_gain: int
    team: int  # see `team.py`
    inverse_spread: Array  # (n,), or empty. Only a step for the line needs it.
    # (n,), if each row stands for a group of so many, with one scale: see `random_effects.py`.
    sizes: Array | None


def plain_rows(residual: Array, weight: Array) -> Rows:
    """Return exact, ungrouped rows that all belong to one expert."""
    return Rows(
        residual=residual,
        skewness=0.0,
        weight=weight,
        posterior=np.ones(len(residual)),
        log_factor=np.zeros(len(residual)),
        censored=Censored(
            side=np.zeros(0), values=np.zeros((3, 0)), tails=0, scale_tails=0, two_piece_tails=0
        ),
        unit_of_row=np.zeros(0, np.intp),
        group_gain=0,
        team=0,
        inverse_spread=np.zeros(0),
        sizes=None,
    )


def padded(rows: Sequence[Sequence[float] | Array]) -> Array:
    """Return a (K, MAX_SUPPORT) matrix with each expert's values, followed by zeros."""
    matrix = np.zeros((len(rows), MAX_SUPPORT))
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
