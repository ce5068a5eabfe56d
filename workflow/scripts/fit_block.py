from functools import partial

from spmoe.study.blocks import block_keys, write_block
from spmoe.study.jobs import job
from spmoe.study.layout import Block, fingerprint
from spmoe.study.parallel import parallel_map
from spmoe.study.replication import fit_replication

with job(snakemake) as log:
    config = snakemake.params.settings
    (case,) = config["cases"]
    keys = block_keys(
        config, Block(case, int(snakemake.wildcards.first), int(snakemake.wildcards.last))
    )
    stamp = fingerprint(config, case, snakemake.params.code)
    log.info("Fitting %d data sets.", len(keys))
    fitted = parallel_map(partial(fit_replication, config), keys, snakemake.threads)
    write_block((row for rows in fitted for row in rows), stamp, snakemake.output[0])
