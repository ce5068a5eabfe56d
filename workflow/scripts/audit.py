import os
from pathlib import Path

from spmoe.report.audit.write import write_audit
from spmoe.study.running.jobs import CORES_VARIABLE, job

with job(snakemake):
    cores = os.environ.get(CORES_VARIABLE)
    write_audit(
        Path(snakemake.output.page).parent,
        snakemake.config | snakemake.params.settings,
        snakemake.params.surveys,
        summaries=[Path(p) for p in snakemake.params.summaries if p.endswith("summary.json")],
        files=map(Path, [*snakemake.input, *snakemake.output]),
        cores=int(cores) if cores else None,
    )
