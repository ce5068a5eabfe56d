"""Fits that bin their residuals, share their rows among threads, or are interrupted."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmoe import MixtureOfExperts
from spmoe.inference.optimality import gradient_function
from spmoe.model.observations import observe
from spmoe.model.search import constants, threaded_loop
from tests.plain_ecm import FAMILIES, draw, experts_of

INTERRUPT = """
import os, signal, threading
import numpy as np
from spmoe import MixtureOfExperts, fit_scale_mixture
rng = np.random.default_rng(0)
X, y = rng.standard_normal((120_000, 2)), rng.standard_t(3, 120_000)
model = MixtureOfExperts(2, n_init=2, max_iter=30, random_state=0)
works = [
    lambda: model.fit(X[:200], y[:200]),
    lambda: model.fit(X[:200], y[:200]),
    lambda: model.fit(X, y),
    lambda: fit_scale_mixture(y[:500]),
]
before = [work() for work in works][0].fit(X[:200], y[:200]).log_likelihood_
for attempt in range(16):
    delay = rng.uniform(0.005, 0.3 if attempt % 4 == 2 else 0.03)
    try:
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            works[attempt % 4]()
    except KeyboardInterrupt:
        print("interrupted")
print(model.fit(X[:200], y[:200]).log_likelihood_ == before)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_raises_and_leaves_the_estimator_usable():
    ended = subprocess.run([sys.executable, "-c", INTERRUPT], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.split()) == (0, ["interrupted"] * 16 + ["True"])


@pytest.mark.parametrize("df", [1, 3, 30])
def test_binned_steps_reach_the_maximum_of_the_rows_themselves(df):
    X, y, _ = draw(df, 5000, df=df)
    model = MixtureOfExperts(2, n_init=4, random_state=0).fit(X, y)
    assert model.converged_ and np.diff(model.history_).min() > -1e-8
    for k, bound in enumerate(model.min_scales_):
        scales = np.geomspace(bound, np.ptp(y), 200)
        assert gradient_function(model.fitted_, observe(X, y), k, scales).max() < 2e-5 * len(y)


@pytest.mark.parametrize("errors", FAMILIES)
@pytest.mark.parametrize("limit", [np.inf, 8.0])
def test_parts_and_threads_do_not_change_the_fit(errors, limit, monkeypatch):
    X, y, _ = draw(7, 13_000)

    def fit(n_jobs):
        model = MixtureOfExperts(2, errors, n_init=3, n_jobs=n_jobs, random_state=0)
        return model.fit(X, np.minimum(y, limit), censoring=1 * (y > limit))

    whole = fit(1)
    monkeypatch.setattr(constants, "ROWS_PER_PART", 3000)
    assert threaded_loop.count_parts(len(y)) == 4
    in_turn, together = fit(1), fit(3)
    assert_array_equal(in_turn.history_, together.history_)
    assert in_turn.log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=1e-4)
    assert_allclose(experts_of(in_turn), experts_of(whole), atol=1e-4)
