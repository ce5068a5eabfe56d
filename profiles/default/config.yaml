# Snakemake applies this profile to every run, and over any other: keep it to what all runs need.
rerun-incomplete: true
# The default scheduler starts an external solver at each step, and gains nothing here.
scheduler: greedy
