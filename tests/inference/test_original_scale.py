"""The mean of a back-transformed response, against closed forms and scipy's quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from spmoe.data.design.expressions import Expression
from spmoe.data.design.response import transform_of
from spmoe.inference.prediction.original_scale import ExpertMean
from spmoe.model.experts import Expert
from spmoe.model.families import FAMILIES

LINES = np.array([0.5, 3.0])


def errors(family, scales, shapes=(1.0,), skewness=0.0):
    return FAMILIES[family].make_errors(np.array(scales, float), np.array(shapes, float), skewness)


def mean(response, distribution, lines=LINES):
    return ExpertMean(Expert(distribution, lines), transform_of(Expression(response), {}))


@pytest.mark.parametrize("scale", [1e-6, 0.3, 3, 7])
def test_normal_errors_in_a_logarithm_give_the_lognormal_mean(scale):
    expected = np.exp(LINES + scale**2 / 2)
    assert_allclose(mean("log(y)", errors("normal", [scale])).values(), expected, 1e-8)


def test_other_closed_forms():
    mixture = errors("npmle", [0.01, 0.5, 2], [0.6, 0.3, 0.1])
    factor = mixture.weights @ np.exp((mixture.scales * np.log(10)) ** 2 / 2)
    assert_allclose(mean("I(-log10(y + 3))", mixture).values(), 10**-LINES * factor - 3)

    laplace = errors("laplace", [0.6])
    width = 0.5 / np.exp(laplace.logpdf(np.zeros(1)))
    assert_allclose(mean("log(y)", laplace).values(), np.exp(LINES) / (1 - width**2))

    # With 2.2 degrees of freedom, half of the variance lies beyond a hundred scales.
    heavy = mean("sqrt(y)", errors("t", [1e-9], [2.2]), np.zeros(1)).values()
    assert_allclose(heavy, 1e-18 * stats.t(2.2).var() / 2, 1e-6)


@pytest.mark.parametrize(
    ("response", "inverse", "distribution"),
    [
        ("log(y)", np.exp, errors("skew-npmle", [0.2, 0.7], [0.7, 0.3], 0.6)),
        ("sqrt(y)", lambda z: max(z, 0) ** 2, errors("skew-t", [0.5], [6], -0.4)),
        ("log(y/(1 - y))", stats.logistic.cdf, errors("t", [0.8], [1.0])),
        ("I((y^0.25 - 1)/0.25)", lambda z: max(z / 4 + 1, 0) ** 4, errors("normal", [1.0])),
    ],
)
def test_means_are_the_integrals(response, inverse, distribution):
    def integral(line):
        def integrand(e):
            density = np.exp(distribution.logpdf(np.array([e]))[0])
            return density and density * inverse(line + e)

        ends = (-np.inf, distribution.mode), (distribution.mode, np.inf)
        return sum(integrate.quad(integrand, *pair)[0] for pair in ends)

    assert_allclose(mean(response, distribution).values(), [*map(integral, LINES)], 2e-5)


@pytest.mark.parametrize(
    ("response", "distribution", "finite"),
    [
        ("log(y)", errors("t", [0.01], [200]), False),
        ("I(-log(y))", errors("skew-t", [0.01], [200], 0.9), False),
        ("log(y)", errors("laplace", [2.0]), False),
        ("sqrt(y)", errors("t", [1.0], [1.95]), False),
        ("sqrt(y)", errors("t", [1.0], [2.05]), True),
        ("I(1/y)", errors("normal", [0.01]), False),
        ("exp(y)", errors("normal", [0.01]), False),
        ("log(log(y))", errors("normal", [0.01]), False),
        ("sqrt(log(y))", errors("normal", [0.70]), True),
        ("sqrt(log(y))", errors("normal", [0.71]), False),
    ],
)
def test_an_infinite_mean_is_recognized(response, distribution, finite):
    assert mean(response, distribution).is_finite == finite
    assert finite or np.isnan(mean(response, distribution).values()).all()


@pytest.mark.parametrize("response", ["log(y)", "sqrt(y)"])
def test_derivatives_are_those_of_the_mean(response):
    def expert(shift, log_spread, log_scale, skewness):
        distribution = errors("skew-normal", [0.4 * np.exp(log_scale)], skewness=0.5 + skewness)
        spread = np.exp(log_spread + np.linspace(-0.5, 0.3, len(LINES)))
        means = LINES + 2 + shift + (1 - spread) * distribution.mode
        transform = transform_of(Expression(response), {})
        return ExpertMean(Expert(distribution, means, spread), transform)

    steps = 1e-5 * np.eye(4)
    differences = [(expert(*step).values() - expert(*-step).values()) / 2e-5 for step in steps]
    derivatives = expert(0, 0, 0, 0).derivatives()
    assert_allclose(derivatives.T, differences, 1e-5, 1e-8)
