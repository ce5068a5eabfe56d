import sys
from pathlib import Path

from spmoe.study.jobs import job
from spmoe.study.reference import write_reference

with job(snakemake):
    results = Path(snakemake.params.results)
    size = write_reference(results, snakemake.params.surveys)
    print(f"Wrote {results / 'reference'} ({size / 1e6:.1f} MB).", file=sys.stderr)
