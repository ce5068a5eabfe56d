from pathlib import Path

from spmoe.study.job_log import log_note
from spmoe.study.jobs import job
from spmoe.study.survey_preparation import read_rows
from spmoe.study.survey_weighted import weighted_coefficients
from spmoe.study.tidy import write_tidy

with job(snakemake):
    params, files = snakemake.params, [Path(file) for file in snakemake.input.files]
    clusters = read_rows(snakemake.input.clusters)["cluster"].to_numpy()
    table = weighted_coefficients(params.settings, params.spec, files, clusters)
    write_tidy(table, snakemake.output[0])
    log_note(f"{snakemake.wildcards.survey}: the design's estimates are in {snakemake.output[0]}")
