# snakemake --profile profiles/slurm --config replications=10000
# docs/running.md lists what a site must change.
executor: slurm
jobs: 100
local-cores: 2
retries: 2  # Each retry doubles a job's memory and run time.
keep-going: true
latency-wait: 60
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
