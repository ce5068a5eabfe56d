from pathlib import Path

from spmoe.study.real_data.survey_preparation import prepare_survey
from spmoe.study.running.job_log import log_note
from spmoe.study.running.jobs import job

with job(snakemake) as log:
    folder, files = Path(snakemake.output.rows).parent, [Path(file) for file in snakemake.input]
    attrition = prepare_survey(folder, snakemake.params.spec, files)
    log.info(attrition.to_string(index=False))
    kept, lost = attrition["rows_left"].iloc[-1], attrition["rows_lost"].sum()
    note = f"{folder.name}: {kept:,} complete rows, {lost:,} lost; see {snakemake.output.attrition}"
    log_note(note)
