import json

import numpy as np
import pandas as pd
import pytest

from spmoe.analysis.inputs.sample import read_sample
from spmoe.analysis.options.settings import FitSettings
from spmoe.data.design.coding import Coding
from spmoe.data.design.dataset import design_for_prediction
from spmoe.data.loading import table_for_prediction

N_ROWS = 60
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": RNG.lognormal(size=N_ROWS),
        "x": RNG.uniform(1, 5, N_ROWS),
        "z": RNG.normal(size=N_ROWS),
        "g": RNG.choice(["a", "b", "c"], N_ROWS),
        "code": RNG.choice([2, 10, 1], N_ROWS),
    }
)


@pytest.fixture
def save(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "table.csv", index=False)
        return tmp_path / "table.csv"

    return save


@pytest.fixture
def load(save):
    def load(formula, table=TABLE, gate=None, weights=None, ids=(), **options):
        settings = FitSettings(formula, gate, experts=[2], weights=weights)
        return read_sample(save(table), settings, ids, options).data

    return load


def load_for_prediction(path, coding):
    return design_for_prediction(table_for_prediction(path, coding), coding)


FORMULAS = [
    "y ~ x + z",
    "y ~ x + z + x",
    "y ~ .",
    "y ~ . - z",
    "y ~ x * g",
    "y ~ x:g",
    "y ~ g / x",
    "y ~ g * C(code)",
    "y ~ (x + z + g)**2",
    "log(y) ~ np.sqrt(x) + I(x**2 - z)",
    "y ~ scale(x) + center(z)",
    "y ~ poly(x, 3) + g",
    "y ~ bs(x, df=5)",
    "y ~ C(g, contr.treatment('b'))",
]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ x * g", lambda t: [t.x, *(m * (t.g == g) for m in (1, t.x) for g in "bc")]),
        ("y ~ x:g", lambda t: [t.x * (t.g == g) for g in "abc"]),
        ("y ~ . - z", lambda t: [t.x, t.g == "b", t.g == "c", t.code]),
        ("y ~ np.sqrt(x) + I(x**2 - z)", lambda t: [t.x**0.5, t.x**2 - t.z]),
        ("y ~ C(g, contr.treatment('b'))", lambda t: [t.g == "a", t.g == "c"]),
    ],
)
def test_designs_equal_those_written_out(load, formula, columns):
    np.testing.assert_allclose(load(formula).X, np.column_stack(columns(TABLE)))


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_stored_coding_gives_a_few_rows_the_same_design(load, save, formula):
    data = load(formula)
    coding = Coding.from_dict(json.loads(json.dumps(data.coding.to_dict())))
    again = load_for_prediction(save(TABLE.head(2).drop(columns="y").iloc[:, ::-1]), coding)
    pd.testing.assert_frame_equal(again.X, data.X.head(2))
    assert again.y.empty


def test_levels_are_in_natural_order_after_the_reference(load):
    assert list(load("y ~ C(code) + C(g, ref='c')").X) == ["code[2]", "code[10]", "g[a]", "g[b]"]


def test_names_with_spaces_dots_and_korean_letters(load):
    table = TABLE.set_axis(["체중", "Body Mass", "Sepal.Length", "성 별", "나이"], axis="columns")
    data = load("체중 ~ log(`Body Mass`) + Sepal.Length + `성 별` + 나이 + body_mass", table)
    expected = [np.log(TABLE.x), TABLE.z, TABLE.g == "b", TABLE.g == "c", TABLE.code, TABLE.x]
    np.testing.assert_allclose(data.X, np.column_stack(expected))
    assert list(load("체중 ~ .", table).X)[:3] == ["Body Mass", "Sepal.Length", "성 별[b]"]


@pytest.mark.parametrize(
    ("gate", "expected"), [(None, ["x"]), ("1", []), ("~ z + g", ["z", "g[b]", "g[c]"])]
)
def test_the_gate_has_its_own_columns(load, gate, expected):
    coding = load("y ~ x", gate=gate).coding
    assert (coding.expert_columns, coding.gate_columns) == (["x"], expected)


