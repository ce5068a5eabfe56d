from importlib import import_module
from pathlib import Path

from spmoe.study.running.jobs import job

with job(snakemake):
    study = import_module(f"spmoe.report.further.{snakemake.wildcards.study}")
    study.render(snakemake.params.settings, Path(snakemake.output[0]).parent)
