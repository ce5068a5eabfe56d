"""What the plots draw."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from spmoe import MixtureOfExperts, plots, select_model

NAMES = ["<b>$\\a$", "a&b_%"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 2)), columns=NAMES, index=range(1000, 1200))
    first = rng.random(200) < 1 / (1 + np.exp(-2 * X[NAMES[1]]))
    y = np.where(first, 9 + X.sum(axis=1), -9 - X[NAMES[0]]) + rng.standard_t(4, 200)
    return X, y


@pytest.fixture(scope="module")
def selection(data):
    return select_model(*data, n_experts=[1, 2], errors="npmle", n_init=3, random_state=0)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_fit_shows_each_row_at_its_residual_from_its_line(data, selection, ax):
    (X, y), model = data, selection.best
    assert plots.plot_fit(model, X, y, feature=NAMES[0], ax=ax) is ax
    residuals, cluster = y[:, None] - model.predict_experts(X), model.posterior(X, y).argmax(axis=1)
    for k in range(2):
        across, up = np.asarray(ax.collections[k].get_offsets()).T
        gaps = up - np.interp(across, *ax.lines[k].get_data())
        np.testing.assert_allclose(np.sort(gaps), np.sort(residuals[cluster == k, k]), atol=1e-9)


def test_large_data_are_thinned_but_keep_their_outliers(data, selection, ax):
    X = pd.concat([data[0]] * 50)
    y = selection.best.sample(X, 0)
    y[4321] = 999
    plots.plot_fit(selection.best, X, y, ax=ax)
    points = np.vstack([dots.get_offsets() for dots in ax.collections])
    assert len(points) < len(y)
    assert points[:, 1].max() == 999


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
def test_fit_does_not_show_where_a_free_coefficient_was_left(data, ax):
    X = pd.DataFrame({"x": data[0][NAMES[0]], "unseen": np.arange(200) < 50}, dtype=float)
    y = np.where(X["unseen"], 0, X["x"] + np.random.default_rng(1).normal(size=200))
    model = MixtureOfExperts(1, "normal").fit(X, y, censoring=X["unseen"])
    plots.plot_fit(model, X, y, censoring=X["unseen"], feature="x", ax=ax)
    np.testing.assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 1]), np.sort(y[50:]))
    assert len(ax.collections) == 1 and ax.get_legend().get_title().get_text() == "150 of 200 rows"


def test_gate_picks_the_column_that_drives_it(data, selection, ax):
    plots.plot_gate(selection.best, data[0], ax=ax)
    assert ax.get_xlabel() == NAMES[1]
    np.testing.assert_allclose(sum(line.get_ydata() for line in ax.lines), 1)


def test_density_and_histogram_hold_the_same_mass(data, selection, ax):
    plots.plot_error_density(selection.best, *data, expert=2, ax=ax)
    grid, density = ax.lines[0].get_data()
    heights, edges, _ = ax.patches[0].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(heights @ np.diff(edges), abs=0.03)


def test_gradient_touches_zero_at_the_scales(data, selection, ax):
    plots.plot_gradient(selection.best, *data, ax=ax)
    assert max(np.max(line.get_ydata()) for line in ax.lines) < 0.1
    for dots, scales in zip(ax.collections, selection.best.scales_, strict=True):
        np.testing.assert_allclose(dots.get_offsets().T, [scales, 0 * scales], atol=0.1)


def test_gate_draws_no_curve_through_a_dummy_variable(data, ax):
    X, y = data
    level = np.digitize(X[NAMES[1]], [-0.3, 0.3])
    X = pd.DataFrame({"b": level == 1, "c": level == 2}, dtype=float)
    model = MixtureOfExperts(2, "normal", n_init=2, random_state=0).fit(X, y)
    plots.plot_gate(model, X, feature="c", ax=ax)
    assert [(line.get_linestyle(), len(line.get_xdata())) for line in ax.lines] == [("None", 2)] * 2
    in_c = model.predict_gate(X[X["c"] == 1])[0]
    np.testing.assert_allclose([line.get_ydata()[1] for line in ax.lines], in_c)


@pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
@pytest.mark.parametrize("sign", [-1, 1])
def test_plots_of_skewed_errors_censored_on_both_sides(sign):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(1500, 1))
    # Two-piece errors of two scales, with a skewness of 0.6
    halves = np.where(rng.random(1500) < 0.8, 1.6, -0.4)
    y = sign * (X[:, 0] + halves * np.abs(rng.normal(size=1500)) * rng.choice([0.5, 1.5], 1500))
    low, high = np.quantile(y, [0.2, 0.8])
    rows = {"X": X, "y": y.clip(low, high), "censoring": (y > high).astype(int) - (y < low)}
    model = MixtureOfExperts(1, "skew-npmle", random_state=0).fit(**rows)
    density, gradient, qq = Figure().subplots(3)

    plots.plot_error_density(model, **rows, ax=density)
    heights, edges, _ = density.patches[0].get_data()
    seen = np.histogram(y - model.predict(X), edges)[0] / len(y)
    assert np.abs(np.cumsum(heights * np.diff(edges) - seen)).max() < 0.03
    assert seen.sum() > 0.98

    plots.plot_gradient(model, **rows, ax=gradient)
    assert max(np.max(line.get_ydata()) for line in gradient.lines) < 0.1
    np.testing.assert_allclose(gradient.collections[0].get_offsets()[:, 1], 0, atol=0.1)

    plots.plot_qq(model, **rows, ax=qq)
    residuals = np.concatenate([dots.get_offsets()[:, 1] for dots in qq.collections[1:]])
    assert stats.kstest(residuals, "norm").pvalue > 0.05


def test_qq_of_one_normal_expert_shows_standardized_residuals(data, ax):
    X, y = data
    model = MixtureOfExperts(1, "normal").fit(X, y)
    plots.plot_qq(model, X, y, ax=ax)
    expected = [
        stats.norm.ppf((np.arange(200) + 0.5) / 200),
        np.sort(y - model.predict(X)) / model.scales_[0][0],
    ]
    np.testing.assert_allclose(ax.collections[-1].get_offsets().T, expected, atol=1e-8)


def test_bad_requests_name_their_remedy(data, selection, ax):
    with pytest.raises(ValueError, match="The columns are"):
        plots.plot_gate(selection.best, data[0], feature="age", ax=ax)
    with pytest.raises(ValueError, match="from 1 to 2"):
        plots.plot_scales(selection.best, expert=0, ax=ax)
    with pytest.raises(ValueError, match="errors='npmle'"):
        plots.plot_gradient(MixtureOfExperts(1, "t").fit(*data), *data, ax=ax)
