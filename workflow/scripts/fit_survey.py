from pathlib import Path

from spmoe.study.jobs import job
from spmoe.study.survey import analyse_survey
from spmoe.study.survey_preparation import read_rows
from spmoe.study.tidy import write_tables

with job(snakemake):
    params, rows = snakemake.params, read_rows(snakemake.input.rows)
    name = snakemake.wildcards.survey
    tables = analyse_survey(params.settings, name, params.spec, rows, snakemake.threads)
    write_tables(tables, Path(snakemake.output[0]).parent)
