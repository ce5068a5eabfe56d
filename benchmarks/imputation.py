"""Two NPMLE experts and 20 imputations on all rows, beside the default fit of the complete ones."""

from collections.abc import Iterator

import spmoe
from benchmarks.common import Request, Row, cpu_time, duration, survey_table


def measure(request: Request) -> Iterator[Row]:
    name, formula, table = survey_table(request)
    spmoe.fit(formula, table, experts=1)  # loads the kernels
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
