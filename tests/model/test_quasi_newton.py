"""The quasi-Newton climb ends where the paper's ECM does, and never goes down."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spmoe.model.fitting import fit, refit
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.model.search import constants

SMOOTH = ["normal", "t", "npmle", "skew-normal", "skew-t", "skew-npmle"]


def overlapping(structure, steepness=1.0, n=600):
    rng = np.random.default_rng(0)
    size = 3 if structure == "groups" else 1
    X = rng.standard_normal((n // size, 2))
    first = steepness * X[:, 0] > rng.logistic(size=len(X))
    X, first = X.repeat(size, axis=0), first.repeat(size)
    y = np.where(first, 1.5 + X[:, 1], -X[:, 1]) + 0.5 * rng.standard_t(5, n) + rng.gamma(2, 0.3, n)
    if structure == "censored":
        return observe(X, np.clip(y, -0.5, 3), censoring=1 * (y > 3) - 1 * (y < -0.5))
    if structure == "groups":
        return observe(X, y, groups=np.arange(n) // size)
    return observe(X, y, rng.integers(1, 5, n) if structure == "weights" else None)


def both_climbs(options, rows, monkeypatch):
    """Go on from one early point under SQUAREM, and by quasi-Newton steps."""
    early = fit(replace(options, n_init=2, max_iter=6, random_state=0), rows)
    by_ecm = refit(early, rows, options)
    monkeypatch.setattr(constants, "QUASI_NEWTON_WORK", 0)
    return by_ecm, refit(early, rows, options)


@pytest.mark.parametrize("errors", SMOOTH)
@pytest.mark.parametrize("structure", ["plain", "censored", "groups", "weights"])
def test_it_ends_where_the_ecm_does(errors, structure, monkeypatch):
    rows = overlapping(structure)
    by_ecm, by_steps = both_climbs(Options(2, errors), rows, monkeypatch)
    assert by_steps.converged and np.diff(by_steps.history).min() > -1e-8
    assert not np.array_equal(by_steps.history, by_ecm.history)
    assert by_steps.log_likelihood == pytest.approx(by_ecm.log_likelihood, abs=1e-3)
    assert_allclose(by_steps.coef, by_ecm.coef, atol=2e-3)
    # The distributions' own densities, which share no code with the kernels.
    recomputed = rows.weights @ by_steps.log_density(rows)
    assert by_steps.log_likelihood == pytest.approx(recomputed, abs=1e-6)


def test_it_keeps_the_bounds_on_the_gate_and_the_scales(monkeypatch):
    options = Options(2, "t", min_scale=0.8, gate_bound=3.0, min_df=6)
    rows = overlapping("plain", steepness=50)
    by_ecm, by_steps = both_climbs(options, rows, monkeypatch)
    log_odds = np.diff(by_steps.log_gate(rows.X), axis=1)
    assert np.sqrt(np.mean(log_odds**2)) == pytest.approx(3.0)
    assert_allclose([errors.scales[0] for errors in by_steps.errors], 0.8)
    assert min(errors.shapes[0] for errors in by_steps.errors) >= 6 - 1e-9
    assert by_steps.log_likelihood == pytest.approx(by_ecm.log_likelihood, abs=1e-4)
