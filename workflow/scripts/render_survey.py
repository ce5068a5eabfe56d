from pathlib import Path

from spmoe.report.figures import render_survey
from spmoe.study.running.jobs import job

with job(snakemake):
    folder = Path(snakemake.input[0]).parent
    render_survey(folder.parent, folder.name)
