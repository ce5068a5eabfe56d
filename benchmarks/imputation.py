"""Two NPMLE experts and 20 imputations on all rows, beside the default fit of the complete ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import spmoe
from benchmarks.common import SEED, Request, Row, cpu_time, duration, wide_data

_NHANES = (
    "hei ~ C(sex) + age + C(income) + C(education) + bmi + glucose + cholesterol + energy + water"
    " + protein + fat + sodium"
)
# The shares that NHANES lacks of glucose, cholesterol, BMI and income.
_MISSING = {"x1": 0.56, "x2": 0.05, "x3": 0.01, "quartile": 0.09}


def measure(request: Request) -> Iterator[Row]:
    if request.nhanes is None:
        name, formula, table = "Drawn", "y ~ .", _drawn(1500 if request.quick else 15_000)
    else:
        name, formula, table = "NHANES", _NHANES, spmoe.read_table(request.nhanes)
    ordinary, complete = cpu_time(lambda: spmoe.fit(formula, table))
    imputing, pooled = cpu_time(
        lambda: spmoe.fit(formula, table, experts=2, errors="npmle", impute=20)
    )
    yield {
        "Data": name,
        "Complete rows": f"{len(complete.analysis.sample.rows):,}",
        "Default fit, K = 1-3": duration(ordinary),
        "All rows": f"{len(pooled.analysis.sample.rows):,}",
        "20 imputations": f"{duration(imputing)} ({imputing / ordinary:.1f} times)",
        "Largest fmi": f"{pooled.summary().frame['fmi'].max():.2f}",
    }


def _drawn(n: int) -> pd.DataFrame:
    X, y = wide_data(n)
    table = pd.DataFrame(X[:, 1:], columns=[f"x{j}" for j in range(1, X.shape[1])])
    table = table.assign(y=y, quartile=pd.qcut(X[:, 0], 4, labels=list("abcd")))
    rng = np.random.default_rng([SEED, 1])
    for name, share in _MISSING.items():
        table[name] = table[name].mask(rng.random(n) < share)
    return table
