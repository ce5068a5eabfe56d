"""`subset`: the rows that are fitted, and a survey's domain standard errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmoe

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
ONE_NORMAL = {"experts": 1, "errors": "normal"}
DOMAIN = "age >= 50 & sex == 'f'"


def people():
    """Four strata of five PSUs. Three PSUs have nobody in the domain."""
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(20), 12)
    x = rng.normal(size=20)[cluster] + rng.normal(size=240)
    y = 1 + x + rng.normal(size=20)[cluster] + rng.normal(size=240)
    age = np.where(np.isin(cluster, [0, 1, 7]), 30, rng.integers(20, 80, 240))
    design = {"w": rng.uniform(50, 300, 240), "stratum": cluster // 5, "psu": cluster % 5}
    columns = {"y": y, "x": x, "age": age, "sex": rng.choice(["f", "m"], 240)}
    return pd.DataFrame(columns | design).round(4)


def test_without_a_design_it_is_the_fit_of_those_rows():
    table = people().assign(age=lambda rows: rows["age"].mask(rows.index % 9 == 0))
    inside = (table["age"] >= 50) & (table["sex"] == "f")
    fit = spmoe.fit("y ~ scale(x)", table, subset=DOMAIN, **ONE_NORMAL)
    alone = spmoe.fit("y ~ scale(x)", table[inside], **ONE_NORMAL)
    pd.testing.assert_frame_equal(fit.summary().frame, alone.summary().frame)
    assert (fit.rows["status"] == "used").equals(inside.rename("status"))


# From survey 4.1.1, with ids and strata set to match each row:
# all <- svydesign(ids, strata = strata, weights = ~w, data = d, nest = TRUE)
# m <- svyglm(y ~ x, subset(all, age >= 50 & sex == "f")); c(coef(m), SE(m))
@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"strata": "stratum", "psu": "psu"}, [1.500511, 0.831821, 0.2058334, 0.08833307]),
        ({"strata": "stratum"}, [1.500511, 0.831821, 0.2266917, 0.09665396]),
        ({}, [1.500511, 0.831821, 0.2287895, 0.09682709]),
    ],
)
def test_a_domain_has_the_standard_errors_of_r(design, expected):
    fit = spmoe.fit("y ~ x", people(), subset=DOMAIN, survey_weights="w", **design, **ONE_NORMAL)
    frame = fit.summary().frame
    assert_allclose([*frame["estimate"], *frame["std_error"]], expected, rtol=1e-5)
