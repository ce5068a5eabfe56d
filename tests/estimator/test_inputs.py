"""Columns are never taken for what they are not."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, SplineTransformer

from spmoe import FitWarning, MixtureOfExperts
from tests.plain_ecm import draw

X, Y, _ = draw(0)
CODES = np.random.default_rng(0).integers(3, size=(len(Y), 2))


def least_squares():
    return MixtureOfExperts(1, "normal")


@pytest.mark.parametrize("kind", ["category", "string", "object"])
@pytest.mark.parametrize("library", ["pandas", "pyarrow", "polars"])
def test_categories_and_text_are_refused_even_if_they_look_like_numbers(library, kind):
    site = pd.Series(CODES[:, 0] if kind == "category" else CODES[:, 0].astype(str), dtype=kind)
    frame = pd.DataFrame({"x": X[:, 0], "site": site})
    if library == "pyarrow":
        frame = pa.Table.from_pandas(frame)
    elif library == "polars":
        polars = pytest.importorskip("polars")
        typed = polars.Categorical if kind == "category" else polars.String
        frame = polars.DataFrame(
            {"x": X[:, 0], "site": polars.Series(list(map(str, site)), dtype=typed)}
        )
    with pytest.raises(ValueError, match=r"numbers only \(columns 'site'\). spmoe.fit"):
        least_squares().fit(frame, Y)


@pytest.mark.parametrize("labels", [["x", 2020], [2019, 2020], [0, 1], [1, 0], ["0", "1"]])
def test_swapped_columns_are_refused_whatever_their_labels(labels):
    frame = pd.DataFrame(X, columns=labels)
    model = least_squares().fit(frame, Y)
    assert_allclose(model.predict(frame), model.predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[labels[::-1]])


def test_an_arrow_table_keeps_its_names():
    model = least_squares().fit(pa.table({"a": X[:, 0], "b": X[:, 1]}), Y)
    assert list(model.feature_names_in_) == ["a", "b"]


@pytest.mark.parametrize(
    ("step", "covariates"),
    [
        (OneHotEncoder(sparse_output=False), CODES),
        (OneHotEncoder(), CODES),
        (PolynomialFeatures(3), np.c_[X[:, 0], CODES[:, 0] > 0]),
        (SplineTransformer(), X),
    ],
)
def test_redundant_columns_get_no_coefficient(step, covariates):
    with pytest.warns(FitWarning, match="get no coefficient: 'x"):
        pipeline = make_pipeline(step, least_squares()).fit(covariates, Y)
    design = step.transform(covariates)
    design = np.c_[np.ones(len(Y)), design.toarray() if hasattr(design, "toarray") else design]
    coefficients, _, rank, _ = np.linalg.lstsq(design, Y, rcond=1e-9)
    assert_allclose(pipeline.predict(covariates), design @ coefficients, atol=1e-5)
    assert len(pipeline[-1].summary().frame) == pipeline[-1].n_parameters_ - 1 == rank


def test_a_column_is_redundant_only_in_the_part_that_has_its_twin():
    frame = pd.DataFrame({"x": X[:, 0], "twice": 2 * X[:, 0] + 1e4, "z": X[:, 1]})
    model = MixtureOfExperts(2, "normal", gate_features=["twice", "z"], random_state=0)
    with pytest.warns(FitWarning, match=r"coefficient: 'twice'\. Drop"):
        model.fit(frame, Y)
    plain = MixtureOfExperts(2, "normal", random_state=0).fit(X, Y)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_)
    assert not model.coef_[:, 1].any() and model.gate_coef_[0, 1]
