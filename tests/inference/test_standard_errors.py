"""Analytic standard errors against numerical Hessians, least squares and invariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from spmoe import MixtureOfExperts
from spmoe.data.tone import load_tone
from spmoe.inference.covariance import information
from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.inference.covariance.linearization import linearized_covariance
from spmoe.model.observations import observe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")


def draw(n=400, n_experts=2, df=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    logits = np.column_stack([1.5 * X[:, 0], 0.5 + X[:, 1], np.zeros(n)])[:, -n_experts:]
    expert = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    lines = np.array([[4.0, 2, -1], [-3, -1, 2], [0.5, 0, -3]])[expert]
    noise = rng.standard_t(df, n) if df else rng.normal(size=n)
    return X, lines[:, 0] + (lines[:, 1:] * X).sum(axis=1) + 0.8 * noise


def fit(X, y, errors="normal", n_experts=2, weights=None, **options):
    model = MixtureOfExperts(n_experts, errors, random_state=0, n_init=4, **options)
    return model.fit(X, y, sample_weight=weights)


def numerical_errors(model, X, y, weights=1.0, *, columns=([0, 1], [0, 1]), fixed=()):
    """Standard errors from central differences of a likelihood written with scipy alone."""
    n_experts, (in_experts, in_gate) = len(model.intercept_), columns
    start = {
        "experts": np.column_stack([model.intercept_, model.coef_[:, in_experts]]),
        "gate": np.column_stack([model.gate_intercept_, model.gate_coef_[:, in_gate]])[:-1],
        "scales": np.log(np.concatenate(model.scales_)),
    }
    if model.errors == "t":
        start["df"] = np.log(model.df_)
    free = [name for name in start if name not in fixed]
    ends = np.cumsum([start[name].size for name in free])

    def log_likelihood(theta):
        at = dict(start)
        for name, part in zip(free, np.split(theta, ends[:-1]), strict=True):
            at[name] = part.reshape(start[name].shape)
        logits = np.zeros((len(y), n_experts))
        logits[:, :-1] = at["gate"][:, 0] + X[:, in_gate] @ at["gate"][:, 1:].T
        means = at["experts"][:, 0] + X[:, in_experts] @ at["experts"][:, 1:].T
        family, shape = (stats.t, [np.exp(at["df"])]) if "df" in at else (stats.norm, [])
        density = family.logpdf(y[:, None], *shape, means, np.exp(at["scales"]))
        joint = special.log_softmax(logits, axis=1) + density
        return np.sum(weights * special.logsumexp(joint, axis=1))

    theta = np.concatenate([start[name].ravel() for name in free])
    steps = 2e-4 * np.eye(len(theta))
    hessian = np.zeros_like(steps)
    for i, j in zip(*np.triu_indices(len(theta)), strict=True):
        hessian[i, j] = hessian[j, i] = sum(
            a * b * log_likelihood(theta + a * steps[i] + b * steps[j])
            for a in (1, -1)
            for b in (1, -1)
        ) / (4 * 2e-4**2)
    n_coefficients = sum(start[name].size for name in ("experts", "gate") if name in free)
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))[:n_coefficients]


def errors_of(model):
    return model.summary().frame["std_error"].to_numpy()


def large_sample_errors(model, n=400):
    """Without each expert's factor sqrt(m / (m - d)), for m rows and d coefficients."""
    frame = model.summary().frame
    of_experts = frame["part"] == "expert"
    used = of_experts.sum() / model.n_experts + (~of_experts).sum() * model.proportions_
    kept = np.sqrt(1 - used / (n * model.proportions_))[frame["expert"] - 1]
    return frame["std_error"].to_numpy() * np.where(of_experts, kept, 1)


@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("n_experts", [1, 2, 3])
def test_matches_a_numerical_hessian(errors, n_experts):
    X, y = draw(n_experts=n_experts, df=3 if errors == "t" else None)
    model = fit(X, y, errors, n_experts)
    np.testing.assert_allclose(large_sample_errors(model), numerical_errors(model, X, y), rtol=1e-4)


def test_matches_with_weights_left_out_columns_and_a_firth_gate():
    X, y = draw()
    weights = np.random.default_rng(1).uniform(0.2, 3, len(y))
    model = fit(X, y, "t", weights=weights, gate_features=[1], gate_penalty="firth")
    expected = numerical_errors(model, X, y, weights, columns=([0, 1], [1]))
    np.testing.assert_allclose(large_sample_errors(model, weights.sum()), expected, rtol=1e-4)


def test_matches_with_no_covariates_in_gate_or_experts():
    X, y = draw()
    model = fit(X, y, expert_features=[], gate_features=[])
    assert list(model.summary().frame["term"]) == ["Intercept"] * 3
    expected = numerical_errors(model, X, y, columns=([], []))
    np.testing.assert_allclose(large_sample_errors(model), expected, rtol=1e-4)


def test_one_normal_expert_is_least_squares():
    X, y = draw(n=40, n_experts=1, df=None)
    line = stats.linregress(X[:, 0], y)
    frame = fit(X[:, :1], y, n_experts=1).summary(level=0.9).frame
    expected = np.array([line.intercept_stderr, line.stderr])
    np.testing.assert_allclose(frame["std_error"], expected, rtol=1e-6)
    limits = stats.t.interval(0.9, 38, [line.intercept, line.slope], expected)
    np.testing.assert_allclose(frame[["lower", "upper"]].T, limits, rtol=1e-6)
    np.testing.assert_allclose(frame["p_value"][1], line.pvalue, rtol=1e-5)


