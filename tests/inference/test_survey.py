"""Survey designs, against R's survey package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe
from spmoe.inference.covariance.survey import survey_design

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
DESIGN = {"survey_weights": "w", "strata": "stratum", "psu": "psu"}


def survey(seed=0, n_strata=4, n_psus=5, size=12):
    """Two experts, shifts shared within a PSU, and rows kept more often where x and y are high."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(n_strata * n_psus), 2 * size)
    shared = rng.normal(size=(2, n_strata * n_psus))[:, cluster]
    x = 0.7 * shared[0] + 0.7 * rng.normal(size=len(cluster))
    first = x > 2 * rng.logistic(size=len(x))
    error = 0.5 * shared[1] + 0.7 * rng.standard_t(5, len(x))
    chance = 0.25 + 0.5 * (x * error > 0)
    rows = pd.DataFrame(
        {"y": np.where(first, 4 + x, -4 - x) + error, "x": x, "w": 100 / chance}
        | {"stratum": cluster // n_psus, "psu": cluster % n_psus}
    )
    return rows[rng.random(len(x)) < chance].round(4)


def lonely(rows):
    return rows[(rows["stratum"] > 0) | (rows["psu"] == 0)]


def with_a_psu_unanswered(rows):
    return rows.assign(y=rows["y"].mask((rows["stratum"] == 1) & (rows["psu"] == 2)))


def frame(rows, **options):
    return spmoe.fit("y ~ x", rows, **{"experts": 1, "errors": "normal"} | options).summary().frame


# From survey 4.1.1, with survey.lonely.psu, ids and strata set to match each row:
# m <- svyglm(y ~ x, svydesign(ids, strata = strata, weights = ~w, data = d, nest = TRUE))
# c(coef(m), SE(m))
@pytest.mark.parametrize(
    ("change", "options", "expected"),
    [
        (pd.DataFrame.copy, DESIGN, [0.483477, 0.685862, 0.43443, 0.351378]),
        (pd.DataFrame.copy, {"survey_weights": "w"}, [0.483477, 0.685862, 0.316565, 0.262907]),
        (
            pd.DataFrame.copy,
            {"survey_weights": "w", "strata": "stratum"},
            [0.483477, 0.685862, 0.318132, 0.263981],
        ),
        (with_a_psu_unanswered, DESIGN, [0.394229, 0.536595, 0.46671, 0.358582]),
        (lonely, DESIGN | {"lonely_psu": "certainty"}, [0.542476, 0.834783, 0.437897, 0.382842]),
        (lonely, DESIGN | {"lonely_psu": "adjust"}, [0.542476, 0.834783, 0.47642, 0.385644]),
        (lonely, DESIGN | {"lonely_psu": "average"}, [0.542476, 0.834783, 0.50564, 0.442068]),
    ],
)
def test_one_normal_expert_is_svyglm(change, options, expected):
    found = frame(change(survey()), **options)
    assert_allclose([*found["estimate"], *found["std_error"]], expected, rtol=1e-4)


def test_a_lonely_psu_is_named():
    with pytest.raises(ValueError, match=r"stratum '0'.*lonely_psu"):
        frame(lonely(survey()), **DESIGN)


@pytest.mark.parametrize("errors", ["t", "npmle"])
def test_the_scale_of_the_weights_changes_nothing(errors):
    rows, options = survey(), DESIGN | {"experts": [1, 2], "errors": errors}
    large, small = frame(rows, **options), frame(rows.assign(w=rows["w"] / 4096), **options)
    assert set(large["expert"]) == {1, 2}
    pd.testing.assert_frame_equal(large, small, rtol=1e-6)


def test_resampling_psus_agrees_with_linearizing():
    rows, options = survey(1, 10, 6), DESIGN | {"experts": 2, "errors": "t"}
    linearized, resampled = frame(rows, **options), frame(rows, bootstrap=300, **options)
    assert_allclose(resampled["std_error"], linearized["std_error"], rtol=0.2)


@pytest.mark.parametrize("errors", ["t", "npmle"])
def test_intervals_cover_the_slopes_under_informative_weights(errors):
    covered = []
    for seed in range(60):
        found = frame(survey(seed, 10, 4), experts=2, errors=errors, starts=2, **DESIGN)
        slopes = found.query("part == 'expert' and term == 'x'")
        truth = np.sign(slopes["estimate"])
        covered += list((slopes["lower"] < truth) & (truth < slopes["upper"]))
    assert np.mean(covered) > 0.88


def test_a_subset_has_the_standard_errors_of_a_domain():
    # m <- svyglm(y ~ x, subset(design, x > 0.8)); c(coef(m), SE(m)); degf(m$survey.design)
    options = DESIGN | {"experts": 1, "errors": "normal", "subset": "x > 0.8"}
    summary = spmoe.fit("y ~ x", survey(), **options).summary()
    found = [*summary.frame["estimate"], *summary.frame["std_error"]]
    assert_allclose(found, [-2.274185, 3.523784, 2.292392, 1.160736], rtol=1e-5)
    assert summary.df == 7


def test_resampling_a_domain_draws_the_psus_outside_it_too():
    design = survey_design(8, strata=np.arange(8) // 4, kept=[0, 1, 4])
    rng = np.random.default_rng(0)
    totals = [design.resample(np.ones(3), rng).sum() for _ in range(2000)]
    # The variance of the domain's size: 4/3 of the sums of squares of (1, 1, 0, 0), (1, 0, 0, 0).
    assert np.mean(totals) == pytest.approx(3, abs=0.1)
    assert np.var(totals) == pytest.approx(4 / 3 * (1 + 0.75), rel=0.1)
