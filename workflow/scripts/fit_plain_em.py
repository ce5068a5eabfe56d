from spmoe.study.running.jobs import job
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.blocks import block_keys
from spmoe.study.tidy import write_tidy
from spmoe.study.trials.plain_em import fit_data_sets

with job(snakemake):
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    (case,) = config["cases"]
    keys = block_keys(config, Block(case, int(wildcards.first), int(wildcards.last)))
    write_tidy(fit_data_sets(config, keys, snakemake.threads), snakemake.output[0])
