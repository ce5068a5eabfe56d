from pathlib import Path

from spmoe.report.tables import render_simulations
from spmoe.study.running.jobs import job

with job(snakemake):
    render_simulations(Path(snakemake.input[0]).parents[1])
