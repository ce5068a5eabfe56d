"""The nine survey models with default settings, on two threads."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import SEED, Request, Row, duration
from spmoe import select_model
from spmoe.study.config.loading import load_config
from spmoe.study.real_data.survey_preparation import load_survey, survey_design
from spmoe.study.real_data.synthetic_survey import write_synthetic_survey


def measure(request: Request) -> Iterator[Row]:
    *_, spec = load_config(*filter(None, [request.survey_config]))["surveys"].values()
    with tempfile.TemporaryDirectory() as folder:
        files = spec["files"] or [Path(folder) / "survey.sav"]
        if not spec["files"]:
            write_synthetic_survey(files[0], 600 if request.quick else 6600, SEED)
        X, y = survey_design(load_survey(files, spec).rows, spec)
    for errors in ("normal", "t", "npmle"):
        started = time.perf_counter()
        table = select_model(X, y, errors=errors, random_state=0, n_jobs=2).table
        yield {
            "Errors": errors,
            "Rows": f"{len(y):,}",
            "Wall time": duration(time.perf_counter() - started),
            "Converged": f"{table.converged.sum()} of {len(table)}",
            **{f"K = {row.n_experts}": f"{row.log_likelihood:.2f}" for row in table.itertuples()},
        }
