# Run it in this folder:  spmoe reproduce --configfile study.yaml -- compare
# Then open results/compare/report.html. A later run fits only what has changed.
seed: 1
replications: 20  # A coverage of 95% has a Monte Carlo error of 0.7 points at 1000.

simulation:
  sample_sizes: [200, 400]
  selection_size: 200  # At this size, BIC and ICL also choose among these numbers of experts:
  experts: [1, 2, 3]

cases:
  # Each list is a factor of the grid, so this makes four cases.
  lines: {draw: generator.py, with: {gap: [4, 8], df: [3, 30]}}
  # The paper's cases. Delete a line to run that one too.
  I: null
  II: null
  III: null
  IV: null
  V: null
  VI: null

methods: [normal, t, npmle]  # spmoe's own error families

competitors:
  K-lines: {file: method.py, with: {starts: 5}}
  # flexmix: {file: flexmix.R, with: {starts: 2, std_errors: true}}  # needs R with flexmix
