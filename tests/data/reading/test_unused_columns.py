"""A column that the model does not use never matters, whatever it holds."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import spmoe

X, Y = np.random.default_rng(0).normal(size=(2, 30))
ONE = {"experts": 1, "errors": "normal"}
ODD = {
    "Int128": pl.Series(range(30), dtype=pl.Int128),
    "long integers": pl.Series([2**100 + j for j in range(30)], dtype=pl.Int128),
    "lists": pl.Series([[1]] * 30, dtype=pl.List(pl.Int128)),
    "nanoseconds": pl.Series(range(30)).cast(pl.Time),
    "bytes": pl.Series([b"\xff"] * 30),
}


def frame(column):
    return pl.DataFrame({"x": X, "odd": column, "y": Y})


def sources(column, folder):
    frame(column).write_parquet(file := folder / "data.parquet")
    mixed = {"x": X, "odd": [object(), 2**100, "a"] * 10, "y": Y}
    objects = frame(pl.Series(mixed["odd"], dtype=pl.Object))
    return frame(column), frame(column).lazy(), file, objects, mixed, pd.DataFrame(mixed)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ . - odd"])
@pytest.mark.parametrize("kind", ODD)
def test_it_stops_neither_a_fit_nor_a_prediction(kind, formula, tmp_path):
    line = np.polyval(np.polyfit(X, Y, 1), X)
    for source in sources(ODD[kind], tmp_path):
        assert_allclose(spmoe.fit(formula, source, **ONE).predict(source)["prediction"], line)


def test_a_model_that_uses_no_column_predicts_every_row(tmp_path):
    fit = spmoe.fit("y ~ 1", {"y": Y}, **ONE)
    frame(ODD["bytes"]).drop("y").write_parquet(file := tmp_path / "new.parquet")
    for source in ({"x": X}, pd.DataFrame({"x": X}), pl.DataFrame({"x": X}), file):
        assert_allclose(fit.predict(source)["prediction"], np.full(30, Y.mean()))


def test_a_wide_integer_can_be_a_covariate_or_an_id():
    fit = spmoe.fit("y ~ odd", frame(ODD["Int128"]), **ONE)
    assert_allclose(fit.model.coef_[0], np.polyfit(range(30), Y, 1)[0])
    fit = spmoe.fit("y ~ .", frame(ODD["long integers"]), id="odd", **ONE)
    assert fit.rows["odd"].iloc[1] == str(2**100 + 1)


def test_a_used_column_of_lists_is_refused_by_name():
    with pytest.raises(ValueError, match="column 'odd' has the type List"):
        spmoe.fit("y ~ .", frame(ODD["lists"]))


def test_a_file_that_only_polars_can_read_says_so(tmp_path, monkeypatch):
    frame(ODD["Int128"]).write_parquet(file := tmp_path / "data.parquet")
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ValueError, match="Install polars"):
        spmoe.fit("y ~ x", file)
