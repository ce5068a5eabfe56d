# snakemake --profile profiles/slurm --config replications=10000
# docs/reproduce/running.md lists what a site must change.
executor: slurm
jobs: 100
local-cores: 2
retries: 2  # Each retry doubles a job's memory and run time.
keep-going: true
latency-wait: 60
# With sacct, plugin 2.8 takes the state "CANCELLED by UID" for a running job, and waits for ever.
slurm-status-command: squeue
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
