"""The compiled arithmetic against NumPy and SciPy."""

import numba
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from spmoe.model.families.student import _digamma_and_trigamma
from spmoe.model.kernels import jit
from spmoe.model.kernels.linear_algebra import add_cross_products
from spmoe.model.kernels.vector_math import exp, log


def test_exp_and_log_are_accurate_over_their_range():
    both = numba.njit(lambda x, y: (exp(x), log(y)))
    x, y = np.linspace(-300, 300, 4001), np.geomspace(1e-300, 1e300, 4001)
    exps, logs = np.array([both(*pair) for pair in zip(x, y, strict=True)]).T
    assert_allclose(exps, np.exp(x), rtol=5e-14)
    assert_allclose(logs, np.log(y), rtol=1e-15, atol=1e-15)
    assert both(-1e200, 1.0) == both(-np.inf, 1.0) == (0, 0)


def test_digamma_and_trigamma_match_scipy():
    call = numba.njit(lambda x: _digamma_and_trigamma(x))
    for x in np.geomspace(0.05, 101, 30):
        assert_allclose(call(x), [special.digamma(x), special.polygamma(1, x)], rtol=1e-11)


def test_gram_matches_numpy_for_odd_and_even_sizes():
    call, rng = numba.njit(lambda *given: add_cross_products(*given)), np.random.default_rng(0)
    for size, n in [(1, 1), (2, 511), (5, 513), (6, 1500)]:
        design, weight, gram = rng.random((size, n)), rng.random(n), np.zeros((size, size))
        values, vector = rng.random(n), np.zeros(size)
        call(design, weight, values, gram, vector)
        assert_allclose(vector, design @ values)
        assert_allclose(gram, (design * weight) @ design.T)


def test_borrowed_arrays_share_the_memory_of_their_owners():
    @numba.njit
    def write(nested):
        count, (matrix, vector) = jit.borrowed(nested)
        matrix[1, 2] = vector[-1] + count

    matrix = np.zeros((2, 3))
    write((5, (matrix, np.arange(3.0))))
    assert matrix.tolist() == [[0, 0, 0], [0, 0, 7]]
