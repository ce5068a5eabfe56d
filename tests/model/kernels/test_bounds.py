"""No kernel indexes beyond an array. `make test-bounds` runs these, with the kernels that check."""

import numba
import numpy as np
import pytest

from spmoe import fit_scale_mixture
from spmoe.model.kernels.design_part import design_part
from spmoe.model.kernels.linear_algebra import linear_predictor
from spmoe.model.kernels.state import MANY_ROWS
from tests.model.kernels.paths import PATHS

pytestmark = [
    pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1"),
    pytest.mark.filterwarnings("ignore::spmoe.FitWarning"),
]


@pytest.mark.parametrize("path", PATHS)
def test_a_fit_stays_within_its_arrays(path, monkeypatch):
    assert np.isfinite(PATHS[path].fit(monkeypatch).log_likelihood_)


@pytest.mark.parametrize("n", [151, 2 * MANY_ROWS + 1])
def test_a_scale_mixture_stays_within_its_arrays(n):
    assert np.isfinite(fit_scale_mixture(np.random.default_rng(0).standard_t(3, n)).log_likelihood)


def test_reading_another_threads_row_is_caught():
    @numba.njit
    def predict(design, out):
        linear_predictor(design_part(design, slice(2, 5)), np.ones(2), out)

    design, out = np.array([np.ones(9), np.arange(9.0)]), np.zeros(4)
    predict(design, out[:3])
    assert out.tolist() == [3, 4, 5, 0]
    with pytest.raises(IndexError):
        predict(design, out)
