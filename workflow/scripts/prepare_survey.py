from pathlib import Path

from spmoe.study.job_log import log_note
from spmoe.study.jobs import job
from spmoe.study.survey_preparation import prepare_survey

with job(snakemake) as log:
    folder, files = Path(snakemake.output.rows).parent, [Path(file) for file in snakemake.input]
    attrition = prepare_survey(folder, snakemake.params.spec, files)
    log.info(attrition.to_string(index=False))
    kept, lost = attrition["rows_left"].iloc[-1], attrition["rows_lost"].sum()
    note = f"{folder.name}: {kept:,} complete rows, {lost:,} lost; see {snakemake.output.attrition}"
    log_note(note)