def test_matches_flexmix_on_the_tone_data():
    # From summary(refit(m)) in R, at the local optimum that flexmix finds.
    expected = [0.022885, 0.010382, 0.108398, 0.046306, 1.10002, 0.45301]
    X, y = load_tone()[["stretchratio"]], load_tone()["tuned"]
    fits = (
        MixtureOfExperts(2, "normal", n_init=1, init="random", random_state=seed).fit(X, y)
        for seed in range(30)
    )
    model = next(m for m in fits if abs(m.log_likelihood_ - 142.848) < 0.01)
    np.testing.assert_allclose(large_sample_errors(model, 150), expected, rtol=1e-3)


def test_a_scale_on_its_bound_is_held_fixed():
    X, y = draw(df=None)
    model = fit(X, y, min_scale=1.5)
    expected = numerical_errors(model, X, y, fixed=["scales"])
    np.testing.assert_allclose(large_sample_errors(model), expected, rtol=1e-4)
    assert "the scale of expert 1; the scale of expert 2" in " ".join(model.summary().notes)


@pytest.mark.parametrize("light_tails", [True, False])
def test_degrees_of_freedom_on_a_bound_are_held_fixed(light_tails):
    X, y = draw(n_experts=1, df=1)
    if light_tails:
        y = X[:, 0] + np.random.default_rng(2).uniform(-1, 1, len(y))
    model = fit(X, y, "t", 1, min_df=5.0)
    expected = numerical_errors(model, X, y, fixed=["df"])
    np.testing.assert_allclose(large_sample_errors(model), expected, rtol=1e-4)
    assert "degrees of freedom of expert 1" in " ".join(model.summary().notes)


def test_a_separated_gate_has_no_standard_errors_until_it_is_penalized():
    rng = np.random.default_rng(3)
    X = rng.uniform(-1, 1, (80, 1))
    y = np.where(X[:, 0] > 0, 10, -10) + X[:, 0] + rng.normal(size=80)
    summary = fit(X, y).summary()
    missing = summary.frame["std_error"].isna()
    assert list(missing) == list(summary.frame["part"] == "gate")
    assert "gate_separated" in [caution.kind for caution in summary.cautions]
    assert np.isfinite(errors_of(fit(X, y, gate_penalty="firth"))).all()


def test_a_weight_counts_rows():
    X, y = draw(n=200)
    counts = np.random.default_rng(4).integers(0, 4, len(y))
    weighted = fit(X, y, "t", weights=counts)
    repeated = fit(X.repeat(counts, axis=0), y.repeat(counts), "t")
    np.testing.assert_allclose(errors_of(weighted), errors_of(repeated), rtol=5e-3)
    assert "not survey-design" in " ".join(weighted.summary().notes)


def test_slopes_errors_follow_units_and_ignore_a_distant_origin():
    X, y = draw()
    plain = fit(X, y, "t").summary().frame
    moved = fit(1e-3 * X + 1e5, 1e6 * y, "t").summary().frame
    slopes = plain["term"] != "Intercept"
    expected = plain["std_error"] * np.where(plain["part"] == "expert", 1e9, 1e3)
    np.testing.assert_allclose(moved["std_error"][slopes], expected[slopes], rtol=5e-3)


def test_rows_can_be_taken_in_chunks(monkeypatch):
    model = fit(*draw(), "t")
    whole = errors_of(model)
    monkeypatch.setattr(information, "_CELLS_AT_A_TIME", 333)
    np.testing.assert_allclose(errors_of(model), whole, rtol=1e-9)


def test_a_saddle_point_gives_a_note_and_no_numbers():
    X, y = draw()
    model = fit(X, y)
    rows = observe(X, y + 30)
    coordinates = Coordinates.of(model.fitted_, rows, model.fitted_.layout)
    covariance, notes = linearized_covariance(model.fitted_, rows, coordinates)
    assert np.isnan(covariance).all()
    assert "not positive definite" in str(notes[-1])


def test_a_loaded_model_asks_for_its_data_and_refuses_others():
    X, y = draw()
    model = fit(X, y)
    for loaded in (pickle.loads(pickle.dumps(model)), MixtureOfExperts.from_dict(model.to_dict())):
        with pytest.raises(ValueError, match=r"summary\(X, y\)"):
            loaded.summary()
        assert str(loaded.summary(X, y)) == str(model.summary())
    with pytest.raises(ValueError, match="that fit had"):
        model.summary(X[:100], y[:100])


def test_column_names_stay_text():
    X, y = draw()
    summary = fit(pd.DataFrame(X, columns=["<b>&", "\x1b[2J"]), y).summary()
    assert "<b>&" in str(summary)
    assert "\x1b" not in str(summary)
    assert "&lt;b&gt;&amp;" in summary.as_html()
    assert "<b>" not in summary.as_html()


def test_wide_characters_keep_the_columns_in_line():
    X, y = draw()
    lines = str(fit(pd.DataFrame(X, columns=["나이", "ages"]), y).summary()).splitlines()
    wide, narrow = (next(line for line in lines if line.startswith(n)) for n in ("나이", "ages"))
    assert len(wide) + 2 == len(narrow)


@pytest.mark.parametrize("options", [{"level": 95}, {"n_bootstrap": 1}, {"n_bootstrap": 99.5}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(*draw(n=60), n_experts=1).summary(**options)
