from spmoe.study.config.settings import all_methods, paper_methods, with_only
from spmoe.study.running.jobs import job
from spmoe.study.running.source import simulation_code_hash
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.fitting_blocks import fit_block

with job(snakemake):
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    (case,) = config["cases"]
    block = Block(case, int(wildcards.first), int(wildcards.last))
    if wildcards.get("method"):
        block = block._replace(method=all_methods(config)[0])
    else:
        config = with_only(config, paper_methods(snakemake.config))
    config["results"] = snakemake.config["results"]
    # Hashed anew, so that the summary refuses a block fitted after an edit in mid-run.
    fit_block(config, block, simulation_code_hash(), snakemake.threads)
