"""What every registered family must satisfy. Its kernels are called from Python, uncompiled."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from spmoe.model.families import FAMILIES
from spmoe.model.families.base import compiled
from spmoe.model.families.distribution import Bounds
from spmoe.model.kernels import response
from spmoe.model.kernels.state import Censored, Errors, padded, plain_rows

POINTS = np.array([-9.0, -2.5, -0.7, -0.05, 0.2, 1.1, 4.0])
SIDES = [0, -1, 1]  # exact, left-censored and right-censored


@pytest.fixture(params=FAMILIES)
def family(request):
    return FAMILIES[request.param]


@pytest.fixture
def errors(family):
    scales, shapes = padded(family.initial(1.3))
    return Errors(
        scales, shapes, 0.05, 1.0, skewness=np.array([-0.4 * family.skewed]), max_skewness=0.95
    )


@pytest.fixture
def routines(family):
    return compiled(family, many=False, censored=True, grouped=False, firth=False)


def distribution_of(family, errors):
    scales, shapes = errors.scales[errors.scales > 0], errors.shapes[errors.shapes > 0]
    return family.make_errors(scales, shapes, errors.skewness[0])


@pytest.fixture
def distribution(family, errors):
    return distribution_of(family, errors)


def integral(distribution, low, high, power=0):
    def integrand(at):
        return at**power * np.exp(distribution.logpdf(np.array([at]))[0])

    cuts = sorted({low, high, float(np.clip(distribution.mode, low, high))})
    return sum(integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-9)[0] for a, b in pairwise(cuts))


def log_likelihood(distribution, residual, side):
    return distribution.log_likelihood(residual, np.full(len(residual), side, np.int8))


def censored(routines, sides):
    sides = np.array([side for side in sides if side], float)
    addresses = routines.tails, routines.scale_tails, routines.two_piece_tails
    return Censored(sides, np.empty((3, len(sides))), *addresses)


def test_the_density_integrates_to_one_and_to_its_tails(distribution):
    assert_allclose(integral(distribution, -np.inf, np.inf), 1, rtol=1e-7)
    above = [integral(distribution, at, np.inf) for at in POINTS]
    below = [integral(distribution, -np.inf, at) for at in POINTS]
    assert_allclose(np.exp(distribution.logsf(POINTS)), above, rtol=1e-6)
    assert_allclose(np.exp(distribution.logcdf(POINTS)), below, rtol=1e-6)
    assert_allclose(distribution.cdf(POINTS), below, rtol=1e-6)


def test_the_errors_have_mean_zero(distribution):
    assert distribution.has_mean
    assert abs(integral(distribution, -np.inf, np.inf, power=1)) < 1e-7


def test_draws_follow_the_distribution(distribution):
    draws = distribution.sample(np.random.default_rng(0), 20_000)
    assert stats.kstest(draws, distribution.cdf).pvalue > 0.001


@pytest.mark.parametrize("side", SIDES)
def test_the_kernels_give_the_likelihood_and_its_slope(routines, errors, distribution, side):
    rows, residual = censored(routines, [side] * len(POINTS)), POINTS - distribution.mode
    value, precision, scratch = np.empty((3, len(POINTS)))
    response.log_likelihoods(routines, rows, residual, errors, value)
    response.working_rows(routines, rows, residual, errors, precision, scratch)
    lower, exact, higher = (
        log_likelihood(distribution, POINTS + h, side) for h in (-1e-5, 0, 1e-5)
    )
    assert_allclose(value, exact, rtol=1e-9, atol=1e-12)
    assert_allclose(precision * residual, (lower - higher) / 2e-5, rtol=1e-6, atol=1e-10)
    assert (precision > 0).all()


def moved(distribution, change):
    """Return the distribution after a change in the parameters that `derivatives` uses."""
    count, shapes = len(distribution.scales), distribution.shapes.copy()
    of_scales, of_shapes, of_skewness = np.split(
        change, [count, distribution.symmetric.n_parameters]
    )
    if count > 1:  # log-odds against the largest weight
        shapes *= np.exp(np.insert(of_shapes, shapes.argmax(), 0.0))
        shapes /= shapes.sum()
    elif len(of_shapes):
        shapes *= np.exp(of_shapes)
    result = replace(distribution, scales=distribution.scales * np.exp(of_scales), shapes=shapes)
    return (
        replace(result, skewness=result.skewness + of_skewness[0]) if len(of_skewness) else result
    )


@pytest.mark.parametrize("side", SIDES)
def test_derivatives_agree_with_differences(distribution, side):
    def value(change):
        other = moved(distribution, change[1:])
        shift = other.mode - distribution.mode - change[0] * distribution.scales[0]
        return log_likelihood(other, POINTS + shift, side)

    h = 2e-4
    steps = h * np.eye(1 + distribution.n_parameters)
    first = [(value(a) - value(-a)) / (2 * h) for a in steps]
    second = [
        [(value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / (4 * h**2) for b in steps]
        for a in steps
    ]
    found = (
        distribution.tail_derivatives(POINTS, side) if side else distribution.derivatives(POINTS)
    )
    assert_allclose(found.gradient, np.transpose(first), rtol=1e-5, atol=1e-6)
    assert_allclose(found.hessian, np.transpose(second), rtol=1e-4, atol=1e-5)
    assert len(distribution.on_bounds(Bounds(0.05, 1.0, 0.95))) == distribution.n_parameters


def test_the_gradient_of_the_mode_agrees_with_differences(distribution):
    steps = 1e-5 * np.eye(distribution.n_parameters)
    slopes = [(moved(distribution, a).mode - moved(distribution, -a).mode) / 2e-5 for a in steps]
    assert_allclose(distribution.mode_gradient, slopes, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("scale", [0.01, 1.0, 30.0])
@pytest.mark.parametrize("n_censored", [0, 12])
def test_an_update_never_lowers_the_likelihood(family, routines, errors, scale, n_censored):
    rng, n, skewness = np.random.default_rng(0), 40, errors.skewness[0]
    residual, sides = scale * rng.standard_t(3, n), np.zeros(n, np.int8)
    sides[n - n_censored :] = rng.choice([-1, 1], n_censored)
    rows = plain_rows(response.unstretched(residual, skewness), rng.uniform(0.2, 3, n))
    rows, history = rows._replace(censored=censored(routines, sides), skewness=skewness), []
    for _ in range(4):
        distribution = distribution_of(family, errors)
        values = distribution.log_likelihood(residual + distribution.mode, sides)
        history.append(rows.weight @ values)
        rows.log_factor[:] = -values
        family.update(rows, errors, np.empty(n))
    assert np.diff(history).min() > -1e-9 and history[-1] > history[0]
    assert errors.scales[0] >= errors.min_scale


def test_projection_makes_any_point_a_distribution_within_the_bounds(family, routines, errors):
    errors.scales[0], errors.skewness[0] = errors.min_scale / 2, 3.0 * family.skewed
    errors.shapes[:] *= 1.7
    response.project(routines, errors)
    assert errors.scales[0] == errors.min_scale and errors.skewness[0] < 1
    log_tails = np.empty(2)
    response.log_likelihoods(routines, censored(routines, [-1, 1]), np.zeros(2), errors, log_tails)
    assert np.exp(log_tails).sum() == pytest.approx(1)
