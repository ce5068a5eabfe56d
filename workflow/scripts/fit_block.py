from functools import partial

from spmoe.study.config.settings import paper_methods, with_only
from spmoe.study.running.jobs import job
from spmoe.study.running.parallel import parallel_map
from spmoe.study.running.source import simulation_code_hash
from spmoe.study.simulation.block_plan import Block, fingerprint
from spmoe.study.simulation.blocks import block_keys, write_block
from spmoe.study.simulation.replication import fit_replication

with job(snakemake) as log:
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    if not wildcards.get("method"):
        config = with_only(config, paper_methods(snakemake.config))
    (case,) = config["cases"]
    keys = block_keys(config, Block(case, int(wildcards.first), int(wildcards.last)))
    # Hashed anew, so that the summary refuses a block fitted after an edit in mid-run.
    stamp = fingerprint(config, case, simulation_code_hash())
    log.info("Fitting %d data sets.", len(keys))
    fit = partial(fit_replication, config)
    fitted = parallel_map(fit, keys, snakemake.threads, uses_kernels=bool(config["methods"]))
    write_block((row for rows in fitted for row in rows), stamp, snakemake.output[0])
