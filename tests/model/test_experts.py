"""An expert's distribution in rows that differ in mean and in spread."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from spmoe.model.experts import Expert
from spmoe.model.families import FAMILIES

MEAN, SPREAD, Y = np.array([[0.0, 2.0, -1.0], [1.0, 0.1, 30.0], [0.5, 2.4, -70.0]])
EXPERT = Expert(FAMILIES["t"].make_errors(np.array([2.0]), np.array([4.0])), MEAN, SPREAD)
SCIPY = stats.t(4, MEAN, 2 * SPREAD)


def test_densities_and_tails_equal_scipys():
    expected = [SCIPY.logpdf(Y)[0], SCIPY.logsf(Y)[1], SCIPY.logcdf(Y)[2]]
    assert_allclose(EXPERT.log_likelihood(Y, np.array([0, 1, -1], np.int8)), expected)
    assert_allclose(EXPERT.log_tail(Y, 1), SCIPY.logsf(Y))
    assert EXPERT.log_tail(np.array([np.inf, -np.inf, np.inf]), 1).tolist() == [-np.inf, 0, -np.inf]


def test_rescaling_changes_the_density_by_its_jacobian():
    origin, unit = np.array([[5.0, -3.0, 0.0], [2.0, 0.5, 7.0]])
    rescaled = EXPERT.rescaled(origin, unit).take([2, 1])
    expected = (SCIPY.logpdf(Y) + np.log(unit))[[2, 1]]
    assert_allclose(rescaled.log_likelihood(((Y - origin) / unit)[[2, 1]]), expected)


def test_draws_have_each_rows_distribution():
    draws = EXPERT.take(np.tile([0, 1, 2], 2000)).sample(np.random.default_rng(0)).reshape(-1, 3)
    assert stats.kstest(SCIPY.cdf(draws).ravel(), "uniform").pvalue > 0.01
