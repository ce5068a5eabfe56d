from pathlib import Path

import pandas as pd

from spmoe.study.config.settings import paper_methods, with_only
from spmoe.study.running.job_log import log_note
from spmoe.study.running.jobs import job
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.blocks import describe_study, read_replications
from spmoe.study.simulation.monte_carlo import summarize, with_both_amis
from spmoe.study.tidy import read_tidy, write_json, write_tidy

with job(snakemake):
    params, output = snakemake.params, snakemake.output
    blocks = [Block(*block) for block in params.blocks]
    study = describe_study(params.settings, blocks, params.simulation_code)
    rows = read_replications(Path(output.study).parent, study)
    tables = summarize(rows, params.settings)
    real_data = [read_tidy(path) for path in snakemake.input.real_data]
    tables["estimates"] = pd.concat([tables["estimates"], *real_data])
    plain_em = pd.concat(map(read_tidy, snakemake.input.plain_em), ignore_index=True)
    tables["plain_em"] = with_both_amis(
        plain_em, with_only(params.settings, paper_methods(params.settings))
    )
    for name, frame in tables.items():
        write_tidy(frame, output[name])
    write_json(study, output.study)
    for method, failed in rows[rows["status"] == "failed"].groupby("method", sort=False):
        counted = f"{len(failed):,} of {(rows['method'] == method).sum():,} fits of {method} failed"
        log_note(f"{counted}; see {output.failures}. The first: {failed['message'].iloc[0]}")
