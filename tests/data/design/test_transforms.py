"""scale and poly, held to R's values and not only to its column space."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmoe.data.design.expressions import Expression
from spmoe.data.design.transforms import upgraded

FITTED = pd.DataFrame({"x": [1.0, 2, 4, 7, 11, 16]})


def test_poly_equals_r_on_fitted_and_new_rows():
    # x <- c(1, 2, 4, 7, 11, 16); p <- poly(x, 3); p[c(1, 4), ]; predict(p, c(0, 20))
    fitted = [
        [-0.451622302331, 0.442497678869, -0.422200330921],
        [0.012903494352, -0.521515121524, 0.232210182006],
    ]
    new = [
        [-0.529043268445, 0.732228301938, -1.160112687074],
        [1.019376053833, 1.943829089316, 4.952409881700],
    ]
    poly, state = Expression("poly(x, 3)"), {}
    assert_allclose(poly.evaluate(FITTED, state)[[0, 3]], fitted, atol=1e-11)
    stored = json.loads(json.dumps(state))
    assert_allclose(poly.evaluate(pd.DataFrame({"x": [0.0, 20]}), stored), new, atol=1e-11)


@pytest.mark.parametrize(
    ("text", "expected"),
    [  # The same calls in R, at [c(1, 4)].
        ("scale(x)", [-1.00985816817, 0.0288530905191]),
        ("scale(x, center = FALSE)", [0.105762386162, 0.740336703132]),
        ("scale(x, scale = FALSE)", [-5.83333333333, 0.166666666667]),
    ],
)
def test_scale_equals_r(text, expected):
    assert_allclose(Expression(text).evaluate(FITTED, {})[[0, 3]], expected, rtol=1e-10)


def test_a_constant_cannot_be_scaled():
    with pytest.raises(ValueError, match="every row has the value 3"):
        Expression("scale(x)").evaluate(FITTED.assign(x=3.0), {})


@pytest.mark.parametrize(
    ("center", "scale", "expected"), [(2.0, 4.0, 2.0), (None, 4.0, 2.5), (2.0, None, 8.0)]
)
def test_the_state_of_scale_in_earlier_model_files_is_read(center, scale, expected):
    state = {"scale@0": upgraded({"ddof": 1, "center": center, "scale": scale})}
    assert Expression("scale(x)").evaluate(pd.DataFrame({"x": [10.0]}), state) == np.array(expected)
