from pathlib import Path

import pandas as pd

from spmoe.study.config.settings import paper_methods, with_only, without_drawn_cases
from spmoe.study.running.jobs import job
from spmoe.study.simulation.blocks import COLUMNS, read_study
from spmoe.study.simulation.monte_carlo import with_both_amis
from spmoe.study.tidy import read_tidy, write_tidy

with job(snakemake):
    given, output = snakemake.input, snakemake.output
    write_tidy(pd.concat(map(read_tidy, given.estimates)), output.estimates)
    config = without_drawn_cases(read_study(Path(given.study).parent)["config"])
    fits = [read_tidy(path) for path in given.plain_em] or [pd.DataFrame(columns=COLUMNS)]
    rows = pd.concat(fits, ignore_index=True)
    write_tidy(with_both_amis(rows, with_only(config, paper_methods(config))), output.plain_em)
