from pathlib import Path

import pandas as pd

from spmoe.report.audit.precise import write_claims
from spmoe.study.running.jobs import job
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.blocks import describe_study, read_replications
from spmoe.study.simulation.monte_carlo import summarize, with_both_amis
from spmoe.study.simulation.precise import batch_ends, batch_means
from spmoe.study.tidy import read_tidy, write_json, write_tidy

with job(snakemake):
    params, output, config = snakemake.params, snakemake.output, snakemake.params.settings
    study = describe_study(config, [Block(*b) for b in params.blocks], params.simulation_code)
    rows = read_replications(Path(output.study).parents[1], study)
    ends = batch_ends(params.main_replications, config["replications"])
    plain_em = pd.concat(map(read_tidy, snakemake.input.plain_em), ignore_index=True)
    tables = summarize(rows, config) | {
        "batches": batch_means(rows, config, ends),
        "plain_em": with_both_amis(plain_em, config),
    }
    for name, frame in tables.items():
        write_tidy(frame, output[name])
    write_json({key: study[key] for key in study if key != "blocks"}, output.study)
    write_claims(
        rows, config | {"margins": params.margins, "plain_em": params.plain_em}, Path(output.claims)
    )
