"""The simulations of the default's choices and of missing covariates: their data and scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spmoe.report.further.extensions import default_choice as choice_report
from spmoe.report.further.extensions import missing_covariates as missing_report
from spmoe.report.further.extensions.targets import against_target, warnings_given
from spmoe.study.further.extensions import default_choice, missing_covariates
from spmoe.study.further.extensions.formula_fits import fit_frame, matched_experts, score_experts
from spmoe.study.seeds import SeedKey


@pytest.mark.parametrize(
    ("case", "skewness"),
    [("Gamma(2)", 2**0.5), ("Lognormal(0.5)", 1.7502), ("Gumbel", 1.1395), ("Normal", 0)],
)
def test_errors_are_standardized_and_keep_their_shape(case, skewness):
    frame = default_choice.draw_frame(SeedKey(1, case, 200_000, 1), n_experts=1)
    errors = frame.eval("y - 12 - 1.5 * x - 0.5 * z")
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.015)
    assert stats.skew(errors) == pytest.approx(skewness, abs=0.08)


def test_experts_are_scored_against_the_nearest_true_line():
    frame = default_choice.draw_frame(SeedKey(1, "Normal", 1000, 1), n_experts=2)
    fitted = fit_frame(frame, errors="normal", experts=2, starts=3, level=0.9999)
    for truth in (default_choice.LINES, default_choice.LINES[::-1]):
        experts = matched_experts(fitted, truth)
        np.testing.assert_allclose(experts["estimate"], truth.ravel(), atol=0.3)
        scores = score_experts(experts, truth)
        assert scores["intercepts_covered"] == scores["slopes_covered"] == 1

    experts.iloc[1, experts.columns.get_loc("lower")] = np.nan
    scores = score_experts(experts, truth + np.array([[5, 0, 0], [0, 0, 0]]))
    assert (scores["intercepts_covered"], scores["slopes_covered"]) == (0.5, 0.75)
    assert scores["intercept_bias"] == pytest.approx(-2.5, abs=0.2)


def test_gaps_have_their_shares_and_causes():
    full, incomplete = missing_covariates.draw_frames(SeedKey(1, "missing", 100_000, 1))
    gaps = incomplete.isna()
    assert list(gaps.mean()) == pytest.approx([0.4, 0, 0.15, 0], abs=0.005)
    assert incomplete.dropna().equals(full[~gaps.any(axis=1)])
    for name, cause, slope in (("x", "y", 2), ("category", "z", 1)):
        standard = pd.Series(stats.zscore(full[cause]))
        low, high = (gaps[name][(standard - at).abs() < 0.1].mean() for at in (-0.5, 0.5))
        assert np.log(high / (1 - high) * (1 - low) / low) == pytest.approx(slope, abs=0.15)


def test_imputation_by_regression_is_right_for_one_line():
    rng, n = np.random.default_rng(0), 20_000
    codes = rng.integers(3, size=n)
    x, z = rng.normal(size=(2, n))
    y = 1.5 * x + 0.5 * z + np.array([0, 1, -1])[codes] + rng.normal(size=n)
    category = pd.Series(pd.Categorical.from_codes(codes, ["a", "b", "c"]))
    frame = pd.DataFrame({"x": np.where(y > 0.5, np.nan, x), "z": z, "y": y})
    frame["category"] = category.mask(rng.random(n) < 0.3)
    *_, filled = missing_covariates.regression_imputations(frame, 2, rng)
    design = pd.get_dummies(filled.drop(columns="y"), dtype=float)
    np.testing.assert_allclose(np.linalg.lstsq(design, y)[0], [1.5, 0.5, 0, 1, -1], atol=0.1)
    assert filled.loc[frame.dropna().index, list(frame)].equals(frame.dropna())


def test_a_verdict_names_what_misses_its_target():
    percents = {"A": (92.0, 1.0), "B": (98.5, 0.5), "C": (np.nan, np.nan)}
    assert against_target(percents, 92, 98) == (
        "The target, 92-98%, is missed for B (98.5% ± 0.5) and C (n/a)."
    )
    assert against_target({"A": (95.0, 2.0)}, low=95) == "The target, at least 95%, is met."
    assert against_target({"A": (6.0, np.nan)}, high=5).endswith("most 5%, is missed for A (6.0%).")


def test_warnings_are_counted_by_fit_and_by_kind():
    kinds = pd.Series(["singular thin_expert", None, "singular"])
    assert warnings_given(kinds) == "2 of 3 fits gave a warning: singular in 2 and thin_expert in 1"
    assert warnings_given(pd.Series([np.nan])) == "0 of 1 fits gave a warning"


def test_a_wrong_number_of_experts_is_a_miss_with_no_coverage():
    rows = pd.DataFrame(
        {"true_experts": 2, "experts": [3, 3], "symmetric_experts": [2, 3], "skewed": True}
    )
    found = choice_report.measures(rows.assign(warnings=["largest_tried", None]))
    assert [found[name][0] for name in ("true_k", "symmetric_true_k", "warned")] == [0, 50, 50]
    assert np.isnan(found["slopes"][0])


def test_the_error_of_the_ratio_is_the_paired_bootstraps():
    rng = np.random.default_rng(0)
    baseline = rng.lognormal(sigma=0.4, size=400)
    errors = 0.5 * baseline * rng.lognormal(sigma=0.3, size=400)
    others = dict.fromkeys(["first_slope", "intercepts_covered", "slopes_covered", "experts"], 1)
    rows, complete = (
        pd.DataFrame(others | {"warnings": None, "expert_error": e}) for e in (errors, baseline)
    )
    resamples = rng.integers(400, size=(2000, 400))
    ratios = 100 * errors[resamples].mean(axis=1) / baseline[resamples].mean(axis=1)
    found = missing_report.measures(rows, complete)["relative_error"]
    assert found == pytest.approx((ratios.mean(), ratios.std()), rel=0.05)
