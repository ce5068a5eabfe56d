"""The `other_methods` target: its comparisons on invented rows, and a tiny run with R."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from spmoe.report.further import other_methods as report
from spmoe.report.further.other_methods import families, flexmix
from spmoe.study.config.loading import load_config
from spmoe.study.further import other_methods
from spmoe.study.tidy import write_tables
from tests.study.needing_r import require_r


def invented(method, experts=2, **columns):
    same = {"case": "I", "n": 200, "replication": [1, 2, 3, 4], "status": "ok", "degenerate": False}
    return pd.DataFrame(same | {"method": method, "experts": experts} | columns)


def test_likelihoods_are_compared_on_the_data_sets_that_both_fitted():
    theirs = {"log_likelihood": [-10.01, -25, -29, np.nan], "status": ["ok"] * 3 + ["failed"]}
    ours = invented("normal", log_likelihood=[-10, -20, -30, -40])
    both = (invented(name, **theirs) for name in (flexmix.FLEXMIX, flexmix.FLEXMIX_DEFAULTS))
    (table,) = flexmix.likelihood_section(pd.concat([ours, *both])).tables
    assert [cell.text for cell in table.rows[0][1:]] == ["2", "4", "1", "1", "1", "1", "1.34"]


def test_differences_between_families_are_paired(monkeypatch):
    errors, rest = np.array([1.0, 5, 9, 20]), {"bic": 0, "rmse": 1, "error": 1}
    rows = [
        invented("npmle", expert_error=errors, **rest),
        invented("laplace", expert_error=errors - [1, 1, 1, 0.6], **rest),
    ]
    section = families.section(pd.concat(rows), 2)
    paired = section.tables[0].rows[1][5]
    assert (paired.text, paired.detail) == ("-0.900", "0.100")
    assert "too few replications" in section.findings[0]
    monkeypatch.setattr(families, "LEAST_REPLICATIONS", 4)
    assert families.section(pd.concat(rows), 2).findings == [
        "Against NPMLE, Laplace has a smaller error in the experts' coefficients in "
        "I (-0.900 ± 0.100)."
    ]


def test_a_tiny_run_gives_a_whole_summary(tmp_path):
    require_r("flexmix")
    config = load_config(
        estimator={"n_init": 2},
        simulation={"experts": [1, 2], "test_size": 50},
        other_methods={
            "cases": ["I"],
            "replications": 2,
            "methods": ["npmle", "skew-t"],
            "flexmix_replications": {"five_starts": 1, "defaults": 2},
        },
    )
    other_methods.check_flexmix(config)
    names = ("flexmix", "families", "times")
    parts = {name: getattr(other_methods, name)(config, 1) for name in names}
    assert set(parts["families"]["case"]) == {"I", "Skewed gamma", "Skewed lognormal"}
    write_tables(parts, tmp_path / "rows")
    report.render(config, tmp_path)
    findings = json.loads((tmp_path / "summary.json").read_text("utf-8"))["findings"]
    assert "in 1 of 1 at K = 1; 1 of 1 at K = 2" in findings[0]
    assert not re.search(r"\bnan\b", (tmp_path / "summary.md").read_text("utf-8"))


def test_the_target_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="r-cran-flexmix"):
        other_methods.check_flexmix(load_config())
