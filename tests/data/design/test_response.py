import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmoe.data.design.coding import Coding
from spmoe.data.design.dataset import design_for_fit
from spmoe.data.design.formula import ModelFormula

TABLE = pd.DataFrame({"y": np.linspace(0.1, 0.9, 8), "x": np.arange(8.0), "d": [1.0, -1] * 4})


def coding_of(response):
    return design_for_fit(TABLE, ModelFormula(f"{response} ~ x"), n_experts=1).coding


@pytest.mark.parametrize(
    "response",
    [
        *("y", "log(y)", "log(y + 1)", "np.log1p(y)", "log10(2 * y)", "log(y, base = 1 / 2)"),
        *("I(1 / y)", "I(-1 / sqrt(y))", "I(-y)", "I(3 - y / 2)", "I(y^-2)", "I(2^-y)", "expm1(y)"),
        *("scale(y)", "scale(log(center(y) + 1))", "I((y^0.3 - 1) / 0.3)", "log(y / (1 - y))"),
    ],
)
def test_a_transform_agrees_with_the_response_that_is_fitted(response):
    coding, y, step = coding_of(response), TABLE.y.to_numpy(), 1e-6
    transform, z = coding.response_transform, coding.response_values(TABLE).to_numpy()
    above, below = (coding.response_values(TABLE.assign(y=y + h)) for h in (step, -step))
    slope = (above - below) / (2 * step)
    assert_allclose(transform.forward(y), z, atol=1e-12)
    assert_allclose(transform.inverse(z), y)
    assert transform.increasing == (slope > 0).all()
    assert transform.is_identity == (response == "y")
    assert_allclose(coding.response_direction(TABLE, "y"), np.sign(slope))


@pytest.mark.parametrize(
    "response", ["abs(y)", "I(y / d)", "floor(9 * y)", "I(y + y^2)", "I(y > 0.5)"]
)
def test_other_responses_have_no_transform(response):
    assert coding_of(response).response_transform is None


def test_a_power_is_taken_on_its_positive_side():
    square = coding_of("I(y^2)").response_transform
    assert square.holds_for([0, 2]) and not square.holds_for([-1, 2])
    assert_allclose(square.inverse([-4, 4]), [0, 2])
    on_both_sides = coding_of("I((y - 0.5)^2)")
    assert Coding.from_dict(on_both_sides.to_dict()).response_transform is None


def test_the_direction_is_by_row_and_survives_corners():
    assert_allclose(coding_of("I(y / d)").response_direction(TABLE, "y"), TABLE.d)
    assert_allclose(coding_of("sqrt(0.9 - y)").response_direction(TABLE, "y"), -1)
    assert_allclose(coding_of("pmin(y, 0.9)").response_direction(TABLE, "y"), 1)


@pytest.mark.parametrize(
    ("response", "advice"),
    [
        ("Surv(time, status)", r"'log\(time\) ~ x' with --right-censored 'status == 0'"),
        ("survival::Surv(t, event = s == 2)", r"--right-censored '!\(s == 2\)'"),
        ("Surv(y, y > 0, type = 'left')", r"--left-censored '!\(y > 0\)'"),
        ("Surv(start, stop, status)", "late entry are not supported"),
    ],
)
def test_surv_is_answered_with_the_options_to_use(response, advice):
    with pytest.raises(ValueError, match=advice):
        ModelFormula(f"{response} ~ x")