def test_dot_leaves_out_weights_ids_and_marked_categories(load):
    table = TABLE.assign(Person=[f"{i:04d}" for i in range(N_ROWS)])
    data = load("y ~ . + C(code)", table, weights="X", ids=["person"])
    assert list(data.X) == ["z", "g[b]", "g[c]", "code[2]", "code[10]"]
    assert data.ids["person"].iloc[7] == "0007"


def test_dropped_rows_are_counted_and_marked(load):
    table = TABLE.assign(w=1.0)
    table.loc[[0, 3], "x"] = table.loc[3, "g"] = table.loc[5, "z"] = np.nan
    table.loc[4, "w"] = 0
    data = load("y ~ x + g", table, weights="w")
    assert data.status[data.status != "used"].to_dict() == {
        2: "dropped: missing x",
        5: "dropped: missing x",
        6: "dropped: zero weight",
    }
    assert "2 of 60 rows for missing values (x: 2, g: 1)" in data.notes[0]
    assert len(data.X) == len(data.weights) == N_ROWS - 3


@pytest.mark.parametrize("alike", ["A", "a.", "\N{FULLWIDTH LATIN SMALL LETTER A}"])
def test_categories_that_differ_only_in_how_they_are_typed_are_pointed_out(load, alike):
    note = load("y ~ g", TABLE.replace({"g": {"b": alike}})).notes[0]
    assert "kept apart" in note and repr(alike) in note


def test_a_mistyped_category_is_pointed_out(load):
    table = TABLE.copy()
    table.loc[6, "g"] = "bb"
    assert "'bb' (first in row 8)" in load("y ~ g", table).notes[0]


def test_a_column_that_only_the_gate_uses_is_still_checked(load):
    table = TABLE.astype({"z": object})
    table.loc[9, "z"] = "oops"
    assert list(load("y ~ . - z", table).X) == ["x", "g[b]", "g[c]", "code"]
    with pytest.raises(ValueError, match="row 11 is the text 'oops'"):
        load("y ~ . - z", table, gate=".")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "needs a response"),
        ("y + z ~ x", "not a single response"),
        ("y ~ x +", "cannot be read"),
        ("y ~ body mass", "backticks"),
        ("y ~ x | z", "--gate"),
        ("y ~ x - 1", "always have intercepts"),
        ("y ~ x + y", "is the response"),
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ log(z)", r"log\(z\) is not a finite number in row \d"),
        ("g ~ x", "must hold numbers"),
        ("y ~ C(g, ref='q')", "no category 'q'"),
        ("y ~ cod", "Did you mean 'code'"),
        ("y ~ C(x)", "too many for categories"),
        ("y ~ poly(x, 100000)", "from 1 to 50"),
        ("y ~ poly(x, 40):poly(z, 40)", "1,600 columns"),
        ("y ~ (" + "+".join(f"I(x^{k})" for k in range(30)) + ")^9", "too many interactions"),
        ("y ~ open('file')", "not an expression"),
    ],
)
def test_mistakes_name_their_cause(load, formula, message):
    with pytest.raises(ValueError, match=message):
        load(formula)


def test_a_dot_over_too_many_columns_is_refused_but_named_ones_are_read(load):
    table = pd.DataFrame(np.eye(3, 1100), columns=[f"c{i}" for i in range(1100)])
    with pytest.raises(ValueError, match="1,100 columns"):
        load("c0 ~ .", table)
    assert load("c0 ~ c1", table).X.shape == (3, 1)


def test_negative_weights_are_named(load):
    with pytest.raises(ValueError, match=r"zero or more, but row \d+ of column 'z'"):
        load("y ~ x", weights="z")


def test_an_unseen_category_is_named(load, save):
    coding = load("y ~ g").coding
    with pytest.raises(ValueError, match=r"category 'd' \(first in row 3\).*'a', 'b', 'c'"):
        load_for_prediction(save(pd.DataFrame({"g": ["a", "d"]})), coding)
