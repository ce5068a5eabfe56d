"""The choice among fits, and the reasons given for it."""

from dataclasses import replace

import numpy as np
import pytest

import spmoe
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.model.selection import Comparison, compare, family_names

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 1))
Y = np.where(RNG.random(200) < 0.5, 8 + X[:, 0], -X[:, 0]) + RNG.standard_t(2, 200)


@pytest.fixture(scope="module")
def fits():
    return compare(Options(errors="normal", n_init=2, random_state=0), observe(X, Y), [1, 2]).fits


def with_a_better_second(fits, bic=90.0, **faults):
    pair = {("normal", 1): fits[1], ("normal", 2): replace(fits[2], **faults)}
    values = {("normal", 1): 100.0, ("normal", 2): bic}
    return Comparison(
        pair, {c: dict.fromkeys(("bic", "icl", "aic"), values[c]) for c in pair}, "bic", 200
    )


@pytest.mark.parametrize(
    ("faults", "kind", "text"),
    [
        ({"degenerate": True}, "degenerate", "90.0 against 100.0"),
        ({"thin": True, "handicap": 6.0}, "thin_expert", "90.0 against 100.0"),
        ({"on_point_mass": True, "point_masses": ((6.0, 41),)}, "point_mass", "6 (41 rows)"),
    ],
)
def test_a_better_fit_is_never_passed_over_in_silence(fits, faults, kind, text):
    comparison = with_a_better_second(fits, **faults)
    (caution,) = comparison.cautions()
    assert comparison.best is fits[1] and caution.kind == kind and text in caution.finding
    assert not list(with_a_better_second(fits, bic=110.0, **faults).cautions())


def test_a_skewed_fit_must_gain_by_its_skewness_and_not_by_having_fewer_scales():
    rng = np.random.default_rng(0)
    passed_over = 0
    for _ in range(40):
        y = X[:, 0] + rng.standard_t(8, 200) + rng.choice([0, 0.7]) * rng.exponential(size=200)
        comparison = compare(
            Options(random_state=0), observe(X, y), 1, families=family_names("auto")
        )
        symmetric, skewed = comparison.all_fits.values()
        pays = 2 * (skewed.log_likelihood - symmetric.log_likelihood) > np.log(200)
        leads = comparison.value(("skew-npmle", 1)) < comparison.value(("npmle", 1))
        assert (comparison.best is skewed) == (pays and leads)
        kinds = [caution.kind for caution in comparison.cautions()]
        assert kinds == ["needless_skewness"] * bool(leads and not pays)
        passed_over += len(kinds)
    assert passed_over


def test_each_fit_of_a_list_is_the_one_made_alone_and_each_k_shows_its_best():
    options = {"n_init": 3, "random_state": 0, "min_df": 3.0, "min_scale_fraction": 0.1}
    both = spmoe.select_model(X, Y, [1, 2], ["normal", "t"], **options)
    for family, rows in both.comparison.groupby("errors"):
        alone = spmoe.select_model(X, Y, [1, 2], family, **options)
        assert rows["bic"].tolist() == pytest.approx(alone.table["bic"].tolist())
    assert both.table["bic"].tolist() == both.comparison.groupby("n_experts")["bic"].min().tolist()
    assert both.best is both.models[2] is both.all_models["t", 2]
    assert both.best.errors == "t" and both.best.df_.min() >= 3


@pytest.mark.parametrize("errors", ["t,auto", "t, npmle ,skew-npmle,t", ("t", "auto")])
def test_families_may_be_listed_in_either_way(errors):
    assert family_names(errors) == ["t", "npmle", "skew-npmle"]


@pytest.mark.parametrize("errors", [[], "", "t,", "cauchy", 3, [["t"]]])
def test_other_lists_are_refused(errors):
    with pytest.raises(ValueError, match="errors"):
        family_names(errors)
