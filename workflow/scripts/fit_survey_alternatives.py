from spmoe.study.real_data.survey_alternatives import survey_alternatives
from spmoe.study.real_data.survey_preparation import read_rows
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy

with job(snakemake):
    params, rows = snakemake.params, read_rows(snakemake.input.rows)
    table = survey_alternatives(params.settings, params.spec, rows, snakemake.threads)
    write_tidy(table, snakemake.output[0])
