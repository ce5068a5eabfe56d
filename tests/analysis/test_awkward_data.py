"""Small tables with sparse categories, heavy censoring, groups and weights together.

Each must end in a result that names what the data leave free. Only one that is tiny or has a
constant column may be refused, and then in our own words.
Set SPMOE_AWKWARD_TABLES to try more of them.
"""

import json
import os
import traceback
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spmoe
from spmoe.analysis.outputs.json_text import json_text

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::spmoe.FitWarning")
N_TABLES = 20
FORMULAS = ["y ~ x + site", "y ~ x * site", "y ~ site * arm", "y ~ x + site + arm"]
EXPLANATIONS = {
    "inestimable",
    "singular",
    "degenerate",
    "gate_separated",
    "too_few_resamples",
    "undetermined",
}


def awkward(seed):
    """A table, and the options to fit it with."""
    rng = np.random.default_rng(seed)
    n_groups, size = rng.integers(6, 40), rng.integers(1, 5)
    group = np.repeat(np.arange(n_groups), size)
    site = rng.choice(list("abcd"), n_groups, p=[0.55, 0.3, 0.1, 0.05])[group]
    x, upper = rng.normal(size=len(group)), (rng.random(n_groups) < 0.5)[group]
    y = x + rng.choice([0, 5]) * upper - 3 * (site == "c") + rng.standard_t(4, len(group))
    table = pd.DataFrame({"x": x, "site": site, "id": group}).assign(
        arm=rng.choice(["p", "q"], len(group), p=[0.8, 0.2]),
        w=rng.choice([0, 1, 2, 7], n_groups, p=[0.05, 0.5, 0.3, 0.15])[group],
    )
    y = y.round(rng.choice([0, 3], p=[0.2, 0.8]))
    low, high = np.quantile(y, [rng.choice([0, 0.3, 0.7]), rng.choice([0.75, 1])])
    table = table.assign(y=y.clip(low, high), below=y < low, above=y > high)
    options = {
        "formula": rng.choice(FORMULAS),
        "errors": rng.choice(["auto", "normal", "t"]),
        "experts": [[1], [2], [1, 2], [1, 2, 3]][rng.integers(4)],
        "left_censored": "below",
        "right_censored": "above",
        "groups": rng.choice(["id", None], p=[0.6, 0.4]),
        "gate": rng.choice([None, "1"]),
        "gate_penalty": rng.choice([None, "firth"], p=[0.8, 0.2]),
        "bootstrap": rng.choice([None, 10], p=[0.85, 0.15]),
        str(rng.choice(["weights", "survey_weights"])): rng.choice(["w", None], p=[0.7, 0.3]),
        "starts": 3,
        "max_iter": 500,
    }
    return table, options


@lru_cache(N_TABLES)
def fitted(seed):
    table, options = awkward(seed)
    return spmoe.fit(data=table, **options)


def may_be_refused(table, options):
    if options.get("weights") or options.get("survey_weights"):
        table = table[table["w"] > 0]
    columns = [name for name in ("y", "site", "arm") if name in options["formula"]]
    return len(table) < 20 or table[columns].nunique().min() == 1


def is_our_refusal(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(frame.filename).is_relative_to(Path(spmoe.__file__).parent)
    return ours and frame.line.startswith("raise") and str(error).endswith(".")


def has_a_wholly_censored_site(table, fit):
    sites = table[fit.rows["status"] == "used"].groupby("site")
    return sites[["below", "above"]].all().any(axis=None)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPMOE_AWKWARD_TABLES", N_TABLES))))
def test_a_result_or_a_refusal_and_never_a_traceback(seed):
    table, options = awkward(seed)
    try:
        fit = fitted(seed)
    except ValueError as error:
        if may_be_refused(table, options) and is_our_refusal(error):
            return
        raise
    kinds = {caution.kind for caution in fit.summary().cautions}
    frame = fit.summary().frame
    if has_a_wholly_censored_site(table, fit):
        assert "inestimable" in kinds and frame["estimate"].isna().any()
    assert "inestimable" in kinds or frame["estimate"].notna().all()
    assert kinds & EXPLANATIONS or frame["std_error"].notna().all()

    assert json.loads(json_text(fit.analysis))["warnings"] == fit.warnings
    assert repr(fit) and fit._repr_html_()
    for further in (fit.marginal_effects, fit.equality_tests, fit.odds_ratios):
        assert isinstance(further(), pd.DataFrame)
    predicted = fit.predict(table[fit.rows["status"] == "used"], interval=0.9)
    assert "inestimable" in kinds or predicted["lower"].notna().all()


def test_the_tables_include_both_undetermined_and_fully_determined_fits():
    """Else the test above would pass on refusals, or on results that are all blank."""
    seeds = [seed for seed in range(N_TABLES) if not may_be_refused(*awkward(seed))]
    assert len(seeds) >= 15
    assert sum(has_a_wholly_censored_site(awkward(seed)[0], fitted(seed)) for seed in seeds) >= 5
    frames = [fitted(seed).summary().frame for seed in seeds]
    assert sum(frame[["estimate", "std_error"]].notna().all(axis=None) for frame in frames) >= 4
