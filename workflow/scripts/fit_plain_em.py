from functools import partial
from itertools import chain

import pandas as pd

from spmoe.study.running.jobs import job
from spmoe.study.running.parallel import parallel_map
from spmoe.study.simulation.block_plan import Block
from spmoe.study.simulation.blocks import FIT_KEY, FLAGS, MEASURES, block_keys
from spmoe.study.simulation.replication import fit_replication
from spmoe.study.tidy import write_tidy
from spmoe.study.trials.plain_em import plain_fitter_of

with job(snakemake):
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    (case,) = config["cases"]
    keys = block_keys(config, Block(case, int(wildcards.first), int(wildcards.last)))
    fit = partial(fit_replication, config, procedure=plain_fitter_of)
    rows = chain.from_iterable(parallel_map(fit, keys, snakemake.threads))
    columns = [*FIT_KEY, "status", *FLAGS, *MEASURES, "message"]
    write_tidy(pd.DataFrame(rows, columns=columns), snakemake.output[0])
