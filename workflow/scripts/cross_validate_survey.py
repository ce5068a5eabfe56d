from spmoe.study.real_data.survey import cross_validate
from spmoe.study.real_data.survey_preparation import read_rows
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy

with job(snakemake):
    params, rows = snakemake.params, read_rows(snakemake.input.rows)
    folds = cross_validate(params.settings, params.spec, rows, snakemake.threads)
    write_tidy(folds, snakemake.output[0])
