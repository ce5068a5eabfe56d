from pathlib import Path

from spmoe.study.real_data.tone import analyse_tone
from spmoe.study.running.jobs import job
from spmoe.study.tidy import write_tables
from spmoe.study.trials.tone_trials import try_tone

with job(snakemake):
    config, workers = snakemake.params.settings, snakemake.threads
    tables = analyse_tone(config, workers) | try_tone(config, workers)
    write_tables(tables, Path(snakemake.output[0]).parent)
