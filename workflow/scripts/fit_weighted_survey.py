from pathlib import Path

from spmoe.study.real_data.survey_preparation import read_rows
from spmoe.study.real_data.survey_weighted import weighted_coefficients
from spmoe.study.running.job_log import log_note
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy

with job(snakemake):
    params, files = snakemake.params, [Path(file) for file in snakemake.input.files]
    clusters = read_rows(snakemake.input.clusters)["cluster"].to_numpy()
    table = weighted_coefficients(params.settings, params.spec, files, clusters)
    write_tidy(table, snakemake.output[0])
    log_note(f"{snakemake.wildcards.survey}: the design's estimates are in {snakemake.output[0]}")
