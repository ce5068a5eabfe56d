"""Where the search spends its work, and what it says of the optima that it did not choose."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spmoe.model.fitting import fit
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.model.search import constants
from spmoe.model.selection import compare
from tests.plain_ecm import draw


def one_population(n):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 3))
    return observe(X, X.sum(axis=1) + rng.standard_normal(n))


def test_a_fit_that_trails_is_left_unconfirmed_and_without_a_warning():
    comparison = compare(Options(errors="normal", random_state=0), one_population(600), [1, 2, 3])
    one, _, three = comparison.fits.values()
    assert comparison.best is one and one.confirmed and not one.trailing
    assert three.trailing and len(three.starts) < 2 * constants.QUICK_RUNS
    assert comparison.table.set_index("n_experts")["confirmed"][[1, 3]].tolist() == [True, False]
    assert "not_confirmed" not in [caution.kind for caution in three.cautions()]


@pytest.mark.parametrize("errors", ["t", "skew-npmle"])
def test_the_chosen_fit_equals_the_one_made_alone_on_any_number_of_threads(errors):
    X, y, _ = draw(3)
    rows = observe(X, y + np.random.default_rng(0).gamma(2, 2, len(y)))
    options = Options(errors=errors, random_state=1)
    chosen = compare(options, rows, [1, 2, 3]).best
    alone = fit(Options(chosen.n_experts, errors, random_state=1, n_jobs=2), rows)
    assert_array_equal(chosen.history, alone.history)


def test_runs_stop_early_at_a_known_optimum(monkeypatch):
    def search():
        fitted = fit(Options(2, "normal", random_state=0), one_population(300))
        repeats = [start for start in fitted.starts if start["status"] == "duplicate"]
        return fitted.log_likelihood, np.mean([start["iterations"] for start in repeats])

    height, iterations = search()
    monkeypatch.setattr(constants, "WATCHED_OPTIMA", 0)
    unwatched_height, unwatched_iterations = search()
    assert height == pytest.approx(unwatched_height, abs=0.5)
    assert iterations < 0.9 * unwatched_iterations


def test_a_start_tried_on_a_sample_alone_has_no_log_likelihood(monkeypatch):
    monkeypatch.setattr(constants, "SAMPLE_ROWS", 100)
    monkeypatch.setattr(constants, "SAMPLE_ROWS_PER_COEFFICIENT", 10)
    rows = one_population(900)
    fitted = fit(Options(2, "normal", n_init=40, random_state=0), rows)
    heights = np.array([start["log_likelihood"] for start in fitted.starts])
    dropped = np.array([start["status"] == "dropped" for start in fitted.starts])
    assert np.isnan(heights[dropped]).any()
    assert np.nanmax(heights) == pytest.approx(fitted.log_density(rows).sum())


@pytest.mark.parametrize("errors", ["normal", "t", "npmle"])
def test_an_exact_line_through_many_values_is_no_point_mass(errors):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 8, 300).astype(float)
    y = np.where(rng.random(300) < 0.5, x, rng.normal(3, 2, 300))
    fitted = fit(Options(2, errors, random_state=0), observe(x[:, None], y))
    assert fitted.point_masses == () and fitted.coef.max() == pytest.approx(1, abs=1e-3)


def test_rounding_alone_makes_no_point_mass_of_one_expert():
    rng = np.random.default_rng(0)
    treated = rng.integers(0, 2, (400, 1))
    rows = observe(treated, np.round(3 + treated[:, 0] + rng.normal(0, 0.7, 400)))
    assert not fit(Options(1, "npmle", random_state=0), rows).on_point_mass
