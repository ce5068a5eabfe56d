"""The bootstrap of the coefficients, and the bootstrap test of the number of experts."""

import itertools

import numpy as np
import pytest
from scipy import stats

from spmoe import MixtureOfExperts, likelihood_ratio_test
from spmoe.inference.alignment import matching_order
from spmoe.inference.covariance import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


def two_lines(n=300, seed=0):
    """Experts of equal size, so that resamples often come out in the other order."""
    rng = np.random.default_rng(seed)
    x = np.tile(rng.normal(size=n // 2), 2)
    first = rng.random(n // 2) < 1 / (1 + np.exp(-x[: n // 2]))
    first = np.concatenate([first, ~first[::-1]])
    return x[:, None], np.where(first, 5 + 2 * x, -5 - x) + rng.normal(size=n)


def fit(X, y, errors="normal", n_experts=2, weights=None, **options):
    model = MixtureOfExperts(n_experts, errors, random_state=0, n_init=3, **options)
    return model.fit(X, y, sample_weight=weights)


@pytest.mark.parametrize("errors", ["normal", "t", "npmle"])
def test_agrees_with_the_information_where_labels_would_switch(errors):
    X, y = two_lines()
    summary = fit(X, y, errors).summary(n_bootstrap=120)
    expected = fit(X, y).summary().frame["std_error"]
    assert summary.n_failed == 0
    for part in ("expert", "gate"):
        rows = summary.frame["part"] == part
        found = np.sort(summary.frame["std_error"][rows])
        np.testing.assert_allclose(found, np.sort(expected[rows]), rtol=0.35)


def test_one_expert_gives_the_sandwich_errors_and_weights_of_four_halve_them():
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = x + (0.2 + np.abs(x)) * rng.normal(size=400)
    design = np.column_stack([np.ones(400), x])
    influence = np.linalg.pinv(design) * (y - design @ np.linalg.lstsq(design, y)[0])
    model = fit(x[:, None], y, n_experts=1, weights=np.full(400, 4.0))
    found = model.summary(n_bootstrap=600).frame["std_error"]
    np.testing.assert_allclose(found, np.linalg.norm(influence, axis=1) / 2, rtol=0.1)


def test_depends_on_the_seed_and_not_on_the_threads():
    X, y = two_lines(100)
    done = []
    alone = fit(X, y, "npmle").summary(n_bootstrap=20, random_state=5, progress=done.append)
    threaded = fit(X, y, "npmle", n_jobs=2)
    assert threaded.summary(n_bootstrap=20, random_state=5).frame.equals(alone.frame)
    assert not threaded.summary(n_bootstrap=20, random_state=6).frame.equals(alone.frame)
    assert done == list(range(1, 21))


@pytest.mark.parametrize(("pattern", "n_failed"), [([1, 0, 0, 0], 10), ([1, 1, 1, 0], 30)])
def test_failed_resamples_are_counted_and_too_many_give_no_errors(monkeypatch, pattern, n_failed):
    model = fit(*two_lines(100))
    refit, fails = bootstrap.refit, itertools.cycle(pattern)

    def failing_refit(*args):
        if next(fails):
            raise np.linalg.LinAlgError
        return refit(*args)

    monkeypatch.setattr(bootstrap, "refit", failing_refit)
    summary = model.summary(n_bootstrap=40)
    assert summary.n_failed == n_failed
    assert f"40 ({n_failed} failed)" in str(summary)
    assert summary.frame["std_error"].isna().all() == (n_failed == 30)


@pytest.mark.parametrize(("members", "warned"), [(2, True), (20, False)])
def test_a_rare_category_survives_every_resample_and_gets_a_note(members, warned):
    X, y = two_lines(100)
    X = np.column_stack([X, np.arange(100) < members])
    summary = fit(X, y, n_experts=1).summary(n_bootstrap=30)
    assert summary.n_failed == 0
    assert any("rare category" in note for note in summary.notes) == warned


def test_alignment_undoes_a_permutation_and_rebases_the_gate():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(300, 1))
    y = 10.0 * (X * [1, 0, -1] + rng.gumbel(size=(300, 3))).argmax(axis=1) + rng.normal(size=300)
    model = fit(X, y, n_experts=3)
    posterior, cycle = model.posterior(X, y), np.array([1, 2, 0])
    assert list(matching_order(posterior[:, cycle], posterior)) == list(cycle)
    gate = model.predict_gate(np.zeros((1, 1)))[0, cycle]
    np.testing.assert_allclose(
        model.fitted_.reordered(cycle).estimates()[6::2], np.log(gate[:2] / gate[2])
    )


def test_the_test_rejects_one_expert_for_two_lines():
    X, y = two_lines(100)
    result = likelihood_ratio_test(X, y, 1, "npmle", n_bootstrap=19, random_state=0, n_init=4)
    assert result.p_value == 1 / 20
    assert result.n_failed == 0
    gain = result.alternative.log_density(X, y).sum() - result.null.log_density(X, y).sum()
    assert result.statistic == pytest.approx(2 * gain)


def test_p_values_are_uniform_under_the_null():
    rng = np.random.default_rng(3)
    p_values = []
    for seed in range(16):
        X = rng.normal(size=(50, 1))
        y = X[:, 0] + rng.normal(size=50)
        test = likelihood_ratio_test(X, y, 1, "normal", n_bootstrap=11, random_state=seed, n_init=1)
        p_values.append(test.p_value - rng.random() / 12)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_test_does_not_depend_on_the_threads():
    X, y = two_lines(60)
    options = {"n_bootstrap": 10, "random_state": 1, "n_init": 2}
    one, two = (likelihood_ratio_test(X, y, 1, "t", n_jobs=n, **options) for n in (1, 2))
    np.testing.assert_array_equal(one.null_statistics, two.null_statistics)


@pytest.mark.parametrize("options", [{"n_experts": [1, 2]}, {"sample_weight": np.ones(60)}])
def test_the_test_names_a_bad_option(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        likelihood_ratio_test(*two_lines(60), **options)
