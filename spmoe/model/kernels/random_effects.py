"""The ECM iteration for experts with random effects, on each group's sufficient statistics.

Given its scale u, a group's m responses are N(X beta, u^2 (I + Z Lambda Lambda' Z')), for q random
effects with the relative factor Lambda. A rotation of its rows leaves Z with q rows R, and so
splits the residuals into e, (q,), and a rest that no random effect reaches. With

    I + R Lambda Lambda' R' = L L',

the group's log-likelihood is -log|L| plus a function of m and of its squared distance

    delta = |L^-1 e|^2 + |rest|^2.

That function is the family's, and mixes over u. A group is thus one row of `ecm.py`, with the
residual sqrt(delta / m), the size m and the Jacobian 1 / |L|, so the E-step and the gate are those
of `ecm.py`. The G groups are the last axis of every array, which lets loops over them vectorize.
"""

import math
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Array
from spmoe.model.kernels import examples, plug_ins, units
from spmoe.model.kernels.climbing import climb_by_squarem, own_rows
from spmoe.model.kernels.ecm import e_step, errors_of
from spmoe.model.kernels.gate import (
    evaluate_gate,
    is_separated,
    penalty_of,
    shrink_to_bound,
    update_gate,
)
from spmoe.model.kernels.group_algebra import (
    add_products,
    decorrelate,
    factorize,
    fill,
    fill_loadings,
    multiply,
)
from spmoe.model.kernels.jit import borrowed, entry_point, inlined, kernel
from spmoe.model.kernels.linear_algebra import (
    add_cross_products,
    add_multiple,
    assign,
    cholesky,
    dot,
    solve,
    total,
    zero_matrix,
    zeros,
)
from spmoe.model.kernels.state import (
    NO_OPTIMA,
    GroupStatistics,
    KnownOptima,
    Observed,
    Parameters,
    Routines,
    Rows,
    Settings,
    Work,
)


class GroupWork(NamedTuple):
    """Any kernel may overwrite those from `between` on."""

    factors: Array  # (K, q, q, G): L, with its diagonal inverted
    precision: Array  # (K, G): tau = E(1 / u^2), given the group
    between: Array  # (q, G)
    within: Array  # (N,)
    weights: Array  # (q G + N,)
    design: Array  # (d, q, G)
    loadings: Array  # (q, q, G): column b of R Lambda, by [b, a]
    effects: Array  # (q, G)
    moments: Array  # (q, q, G)


class _Groups(NamedTuple):
    units: Observed
    statistics: GroupStatistics
    work: GroupWork


def allocate_group_work(statistics: GroupStatistics, n_experts: int) -> GroupWork:
    (q, n_groups), n_within = statistics.between_response.shape, len(statistics.within_response)
    return GroupWork(
        factors=np.zeros((n_experts, q, q, n_groups)),
        precision=np.zeros((n_experts, n_groups)),
        between=np.zeros((q, n_groups)),
        within=np.zeros(n_within),
        weights=np.zeros(q * n_groups + n_within),
        design=np.zeros_like(statistics.between_design),
        loadings=np.zeros((q, q, n_groups)),
        effects=np.zeros((q, n_groups)),
        moments=np.zeros((q, q, n_groups)),
    )


@entry_point(
    examples.OBSERVED,
    examples.GROUP_STATISTICS,
    examples.ROUTINES,
    examples.SETTINGS,
    examples.PARAMETERS,
    NO_OPTIMA,
    examples.WORK,
    allocate_group_work(examples.GROUP_STATISTICS, 0),
    examples.VECTOR,
)
def run_group_ecm(
    data: Observed,
    statistics: GroupStatistics,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    known: KnownOptima,
    work: Work,
    group_work: GroupWork,
    history: Array,
) -> tuple[int, bool, bool, int]:
    """As `climbing.run_ecm`. `data` has a row for each group."""
    data, statistics, parameters, known, work, group_work, history = borrowed(
        (data, statistics, parameters, known, work, group_work, history)
    )
    groups = _Groups(own_rows(data, 0), statistics, group_work)
    history[0] = _evaluate(groups, routines, settings, parameters, work)
    n_rows = dot(data.weight, statistics.sizes)
    iterations, converged, reached = climb_by_squarem(
        _iterate, _evaluate, groups, routines, settings, parameters, known, work, history, n_rows
    )
    separated = reached < 0 and is_separated(
        groups.units, routines.team, parameters.gate, work, settings.gate_bound
    )
    return iterations, converged, separated, reached


