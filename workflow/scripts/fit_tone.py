from pathlib import Path

from spmoe.study.jobs import job
from spmoe.study.tidy import write_tables
from spmoe.study.tone import analyse_tone

with job(snakemake):
    tables = analyse_tone(snakemake.params.settings, snakemake.threads)
    write_tables(tables, Path(snakemake.output[0]).parent)
