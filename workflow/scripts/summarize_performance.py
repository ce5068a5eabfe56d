from pathlib import Path

from spmoe.study.running.jobs import job
from spmoe.study.simulation.blocks import read_replications, read_study
from spmoe.study.simulation.performance import error_quantiles, performance
from spmoe.study.tidy import write_tidy

with job(snakemake):
    results = Path(snakemake.input.study).parent
    study = read_study(results)
    rows = read_replications(results, study, details=True)
    write_tidy(performance(rows, study["config"]), snakemake.output.performance)
    write_tidy(error_quantiles(rows), snakemake.output.errors)
