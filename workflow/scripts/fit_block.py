from functools import partial

from spmoe.study.block_plan import Block, fingerprint
from spmoe.study.blocks import block_keys, write_block
from spmoe.study.jobs import job
from spmoe.study.parallel import parallel_map
from spmoe.study.replication import fit_replication
from spmoe.study.source import simulation_code_hash

with job(snakemake) as log:
    config = snakemake.params.settings
    (case,) = config["cases"]
    keys = block_keys(
        config, Block(case, int(snakemake.wildcards.first), int(snakemake.wildcards.last))
    )
    # Hashed anew, so that the summary refuses a block fitted after an edit in mid-run.
    stamp = fingerprint(config, case, simulation_code_hash())
    log.info("Fitting %d data sets.", len(keys))
    fitted = parallel_map(partial(fit_replication, config), keys, snakemake.threads)
    write_block((row for rows in fitted for row in rows), stamp, snakemake.output[0])
