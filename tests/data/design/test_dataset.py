import numpy as np
import pandas as pd
import pytest

from spmoe.data.design.coding import Coding
from spmoe.data.design.conditions import Subset
from spmoe.data.design.dataset import OUTSIDE_SUBSET, design_for_fit
from spmoe.data.design.formula import ModelFormula
from spmoe.data.loading import table_for_fit

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"y": RNG.normal(size=60), "x": RNG.normal(size=60)}).assign(
    a=list("pqr") * 20, b=list("uv") * 30
)


def design(formula, table=TABLE, subset=None):
    formula, subset = ModelFormula(formula), subset and Subset(subset)
    table = table_for_fit(table, formula, subset=subset)
    return design_for_fit(table, formula, n_experts=1, subset=subset)


@pytest.mark.parametrize(
    ("text", "rows"),
    [  # R: which(with(data.frame(x = c(0, 2, NA, NA), g = c("a", NA, "a", "b")), TEXT))
        ("x > 1", [2]),
        ("!(x > 1)", [1]),
        ("x > 1 | g == 'a'", [1, 2, 3]),
        ("!(x > 1 & g == 'a')", [1, 4]),
        ("!is.na(x) & !(g %in% c('a'))", [2]),
    ],
)
def test_a_subset_treats_missing_values_as_r_does(text, rows):
    table = pd.DataFrame({"x": [0, 2, np.nan, np.nan], "g": ["a", None, "a", "b"]})
    assert list(np.flatnonzero(Subset(text).holds(table)[0]) + 1) == rows


def test_a_subset_gives_the_design_of_its_rows_alone():
    formula, inside = "y ~ ns(x, df = 3) + a", (TABLE.a != "p") & (TABLE.b == "u")
    data = design(formula, subset="a != 'p' & b == 'u'")
    pd.testing.assert_frame_equal(data.X, design(formula, TABLE[inside]).X)
    assert list(data.status == OUTSIDE_SUBSET) == list(~inside)
    assert list(design("y ~ .", subset="b == 'u' & x > -1").X) == ["x", "a[q]", "a[r]"]


def test_an_empty_subset_names_the_text_that_no_row_has():
    with pytest.raises(ValueError, match=r"No row has b == 'U'.*It has 'u', 'v'"):
        design("y ~ x", subset="b == 'U'")


@pytest.mark.parametrize("reference", ["p", "q", "r"])
def test_a_stored_design_knows_its_empty_cell_whatever_the_reference(reference):
    empty = (TABLE.a == "p") & (TABLE.b == "v")
    fitted = design(f"y ~ C(a, ref = '{reference}') * b", TABLE[~empty]).coding
    coding = Coding.from_dict(fitted.to_dict())
    (alias,) = coding.aliases
    assert alias.cause == "no row has 'a = p with b = v'"
    assert list(coding.undetermined(TABLE, coding.design(TABLE))[alias.name]) == list(empty)
