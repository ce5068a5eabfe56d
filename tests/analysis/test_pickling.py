"""A Fit passes between processes, and its copy does all that it does."""

import copy
import pickle
from pathlib import Path

import joblib
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import spmoe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")

FILE = Path(__file__).parents[1] / "released/1ee01ec/models/fitted_rows.csv"
DATA = pd.read_csv(FILE)
COMMON = {"formula": "log(y) ~ x + site", "gate": "age", "experts": 2, "errors": "t", "starts": 2}
KINDS = {
    "plain": {"errors": "auto", "experts": [1, 2], "data": FILE, "id": "unit"},
    "survey": {"survey_weights": "w", "psu": "unit", "subset": "age >= 30 & !is.na(dose)"},
    "grouped": {"groups": "unit", "errors": "laplace"},
    "censored": {"left_censored": "y <= 2 & lost == 0", "right_censored": "lost"},
    "imputed": {"formula": "log(y) ~ x + dose", "impute": 5},
    "bootstrapped": {"bootstrap": 10},
    "splines": {"formula": "sqrt(y) ~ bs(x, df=4) + ns(u, df=2)", "gate": "poly(age, 2)"},
    "expressions": {
        "formula": "I(-1/(y + 1)) ~ scale(x) + I(u^2 > 9) + C(site, ref='b')*arm + offset(w/100)"
    },
}
COPIERS = {"pickle": lambda fit: pickle.loads(pickle.dumps(fit)), "deepcopy": copy.deepcopy}


def fitted(kind):
    return spmoe.fit(**{"data": DATA} | COMMON | KINDS[kind])


def predictions(fit):
    return [fit.predict(DATA[:20], interval=0.9, original_scale=own) for own in (False, True)]


def results(fit):
    """Asking for these fills every cache."""
    return [
        *predictions(fit),
        *(fit.rows, fit.rivals, fit.selection.comparison, fit.model.starts_),
        *(fit.summary().frame, fit.summary(level=0.8).frame),
        *(fit.odds_ratios(), fit.equality_tests(), fit.marginal_effects(original_scale=True)),
        fit.marginal_effects(),
    ]


def assert_same(tables, expected):
    for table, original in zip(tables, expected, strict=True):
        assert_frame_equal(table, original, check_exact=False, rtol=1e-9, atol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_gives_the_same_before_and_after_the_results_are_asked_for(kind):
    fit = fitted(kind)
    copies = [copier(fit) for copier in COPIERS.values()]
    expected, text = results(fit), repr(fit)
    copies += [copier(fit) for copier in COPIERS.values()]
    for twin in copies:
        assert_same(results(twin), expected)
        assert repr(twin) == text and twin.model is twin.selection.best


@pytest.mark.parametrize("copier", COPIERS)
def test_the_estimator_of_a_copy_keeps_its_rows(copier):
    fit = fitted("survey")
    expected = fit.model.summary().frame
    assert_same([COPIERS[copier](fit).model.summary().frame], [expected])


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("name", ["groups", "free_directions", "falling_response", "splines"])
def test_a_loaded_fit_is_copied(name, copier):
    fit = spmoe.load(FILE.with_name(f"{name}.json"))
    copies = [COPIERS[copier](fit)]
    expected, stored = predictions(fit), fit.model.to_dict()
    for twin in (*copies, COPIERS[copier](fit)):
        assert_same(predictions(twin), expected)
        assert repr(twin) == repr(fit) and twin.model.to_dict() == stored


def test_joblib_returns_a_whole_fit_from_a_worker():
    def work():
        fit = fitted("expressions")
        return fit, results(fit), fit.model.summary().frame

    [(fit, tables, frame)] = joblib.Parallel(2)([joblib.delayed(work)()])
    assert_same([*results(fit), fit.model.summary().frame], [*tables, frame])
