from pathlib import Path

from spmoe.study.real_data.survey import analyse_survey
from spmoe.study.real_data.survey_preparation import read_rows
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tables

with job(snakemake):
    params, rows = snakemake.params, read_rows(snakemake.input.rows)
    name = snakemake.wildcards.survey
    tables = analyse_survey(params.settings, name, params.spec, rows, snakemake.threads)
    write_tables(tables, Path(snakemake.output[0]).parent)
