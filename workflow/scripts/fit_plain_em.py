from functools import partial
from itertools import chain

import pandas as pd

from spmoe.study.block_plan import Block
from spmoe.study.blocks import FIT_KEY, FLAGS, MEASURES, block_keys
from spmoe.study.jobs import job
from spmoe.study.parallel import parallel_map
from spmoe.study.plain_em import plain_fitter_of
from spmoe.study.replication import fit_replication
from spmoe.study.tidy import write_tidy

with job(snakemake):
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    (case,) = config["cases"]
    keys = block_keys(config, Block(case, int(wildcards.first), int(wildcards.last)))
    fit = partial(fit_replication, config, procedure=plain_fitter_of)
    rows = chain.from_iterable(parallel_map(fit, keys, snakemake.threads))
    columns = [*FIT_KEY, "status", *FLAGS, *MEASURES, "message"]
    write_tidy(pd.DataFrame(rows, columns=columns), snakemake.output[0])
