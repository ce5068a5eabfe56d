from pathlib import Path

from spmoe.study.running.job_log import log_note
from spmoe.study.running.jobs import job
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.blocks import describe_study, read_replications
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.tidy import write_json, write_tidy

with job(snakemake):
    params, output = snakemake.params, snakemake.output
    blocks = [Block(*block) for block in params.blocks]
    study = describe_study(params.settings, blocks, params.simulation_code)
    rows = read_replications(Path(output.study).parent, study)
    for name, frame in summarize(rows, params.settings).items():
        write_tidy(frame, output[name])
    write_json(study, output.study)
    for method, failed in rows[rows["status"] == "failed"].groupby("method", sort=False):
        counted = f"{len(failed):,} of {(rows['method'] == method).sum():,} fits of {method} failed"
        log_note(f"{counted}; see {output.failures}. The first: {failed['message'].iloc[0]}")
