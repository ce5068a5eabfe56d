from spmoe.study.real_data.synthetic_survey import write_synthetic_survey
from spmoe.study.running.jobs import job
from spmoe.study.seeds import seed_from

with job(snakemake):
    seed = seed_from(snakemake.params.seed, "synthetic survey")
    write_synthetic_survey(snakemake.output[0], snakemake.params.n_rows, seed)
