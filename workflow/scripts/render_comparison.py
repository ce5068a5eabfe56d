from pathlib import Path

from spmoe.report.compare.page import write_comparison
from spmoe.study.running.jobs import job

with job(snakemake):
    write_comparison(Path(snakemake.input.study).parent)
