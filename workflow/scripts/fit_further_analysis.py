from importlib import import_module

from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy

with job(snakemake):
    study = import_module(f"spmoe.study.further.{snakemake.wildcards.study}")
    part = getattr(study, snakemake.wildcards.part)
    write_tidy(part(snakemake.params.settings, snakemake.threads), snakemake.output[0])
