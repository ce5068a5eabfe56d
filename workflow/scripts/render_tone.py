from pathlib import Path

from spmoe.report.figures import render_tone
from spmoe.study.running.jobs import job

with job(snakemake):
    render_tone(Path(snakemake.input[0]).parents[1])
