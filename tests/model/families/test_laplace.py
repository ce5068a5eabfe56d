"""Laplace errors, against linear programming and SciPy's distribution."""

import numpy as np
import pytest
from scipy import optimize, stats

from spmoe.model.fitting import fit
from spmoe.model.observations import observe
from spmoe.model.options import Options


def laplace_fit(rows, n_experts=1):
    return fit(Options(n_experts, "laplace", n_init=2 * n_experts - 1, random_state=0), rows)


def least_absolute_deviations(design, y, weights):
    n, size = design.shape
    return optimize.linprog(
        np.concatenate([np.zeros(size), weights, weights]),
        A_eq=np.hstack([design, np.eye(n), -np.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * size + [(0, None)] * 2 * n,
    ).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tied", [False, True])
def test_one_expert_has_the_least_absolute_deviations(seed, tied):
    rng = np.random.default_rng(seed)
    X, weights = rng.standard_normal((120, 4)), rng.uniform(0.1, 3, 120)
    y = X @ [1, -1, 2, 0] + rng.standard_t(2, 120)
    if tied:  # many rows then lie on the best line, which need not be unique
        X, y, weights = X.round(), y.round(), np.ones(120)
    fitted = laplace_fit(observe(X, y, weights))
    scale = least_absolute_deviations(np.c_[np.ones(120), X], y, weights) / weights.sum()
    assert fitted.errors[0].scales[0] == pytest.approx(scale, rel=1e-9)
    assert fitted.log_likelihood == pytest.approx(
        -weights.sum() * (1 + np.log(2 * scale)), abs=1e-7
    )


def test_one_censored_expert_is_scipys_maximum():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(150)
    y = 1 + x + rng.laplace(size=150)
    side, y = (y > 2).astype(int) - (y < -0.5), np.clip(y, -0.5, 2)

    def loss(parameters):
        r, scale = y - parameters[0] - parameters[1] * x, np.exp(parameters[2])
        tails = stats.laplace.logsf(side * r, scale=scale)
        return -np.where(side == 0, stats.laplace.logpdf(r, scale=scale), tails).sum()

    best = optimize.minimize(loss, [1, 1, 0], method="Nelder-Mead", tol=1e-9)
    fitted = laplace_fit(observe(x[:, None], y, None, side))
    assert fitted.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_two_experts_are_recovered_without_a_fall_in_the_likelihood():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    y = np.where(rng.random(300) < 0.65, 3 + x, -2 * x) + rng.laplace(0, 0.4, 300)
    fitted = laplace_fit(observe(x[:, None], y), n_experts=2)
    assert fitted.converged and np.diff(fitted.history).min() > -1e-9
    assert fitted.estimates()[:4] == pytest.approx([3, 1, 0, -2], abs=0.15)
