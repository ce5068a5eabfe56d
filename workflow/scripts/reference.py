from pathlib import Path

from spmoe.report.audit.precise import find_precise
from spmoe.report.audit.stored_run import StoredRun
from spmoe.study.running.job_log import log_note
from spmoe.study.running.jobs import job
from spmoe.study.running.reference import write_reference

with job(snakemake):
    results = Path(snakemake.params.results)
    precise = find_precise(StoredRun(results), snakemake.params.margins)
    size = write_reference(results, snakemake.params.surveys, precise and precise.folder)
    log_note(f"Wrote {results / 'reference'} ({size / 1e6:.1f} MB).")
