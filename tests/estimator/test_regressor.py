"""The estimator's interface: flags, errors, scikit-learn's conventions and storage."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spmoe import FitWarning, MixtureOfExperts, density_score, fit_scale_mixture, select_model
from tests.plain_ecm import FAMILIES, draw

X, Y, _ = draw(0)
FRAME = pd.DataFrame(X, columns=["age", "dose"])
each_family = pytest.mark.parametrize("errors", FAMILIES)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::spmoe.FitWarning")

DELIBERATE_DIFFERENCES = {
    "check_estimators_empty_data_messages": "A model without covariates is allowed.",
    "check_sample_weight_equivalence_on_dense_data": "Its data have more columns than rows.",
    "check_sample_weight_equivalence_on_sparse_data": "Likewise.",
    "check_supervised_y_2d": "A one-column y is taken without a warning.",
    "check_dtype_object": "Every bad input is a ValueError.",
    "check_regressors_no_decision_function": "Its ten rows are too few for two experts.",
}
if sklearn.__version__.startswith("1.6."):
    DELIBERATE_DIFFERENCES["check_n_features_in_after_fitting"] = "Ten rows, in this version."


@parametrize_with_checks(
    [MixtureOfExperts(k, n_init=1, random_state=0) for k in (1, 2)],
    expected_failed_checks=lambda estimator: DELIBERATE_DIFFERENCES,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_grid_search_over_a_pipeline_finds_two_experts():
    pipeline = make_pipeline(StandardScaler(), MixtureOfExperts(errors="t", random_state=0))
    grid = {"mixtureofexperts__n_experts": [1, 2]}
    search = GridSearchCV(pipeline, grid, scoring=density_score, cv=3).fit(FRAME, Y)
    assert search.best_params_ == {"mixtureofexperts__n_experts": 2}


@each_family
def test_shapes_and_order_of_the_fitted_attributes(errors):
    model = MixtureOfExperts(3, errors, n_init=7, random_state=0).fit(FRAME, Y)
    assert model.coef_.shape == model.gate_coef_.shape == (3, 2)
    assert model.gate_intercept_[-1] == 0 and not model.gate_coef_[-1].any()
    assert (np.diff(model.proportions_) <= 0).all()
    assert min(scales.min() for scales in model.scales_) >= model.min_scale_
    own = {"normal": 3, "t": 6, "npmle": sum(2 * len(s) - 1 for s in model.scales_)}
    assert model.n_parameters_ == 9 + 6 + own[errors]
    sound = model.starts_.query("status != 'degenerate'")
    assert len(model.starts_) == 7 and sound.log_likelihood.max() == model.log_likelihood_
    mean = (model.predict_gate(FRAME) * model.predict_experts(FRAME)).sum(axis=1)
    assert_allclose(model.predict(FRAME), mean)


def test_gate_and_experts_take_their_own_columns():
    options = {"expert_features": ["dose"], "gate_features": [], "random_state": 0}
    model = MixtureOfExperts(errors="normal", **options).fit(FRAME, Y)
    assert not model.coef_[:, 0].any() and not model.gate_coef_.any()
    assert model.n_parameters_ == 4 + 1 + 2
    assert_allclose(model.predict_gate(FRAME)[0], model.proportions_, atol=1e-5)


def test_selection_shares_one_pilot_and_equals_lone_fits():
    chosen = select_model(X, Y, [3, 1, 2], "npmle", "icl", random_state=4)
    assert chosen.best is chosen.models[2] and list(chosen.table.n_experts) == [1, 2, 3]
    for row in chosen.table.itertuples():
        lone = MixtureOfExperts(row.n_experts, random_state=4).fit(X, Y)
        if row.n_experts < 3:
            assert (row.bic, row.icl) == (lone.bic(X, Y), lone.icl(X, Y))
        else:  # it trails too far to be searched in full
            assert not row.confirmed and row.log_likelihood < lone.log_likelihood_ + 1e-3
            assert min(row.icl, lone.icl(X, Y)) > chosen.best.icl(X, Y)
        assert lone.pilot_scale_ == chosen.best.pilot_scale_


@each_family
def test_a_sound_fit_gives_no_warning(errors):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = MixtureOfExperts(errors=errors, random_state=0).fit(X, Y)
    assert model.converged_ and not model.degenerate_ and not model.gate_separated_


@each_family
def test_running_out_of_iterations_is_flagged(errors):
    with pytest.warns(FitWarning, match="did not converge in 2 iterations"):
        model = MixtureOfExperts(errors=errors, max_iter=2, random_state=0).fit(X, Y)
    assert not model.converged_ and model.n_iter_ == 2 and "max_iter" in set(model.starts_.status)


@each_family
@pytest.mark.parametrize("gap", [0.0, 2.0])
def test_a_separated_gate_is_flagged_and_firth_cures_it(errors, gap):
    side = np.sign(X[:, 0])
    apart, y = X + gap * side[:, None], 20 * side + np.random.default_rng(0).standard_normal(200)
    with pytest.warns(FitWarning, match="gate is separated"):
        model = MixtureOfExperts(errors=errors, gate_bound=50, random_state=0).fit(apart, y)
    log_odds = model.gate_intercept_[0] + apart @ model.gate_coef_[0]
    assert model.gate_separated_ and np.sqrt(np.mean(log_odds**2)) <= 50 + 1e-6
    firth = MixtureOfExperts(errors=errors, gate_penalty="firth", random_state=0).fit(apart, y)
    assert firth.converged_ and not firth.gate_separated_


def test_a_degenerate_expert_is_flagged_and_not_selected():
    y = np.append(1e6, np.random.default_rng(0).standard_normal(199))
    with pytest.warns(FitWarning, match="degenerate expert"):
        chosen = select_model(X, y, [1, 2], "normal", n_init=1, random_state=0)
    assert chosen.models[2].degenerate_ and len(chosen.models[2].coef_) == 2
    assert chosen.table.bic.idxmin() == 1 and chosen.best is chosen.models[1]


@each_family
@pytest.mark.parametrize("n_experts", [1, 2, 4])
@pytest.mark.parametrize(
    ("covariates", "response"),
    [
        pytest.param(X, X @ [1.0, 2.0], id="exact"),
        pytest.param(X, np.where(X[:, 0] > 1, Y, 0), id="mostly zero"),
        pytest.param(X, 1.0 * (Y > 4), id="binary"),
        pytest.param(X > 0, (Y / 4).round(), id="few distinct rows"),
        pytest.param(X, np.eye(200)[0], id="all but constant"),
        pytest.param(X[:16], Y[:16], id="fewest rows"),
        pytest.param(X * [1e-150, 1e150], Y, id="extreme units"),
        pytest.param(np.vstack([[1e6, 0], X[1:]]), Y, id="leverage"),
    ],
)
def test_awkward_data_give_finite_fits(errors, n_experts, covariates, response):
    model = MixtureOfExperts(n_experts, errors, n_init=3, max_iter=300, random_state=0)
    model.fit(covariates, response)
    values = [model.coef_, model.gate_coef_, model.history_, model.icl(covariates, response)]
    assert all(np.isfinite(value).all() for value in values) and len(model.coef_) == n_experts


def test_an_exact_fit_is_found_and_warned_of():
    with pytest.warns(FitWarning, match="lie exactly on a few lines"):
        model = MixtureOfExperts(1).fit(X, 3 + X @ [1.0, 2.0])
    assert_allclose(model.coef_, [[1, 2]])


def with_value(values, value):
    changed = np.array(values, dtype=float)
    changed[3] = value
    return changed


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((FRAME.assign(dose=with_value(Y, np.nan)), Y), "'dose' of X contains NaN.*position 3"),
        ((FRAME.assign(dose=pd.array([None, *range(199)], dtype="Int64")), Y), "'dose'.*NaN"),
        ((X, with_value(Y, np.inf)), "y contains infinity"),
        ((X, Y[1:]), "y has 199 values for 200 rows"),
        ((X[:, 0], Y), "Reshape your data"),
        ((X, np.ones(200)), "y is constant"),
        ((FRAME.assign(sex="f"), Y), "numbers only.*'sex'"),
        ((X[:7], Y[:7]), "Too few rows.*at least 8"),
        ((X[:0], Y[:0]), "Too few rows"),
        ((X, Y, with_value(np.ones(200), -1)), "negative \\(-1\\) at position 3"),
        ((X, Y, np.zeros(200)), "are zero"),
        ((X, with_value(Y, 1e200)), "too extreme"),
        ((np.zeros((5, 1001)), Y[:5]), "limit is 1,000"),
    ],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        MixtureOfExperts().fit(*data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_experts", value) for value in (0, 2.5, True, "2")],
        *[("min_scale", value) for value in (0, -1, np.nan, "small")],
        *[("errors", "cauchy"), ("errors", ["t"]), ("n_init", 0), ("init", "best")],
        *[("min_df", 0), ("min_df", 500), ("gate_penalty", "ridge"), ("gate_bound", np.inf)],
        *[("max_iter", 0), ("tol", -1), ("n_jobs", 0), ("random_state", "x")],
        *[("gate_features", ["height"]), ("expert_features", "age"), ("gate_features", [2])],
    ],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        MixtureOfExperts(**{name: value}).fit(FRAME, Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: select_model(X, Y, []), "n_experts is empty"),
        (lambda: select_model(X, Y, criterion="aic"), "criterion must be"),
        (lambda: select_model(X, Y, starts=3), "Unknown option 'starts'"),
        (lambda: fit_scale_mixture([]), "empty"),
        (lambda: fit_scale_mixture([1, np.nan]), "residuals contains NaN"),
        (lambda: fit_scale_mixture([1, 2], [1, -1]), "weights is negative"),
        (lambda: fit_scale_mixture([1, 2], min_scale=0), "min_scale must be"),
        (lambda: MixtureOfExperts(1).fit(FRAME, Y).predict(FRAME[["dose", "age"]]), "same order"),
    ],
)
def test_bad_calls_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@each_family
def test_a_model_survives_pickle_and_json_without_its_data(errors):
    model = MixtureOfExperts(errors=errors, random_state=np.random.default_rng(0)).fit(FRAME, Y)
    pickled, text = pickle.dumps(model), json.dumps(model.to_dict(), allow_nan=False)
    assert Y[:4].tobytes() not in pickled
    for copy in (pickle.loads(pickled), MixtureOfExperts.from_dict(json.loads(text))):
        assert_array_equal(copy.log_density(FRAME, Y), model.log_density(FRAME, Y))
        assert copy.starts_.equals(model.starts_) and copy.n_parameters_ == model.n_parameters_


STORED = json.loads((Path(__file__).parents[1] / "released/models/estimator_v1.json").read_text())


def test_format_one_still_opens():
    model = MixtureOfExperts.from_dict(STORED["model"])
    assert_allclose(model.log_density(STORED["X"], STORED["y"]), STORED["log_density"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade spmoe"),
        ({"version": None}, "not a stored spmoe model"),
        ({"coef": [[1.0]]}, "damaged.*'coef'"),
        ({"scales": [[-1.0], [1.0]]}, "damaged.*'scales'"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        MixtureOfExperts.from_dict(STORED["model"] | change)
