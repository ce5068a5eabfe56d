"""What every registered family must satisfy. Its kernels are called from Python, uncompiled."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from spmoe.model.families import FAMILIES
from spmoe.model.kernels.state import (
    LOG_TAIL,
    TAIL_PRECISION,
    TAIL_SCORE,
    Errors,
    padded,
    plain_rows,
)

POINTS = np.array([-9.0, -2.5, -0.7, -0.05, 0.2, 1.1, 4.0])
STEP = 1e-5


@pytest.fixture(params=FAMILIES)
def family(request):
    return FAMILIES[request.param]


@pytest.fixture
def errors(family):
    scales, shapes = padded(family.initial(1.3))
    return Errors(scales, shapes, min_scale=0.05, min_df=1.0)


def distribution_of(family, errors):
    return family.distribution(errors.scales[errors.scales > 0], errors.shapes[errors.shapes > 0])


@pytest.fixture
def distribution(family, errors):
    return distribution_of(family, errors)


def probability(distribution, low, high):
    def density(at):
        return np.exp(distribution.logpdf(np.array([at]))[0])

    return integrate.quad(density, low, high, epsabs=0, epsrel=1e-9)[0]


def slope(function):
    return (function(POINTS + STEP) - function(POINTS - STEP)) / (2 * STEP)


def test_the_density_integrates_to_one_and_to_its_tails(distribution):
    assert_allclose(probability(distribution, -np.inf, np.inf), 1, rtol=1e-7)
    above = [probability(distribution, at, np.inf) for at in POINTS]
    below = [probability(distribution, -np.inf, at) for at in POINTS]
    assert_allclose(np.exp(distribution.logsf(POINTS)), above, rtol=1e-6)
    assert_allclose(distribution.cdf(POINTS), below, rtol=1e-6)


def test_draws_follow_the_distribution(distribution):
    draws = distribution.sample(np.random.default_rng(0), 20_000)
    assert stats.kstest(draws, distribution.cdf).pvalue > 0.001


def test_the_kernels_give_the_density_and_its_slope(family, errors, distribution):
    log_density, precision, scratch = np.empty((3, len(POINTS)))
    family.log_density(POINTS, errors, log_density)
    family.precision(POINTS, errors, precision, scratch)
    assert_allclose(log_density, distribution.logpdf(POINTS), rtol=1e-12)
    assert_allclose(precision * POINTS, -slope(distribution.logpdf), rtol=1e-6)


@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_the_kernel_for_tails_agrees_with_the_density(family, errors, distribution, side):
    def log_tail(at):
        return distribution.logsf(side * at)

    out = np.empty((3, len(POINTS)))
    family.tails(POINTS, np.full(len(POINTS), side), errors, out)
    assert_allclose(out[LOG_TAIL], log_tail(POINTS), rtol=1e-9, atol=1e-12)
    assert_allclose(out[TAIL_SCORE], -slope(log_tail), rtol=1e-6, atol=1e-10)
    assert (out[TAIL_PRECISION] > 0).all()


def moved(distribution, change):
    """Return the distribution after a change in the parameters that `derivatives` uses."""
    count, shapes = len(distribution.scales), distribution.shapes.copy()
    of_scales, of_shapes = change[:count], change[count:]
    if count > 1:  # log-odds against the largest weight
        shapes *= np.exp(np.insert(of_shapes, shapes.argmax(), 0.0))
        shapes /= shapes.sum()
    elif len(of_shapes):
        shapes *= np.exp(of_shapes)
    return replace(distribution, scales=distribution.scales * np.exp(of_scales), shapes=shapes)


@pytest.mark.parametrize(
    ("function", "derivatives"), [("logpdf", "derivatives"), ("logsf", "tail_derivatives")]
)
def test_derivatives_agree_with_differences(distribution, function, derivatives):
    def value(change):
        residual = POINTS - change[0] * distribution.scales[0]
        return getattr(moved(distribution, change[1:]), function)(residual)

    h = 2e-4
    steps = h * np.eye(1 + distribution.n_parameters)
    first = [(value(a) - value(-a)) / (2 * h) for a in steps]
    second = [
        [(value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / (4 * h**2) for b in steps]
        for a in steps
    ]
    gradient, hessian = getattr(distribution, derivatives)(POINTS)
    assert_allclose(gradient, np.transpose(first), rtol=1e-5, atol=1e-6)
    assert_allclose(hessian, np.transpose(second), rtol=1e-4, atol=1e-5)
    assert len(distribution.on_bounds(0.05, 1.0)) == distribution.n_parameters


@pytest.mark.parametrize("scale", [0.01, 1.0, 30.0])
def test_an_update_never_lowers_the_likelihood(family, errors, scale):
    rng = np.random.default_rng(0)
    rows = plain_rows(scale * rng.standard_t(3, 60), rng.uniform(0.2, 3, 60))
    history = []
    for _ in range(4):
        log_density = distribution_of(family, errors).logpdf(rows.residual)
        history.append(rows.weight @ log_density)
        rows.log_factor[:] = -log_density
        family.update(rows, errors, np.empty(60))
    assert np.diff(history).min() > -1e-9 and history[-1] > history[0]
    assert errors.scales[0] >= errors.min_scale


def test_projection_restores_the_bound_on_scales(family, errors):
    errors.scales[0] = errors.min_scale / 2
    family.project(errors)
    assert errors.scales[0] == errors.min_scale
