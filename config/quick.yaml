# Every rule at a small size, to try the workflow. The numbers are too noisy to compare with the paper.
results: results/quick
replications: 4
workers: 1
cases: {II: null, III: null, V: null}
tone: {n_init: 20, scale_bounds: [0.02, 0.2]}
surveys:
  knhanes: {synthetic_rows: 600, n_init: 2, folds: 3}
precise: {replications: 8, plain_em_replications: 4}
extensions: {replications: 3, n_bootstrap: 10, new_rows: 100}
sensitivity: {replications: 3}
theory: {sizes: [[200, 3], [400, 3], [800, 3]]}
