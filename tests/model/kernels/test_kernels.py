"""The compiled arithmetic against NumPy and SciPy, and the place of the compile cache."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from spmoe.model.families.student import _digamma_and_trigamma
from spmoe.model.kernels import caching, jit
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


@pytest.fixture
def cache_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("SPMOE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(caching.tempfile, "tempdir", str(tmp_path))
    return caching.cache_folder.__wrapped__


def test_each_kind_of_cpu_has_its_own_cache(cache_folder, monkeypatch, tmp_path):
    first = cache_folder()
    monkeypatch.setattr(caching.llvm, "get_host_cpu_name", lambda: "another")
    assert first != cache_folder() and first.parent == tmp_path / "cache"


def test_code_that_checks_its_indices_has_its_own_cache(cache_folder, monkeypatch):
    usual = cache_folder()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert cache_folder() != usual


def test_an_unusable_cache_folder_falls_back_to_a_temporary_one(cache_folder, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert cache_folder().parent.name.startswith("spmoe")


def test_a_cache_cut_short_is_rebuilt(cache_folder, monkeypatch, tmp_path):
    def double(x):
        return 2 * x

    monkeypatch.setattr(caching, "cache_folder", cache_folder)
    monkeypatch.setattr(caching, "_start_helper", lambda: None)
    assert jit.entry_point(double)(2) == 4
    for suffix in ("nbc", "nbi"):
        (stored,) = (tmp_path / "cache").rglob(f"*.{suffix}")
        stored.write_bytes(stored.read_bytes()[:40])
        assert jit.entry_point(double)(3) == 6
        assert stored.stat().st_size > 40
