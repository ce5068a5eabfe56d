# Snakemake applies this profile to every run, and over any other: keep it to what all runs need.
rerun-incomplete: true
# The default scheduler starts an external solver at each step, and gains nothing here.
scheduler: greedy
# The workflow takes a lock of its own, which a killed run does not leave behind.
nolock: true
# Not `input`: the audit's inputs vary with the targets. A rule whose list of inputs can change
# names that list in its params.
rerun-triggers: [mtime, params, code, software-env]
# All but source-cache, which lies in the home folder, where a compute node may be unable to write.
# Each Snakemake process then keeps its own in the temporary folder.
shared-fs-usage:
  [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
