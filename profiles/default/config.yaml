# Snakemake applies this profile to every run, and over any other: keep it to what all runs need.
rerun-incomplete: true
# The default scheduler starts an external solver at each step, and gains nothing here.
scheduler: greedy
# The workflow takes a lock of its own, which a killed run does not leave behind.
nolock: true
# Not `input`: the audit's inputs vary with the targets. A rule whose list of inputs can change
# names that list in its params.
rerun-triggers: [mtime, params, code, software-env]
