"""The order, count and labels of the parameters."""

import numpy as np
import pytest

from spmoe.model.blocks import GATE, LINE, SKEWNESS
from spmoe.model.families import FAMILIES
from spmoe.model.layout import Layout
from spmoe.model.observations import Columns

COLUMNS = Columns(["a", "b", "c"], True, np.array([0, 2]), np.array([1]))


def errors(family, n_scales):
    return FAMILIES[family].make_errors(np.arange(1.0, n_scales + 1), np.ones(n_scales) / n_scales)


@pytest.mark.parametrize(
    ("family", "n_scales", "of_errors"),
    [("normal", 1, 1), ("t", 1, 2), ("npmle", 3, 5), ("skew-t", 1, 3), ("skew-npmle", 2, 4)],
)
def test_the_blocks_cover_each_position_once(family, n_scales, of_errors):
    layout = Layout(COLUMNS, [errors(family, n_scales)] * 3)
    assert (layout.n_coefficients, len(layout)) == (3 * 3 + 2 * 2, 13 + 3 * of_errors)
    parts = [layout.of(LINE), layout.of(GATE), *map(layout.of_errors, range(3))]
    assert sorted(np.concatenate(parts)) == list(range(len(layout)))


def test_the_reference_has_no_log_odds_and_skewness_ends_the_errors():
    layout = Layout(COLUMNS, [errors("skew-npmle", 1), errors("skew-npmle", 2)], reference=0)
    assert [(block.name, k, term) for block, k, term in layout.reported[5:]] == [
        ("expert", 1, "c"),
        ("gate", 1, "Intercept"),
        ("gate", 1, "b"),
        ("skewness", 0, "skewness"),
        ("skewness", 1, "skewness"),
    ]
    assert len(layout.of(GATE, 0)) == 0
    assert layout.of_errors(1)[-1] == layout.of(SKEWNESS, 1)[0]
