"""Formulas from a seeded grammar, held to R's model.matrix, lm and predict."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

from spmoe.data.design.coding import Coding
from spmoe.data.design.dataset import design_for_fit, design_for_prediction
from spmoe.data.design.formula import ModelFormula
from spmoe.data.design.functions import FUNCTIONS, OPERATORS
from spmoe.data.design.syntax import Call, Operation, parse, walk, write
from spmoe.data.design.transforms import TRANSFORMS
from tests.data.design.grammar import ANSWERS, N_FITTED, PROBES, draw_formulas, draw_table

TABLE = draw_table()
FITTED, NEW = TABLE.drop(columns=PROBES)[:N_FITTED], TABLE[N_FITTED:]
R = pd.read_csv(ANSWERS / "r.tsv", sep="\t", quoting=csv.QUOTE_NONE)


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), X])


@pytest.mark.parametrize("r", list(R.itertuples()))
def test_a_formula_means_what_it_means_in_r(r):
    data = design_for_fit(FITTED, ModelFormula(r.formula), n_experts=1)
    basis, triangle = np.linalg.qr(with_intercept(data.X))
    u, v = (basis.T @ TABLE.loc[data.X.index, PROBES].to_numpy()).T
    residuals = data.y - basis @ (basis.T @ data.y)
    assert len(triangle) == r.rank, r.formula
    ours = [u @ u, u @ v, v @ v, residuals @ residuals]
    assert ours == pytest.approx([r.uPu, r.uPv, r.vPv, r.rss], rel=1e-6, abs=1e-7), r.formula

    if not np.isnan(r.predicted):
        stored = Coding.from_dict(json.loads(json.dumps(data.coding.to_dict())))
        new = design_for_prediction(NEW, stored)
        predicted = with_intercept(new.X) @ np.linalg.solve(triangle, basis.T @ data.y) + new.offset
        assert predicted.sum() == pytest.approx(r.predicted, rel=1e-6), r.formula


def test_the_answers_are_for_the_grammar_and_it_covers_all_that_is_accepted():
    assert list(R.formula) == draw_formulas()
    nodes = [node for formula in R.formula for node in walk(parse(formula))]
    assert {*FUNCTIONS, *TRANSFORMS} <= {n.function for n in nodes if isinstance(n, Call)}
    assert set(OPERATORS) <= {n.operator for n in nodes if isinstance(n, Operation)}


def test_a_tree_is_written_so_that_it_reads_back():
    for formula in R.formula:
        assert parse(write(parse(formula))) == parse(formula)
