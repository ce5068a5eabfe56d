from pathlib import Path

from spmoe.study.job_log import log_note
from spmoe.study.jobs import job
from spmoe.study.reference import write_reference

with job(snakemake):
    results = Path(snakemake.params.results)
    size = write_reference(results, snakemake.params.surveys)
    log_note(f"Wrote {results / 'reference'} ({size / 1e6:.1f} MB).")
