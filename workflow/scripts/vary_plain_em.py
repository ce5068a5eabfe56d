from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tidy
from spmoe.study.trials.plain_em_variants import vary_plain_em

with job(snakemake):
    for name, table in vary_plain_em(snakemake.params.settings, snakemake.threads).items():
        write_tidy(table, snakemake.output[name])
