"""The page on error families reports what its example gives."""

import re

import pytest

from tests.analysis.test_tutorial import DOCS, run_blocks


def test_the_table_of_criteria_is_that_of_the_example():
    names = {}
    run_blocks("fit/errors.md", names)
    bic = names["fit"].selection.comparison.set_index(["errors", "n_experts"])["bic"]
    text = (DOCS / "fit/errors.md").read_text("utf-8")
    printed = re.findall(r"^\| `(\S+)` \| (\d+) \| (\d+) \|", text, re.MULTILINE)
    assert len(printed) == 4
    for family, one, preferred in printed:
        assert bic[family, 1] == pytest.approx(int(one), abs=0.5)
        assert bic[family].idxmin() == int(preferred)
