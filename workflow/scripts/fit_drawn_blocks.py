from spmoe.files import write_text
from spmoe.study.running.jobs import job
from spmoe.study.running.source import simulation_code_hash
from spmoe.study.simulation.batches import Batch
from spmoe.study.simulation.fitting_blocks import fit_block

with job(snakemake) as log:
    config, code = snakemake.params.settings, simulation_code_hash()
    batch = Batch(*(int(snakemake.wildcards[name]) for name in Batch._fields))
    blocks = batch.blocks(config, code)
    for index, block in enumerate(blocks):
        log.info("Fitting %s", block.file)
        fit_block(config, block, code, snakemake.threads, (index, len(blocks)))
    write_text(snakemake.output[0], "")
