"""The default search, and the bounds on scales that follow each expert."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from spmoe import FitWarning, MixtureOfExperts, select_model
from spmoe.data.tone import load_tone
from spmoe.model.fitting import Fitter
from spmoe.model.observations import observe
from spmoe.model.options import Options
from tests.plain_ecm import FAMILIES, draw, experts_of

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
each_family = pytest.mark.parametrize("errors", FAMILIES)
TONE = load_tone()[["stretchratio"]], load_tone()["tuned"]


def two_lines(rng, n, share, noise):
    x = rng.standard_normal((n, 1))
    first = rng.random(n) < share
    return x, np.where(first, 4 + 2 * x[:, 0], -1 - x[:, 0]) + noise(first)


@pytest.mark.parametrize("seed", range(12))
def test_npmle_is_never_below_normal(seed):
    rng = np.random.default_rng(seed)
    n, scales = rng.integers(60, 300), 10 ** rng.uniform(-2, 0.5, 2)
    X, y = two_lines(rng, n, rng.uniform(0.1, 0.9), lambda z: rng.normal(0, scales[1 * z]))
    y = y.round(1) if seed % 3 == 0 else y
    fitter = Fitter(Options(3, n_init=3 if seed % 2 else "auto", random_state=seed), observe(X, y))
    for k in (1, 2, 3):
        normal, npmle = (fitter.fit(errors, k, None) for errors in ("normal", "npmle"))
        assert k == 3 or not normal.degenerate  # only a surplus expert may excuse a fit
        assert normal.degenerate or npmle.log_likelihood >= normal.log_likelihood - 1e-6


@each_family
@pytest.mark.parametrize("share", [0.25, 0.75])
@pytest.mark.parametrize("ratio", [20, 300])
def test_both_scales_are_recovered(errors, share, ratio):
    rng = np.random.default_rng(1)
    X, y = two_lines(rng, 500, share, lambda z: rng.normal(0, np.where(z, 2 / ratio, 2)))
    model = MixtureOfExperts(2, errors, random_state=0).fit(X, y)
    typical = [
        np.exp(w @ np.log(s)) for s, w in zip(model.scales_, model.scale_weights_, strict=True)
    ]
    assert_allclose(sorted(typical), [2 / ratio, 2], rtol=0.25)
    assert model.min_scale_ == model.min_scales_.min()


def test_npmle_finds_a_narrow_spike_that_t_misses():
    errors = {"t": [], "npmle": []}
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((300, 1))
        y = X[:, 0] + rng.normal(0, np.where(rng.random(300) < 0.2, 0.1, 3))
        for name, found in errors.items():
            model = MixtureOfExperts(1, name, random_state=0).fit(X, y)
            found.append(np.linalg.norm(experts_of(model) - [0, 1]))
    assert np.mean(errors["npmle"]) < 0.35 * np.mean(errors["t"])


@each_family
def test_an_explicit_bound_holds_for_every_expert(errors):
    rng = np.random.default_rng(2)
    X, y = two_lines(rng, 300, 0.5, lambda z: rng.normal(0, np.where(z, 0.01, 1)))
    absolute = MixtureOfExperts(2, errors, min_scale=0.3, random_state=0).fit(X, y)
    relative = MixtureOfExperts(2, errors, min_scale_fraction=0.7, random_state=0).fit(X, y)
    assert_allclose(absolute.min_scales_, 0.3)
    assert_allclose(relative.min_scales_, 0.7 * relative.pilot_scale_)
    assert min(scales[0] for scales in absolute.scales_) == pytest.approx(0.3)


@each_family
@pytest.mark.parametrize("kind", ["exact", "half exact", "heaped"])
def test_ties_and_exact_fits_stay_finite_and_are_warned_about(errors, kind):
    rng = np.random.default_rng(3)
    X, y = two_lines(rng, 200, 0.4, lambda z: rng.normal(0, ~z * (kind != "exact")))
    y = np.where(y > 1, 5.0, y) if kind == "heaped" else y
    expected = {"point_mass"} if kind == "heaped" else {"exact_fit", "scale_at_bound"}
    with pytest.warns(FitWarning) as caught:
        model = MixtureOfExperts(2, errors, random_state=0).fit(X, y)
    assert {warning.message.kind for warning in caught} & expected
    assert np.isfinite(model.log_likelihood_) and model.min_scale_ > 0


@pytest.mark.parametrize("seed", range(5))
def test_the_tone_data_reach_the_best_of_450_starts(seed):
    # The best of about 450 starts of release d224bbe, whose search has no moves.
    model = MixtureOfExperts(2, "normal", random_state=seed).fit(*TONE)
    assert model.log_likelihood_ == pytest.approx(145.65, abs=0.01) and model.confirmed_


@pytest.mark.parametrize("seed", range(5))
def test_a_low_fixed_bound_finds_the_line_that_plain_em_finds(seed):
    # Plain EM reaches 96.875 with one NPMLE expert in results/reference/tone/plain_em.csv, under
    # a bound of 0.4 pilot scales.
    model = MixtureOfExperts(1, min_scale_fraction=0.4, random_state=seed).fit(*TONE)
    narrow = MixtureOfExperts(1, min_scale=model.min_scale_, random_state=seed).fit(*TONE)
    residual = TONE[1] - narrow.predict(TONE[0])
    density = (
        norm.pdf(residual.to_numpy()[:, None], 0, narrow.scales_[0]) @ narrow.scale_weights_[0]
    )
    assert np.log(density).sum() > 96.86


def test_clear_experts_are_confirmed_in_few_starts_and_a_number_is_obeyed():
    X, y, _ = draw(4)
    model = MixtureOfExperts(random_state=0).fit(X, y)
    assert model.confirmed_ and len(model.starts_) <= 10 and "confirmed" in str(model.summary())
    counted = MixtureOfExperts(n_init=7, random_state=0).fit(X, y)
    assert counted.confirmed_ is None and len(counted.starts_) == 7


def test_a_small_real_group_wins_with_a_warning():
    rng = np.random.default_rng(5)
    X = rng.standard_normal((100, 1))
    y = X[:, 0] + rng.standard_normal(100) + 30 * (np.arange(100) < 8)
    with pytest.warns(FitWarning, match="fewer than six rows"):
        chosen = select_model(X, y, [1, 2], "normal", random_state=0)
    assert chosen.best.n_experts == 2
    assert_allclose(chosen.table["thin_penalty"], [0, 2 * (12 - 8)], atol=0.01)


def test_one_true_line_is_seldom_split():
    chosen = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((32, 2))
        y = X.sum(axis=1) + rng.standard_normal(32)
        chosen.append(select_model(X, y, [1, 2], "normal", random_state=0).best.n_experts)
    assert chosen.count(2) <= 4


def test_a_shared_fit_equals_the_one_made_alone():
    X, y, _ = draw(6)
    fitter = Fitter(Options(3, n_init=5, random_state=0), observe(X, y))
    for errors, k in [("npmle", 3), ("t", 2), ("normal", 3), ("npmle", 2)]:
        alone = MixtureOfExperts(k, errors, n_init=5, random_state=0).fit(X, y)
        assert_array_equal(fitter.fit(errors, k, None).history, alone.history_)