@kernel
def _iterate(
    groups: _Groups, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> tuple[float, float]:
    """Update the errors, the gate, the lines and each Lambda. Return as `ecm.ecm_iteration`."""
    derivative = 0.0
    for k in range(len(parameters.coef)):
        rows, errors = _rows_of(k, groups, routines, work), errors_of(k, parameters, settings)
        if routines.nonparametric:
            units.fill_log_factor(groups.units.unit_of_row, work, k)
        found = plug_ins.group_update(routines.update, rows, errors, work.scratch)
        derivative = max(derivative, found)
        density, precision = work.log_error_density[k], groups.work.precision[k]
        plug_ins.group_density(routines.log_density, rows, errors, density, precision)
        if routines.nonparametric:  # its step raises the likelihood itself
            e_step(groups.units, routines, work)
    penalty = update_gate(groups.units, routines, parameters.gate, work, settings.gate_bound)
    _update_lines(groups, parameters, work)
    for k in range(len(parameters.coef)):
        _update_relative_factor(k, groups, parameters, work)
        _evaluate_expert(k, groups, routines, settings, parameters, work)
    return e_step(groups.units, routines, work) + penalty, derivative


@kernel
def _evaluate(
    groups: _Groups, routines: Routines, settings: Settings, parameters: Parameters, work: Work
) -> float:
    """As `ecm.evaluate`."""
    size, n_free = len(groups.units.gate_design), len(parameters.gate) - 1
    if n_free > 0:
        shrink_to_bound(parameters.gate.ravel()[: n_free * size], size, settings.gate_bound)
    evaluate_gate(groups.units.gate_design, parameters.gate, work)
    penalty = penalty_of(groups.units, routines, work, work.scratch[:0])
    for k in range(n_free + 1):
        plug_ins.project(routines.project, errors_of(k, parameters, settings))
        _evaluate_expert(k, groups, routines, settings, parameters, work)
    return e_step(groups.units, routines, work) + penalty


@kernel
def _evaluate_expert(
    k: int,
    groups: _Groups,
    routines: Routines,
    settings: Settings,
    parameters: Parameters,
    work: Work,
) -> None:
    """Fill in L, and each group's Jacobian, residual and log density."""
    statistics, own, distance = groups.statistics, groups.work, work.residual[k]
    fill_loadings(statistics.random_design, parameters.random[k], own.loadings)
    factorize(own.loadings, own.factors[k], work.log_jacobian[k])
    _fill_residuals(statistics, parameters.coef[k], own)
    decorrelate(own.factors[k], own.between)
    fill(distance, 0.0)
    for a in range(len(own.between)):
        add_products(distance, 1.0, own.between[a], own.between[a])
    for i in range(len(own.within)):
        distance[statistics.group_of_within[i]] += own.within[i] ** 2
    for g in range(len(distance)):
        distance[g] = math.sqrt(distance[g] / statistics.sizes[g])
    rows, errors = _rows_of(k, groups, routines, work), errors_of(k, parameters, settings)
    density = work.log_error_density[k]
    plug_ins.group_density(routines.log_density, rows, errors, density, own.precision[k])


@inlined
def _update_lines(groups: _Groups, parameters: Parameters, work: Work) -> None:
    """Generalized least squares, with each group's weight w z tau, for all the experts together.

    The unknowns are each expert's own coefficients in turn, and then the shared ones.
    """
    statistics, own, (n_experts, size) = groups.statistics, groups.work, parameters.coef.shape
    n_own, n_between = size - groups.units.n_shared, own.between.size
    n_unknowns = n_experts * n_own + groups.units.n_shared
    products, change = zero_matrix(n_unknowns, n_unknowns), zeros(n_unknowns)
    of_between, of_within = own.weights[:n_between], own.weights[n_between:]
    between_design, between = own.design.reshape((size, n_between)), own.between.ravel()
    for k in range(n_experts):
        weight = work.scratch
        for g in range(len(weight)):
            weight[g] = groups.units.weight[g] * work.posterior[k, g] * own.precision[k, g]
        _fill_residuals(statistics, parameters.coef[k], own)
        decorrelate(own.factors[k], own.between)
        assign(own.design.ravel(), statistics.between_design.ravel())
        for j in range(size):
            decorrelate(own.factors[k], own.design[j])
        for a in range(len(own.between)):
            assign(of_between[a * len(weight) :], weight)
        for i in range(n_between):
            between[i] *= of_between[i]
        for i in range(len(of_within)):
            of_within[i] = weight[statistics.group_of_within[i]]
            own.within[i] *= of_within[i]

        gram, vector = zero_matrix(size, size), zeros(size)
        add_cross_products(between_design, of_between, between, gram, vector)
        add_cross_products(statistics.within_design, of_within, own.within, gram, vector)
        for j in range(size):
            row = _unknown(k, j, n_own, n_experts)
            change[row] += vector[j]
            for m in range(size):
                products[row, _unknown(k, m, n_own, n_experts)] += gram[j, m]
    cholesky(products)
    solve(products, change)
    for k in range(n_experts):
        for j in range(size):
            parameters.coef[k, j] += change[_unknown(k, j, n_own, n_experts)]


@kernel
def _unknown(k: int, j: int, n_own: int, n_experts: int) -> int:
    return (k if j < n_own else n_experts - 1) * n_own + j


@inlined
def _update_relative_factor(k: int, groups: _Groups, parameters: Parameters, work: Work) -> None:
    """A step of parameter-expanded EM (Liu, Rubin and Wu, 1998), which is fast near zero too.

    The effects are Lambda c, for c ~ N(0, u^2 I). With S = E(c c' / u^2) and the mass w z, a
    regression of e on R Lambda c solves

        sum_g w z R'R Lambda S = sum_g w z tau R'e E(c)'.

    The result is then multiplied by the Cholesky factor of the mean of S, which restores the I.
    """
    statistics, own, relative = groups.statistics, groups.work, parameters.random[k]
    q, mass, weight = len(own.between), work.scratch, work.row_weight
    for g in range(len(mass)):
        mass[g] = groups.units.weight[g] * work.posterior[k, g]
        weight[g] = mass[g] * own.precision[k, g]
    if not total(mass) > 1e-100:
        return
    _fill_residuals(statistics, parameters.coef[k], own)
    _fill_moments(k, groups, relative, mass, weight)

    products, change, expansion = zero_matrix(q * q, q * q), zeros(q * q), zero_matrix(q, q)
    projected = mass  # as scratch, now that `moments` has the mass
    total_mass = total(mass)
    for a in range(q):
        fill(projected, 0.0)
        for i in range(a + 1):
            add_products(projected, 1.0, statistics.random_design[i, a], own.between[i])
        for b in range(q):
            change[a * q + b] = dot(projected, own.effects[b])
            expansion[a, b] = total(own.moments[a, b]) / total_mass
            for at in range(q * q):
                product = dot(statistics.random_gram[a, at // q], own.moments[b, at % q])
                products[a * q + b, at] = product
                change[a * q + b] -= product * relative[at]
    cholesky(products)
    solve(products, change)
    if cholesky(expansion) == -math.inf:
        return
    for a in range(q):
        for b in range(q):
            entry = (relative[a * q + b] + change[a * q + b]) / expansion[b, b]
            for i in range(b + 1, q):
                entry += (relative[a * q + i] + change[a * q + i]) * expansion[i, b]
            relative[a * q + b] = entry


@kernel
def _fill_moments(k: int, groups: _Groups, relative: Array, mass: Array, weight: Array) -> None:
    """Fill `effects` with w z tau E(c) and `moments` with w z S, from e in `between`.

    With F = L^-1 R Lambda, E(c) = F' L^-1 e and S = tau E(c) E(c)' + I - F'F.
    """
    own = groups.work
    q, loadings, effects, decorrelated = len(own.between), own.loadings, own.effects, own.design[0]
    fill_loadings(groups.statistics.random_design, relative, loadings)
    assign(decorrelated.ravel(), own.between.ravel())
    decorrelate(own.factors[k], decorrelated)
    for b in range(q):
        decorrelate(own.factors[k], loadings[b])
        fill(effects[b], 0.0)
        for a in range(q):
            add_products(effects[b], 1.0, loadings[b, a], decorrelated[a])
    for b in range(q):
        for m in range(b + 1):
            moment, first, second = own.moments[b, m], effects[b], effects[m]
            fill(moment, 1.0 if m == b else 0.0)
            for a in range(q):
                add_products(moment, -1.0, loadings[b, a], loadings[m, a])
            for g in range(len(moment)):
                moment[g] = mass[g] * moment[g] + weight[g] * first[g] * second[g]
            assign(own.moments[m, b], moment)
    for b in range(q):
        multiply(effects[b], weight)


@kernel
def _rows_of(k: int, groups: _Groups, routines: Routines, work: Work) -> Rows:
    return Rows(
        residual=work.residual[k],
        skewness=0.0,
        weight=groups.units.weight,
        posterior=work.posterior[k],
        log_factor=work.log_factor,
        censored=work.censored,
        unit_of_row=groups.units.unit_of_row,
        group_gain=routines.group_gain,
        team=routines.team,
        inverse_spread=work.inverse_spread[k],
        sizes=groups.statistics.sizes,
    )


@kernel
def _fill_residuals(statistics: GroupStatistics, coef: Array, own: GroupWork) -> None:
    """Fill `between` with e, and `within` with the rest."""
    between = own.between.ravel()
    assign(between, statistics.between_response.ravel())
    assign(own.within, statistics.within_response)
    for j in range(len(coef)):
        add_multiple(between, -coef[j], statistics.between_design[j].ravel())
        add_multiple(own.within, -coef[j], statistics.within_design[j])
