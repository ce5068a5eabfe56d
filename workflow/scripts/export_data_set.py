import pandas as pd

from spmoe.files import write_text
from spmoe.study.running.jobs import job
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generators import training_set

with job(snakemake):
    config, wildcards = snakemake.params.settings, snakemake.wildcards
    (case,) = config["cases"]
    key = SeedKey(config["seed"], case, int(wildcards.n), int(wildcards.replication))
    X, y, labels = training_set(config, key).sample
    rows = pd.DataFrame(X).rename(columns=lambda j: f"x{j + 1}").assign(y=y, expert=labels + 1)
    write_text(snakemake.output[0], rows.to_csv(index=False, lineterminator="\n"))
