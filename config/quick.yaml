# Every rule at a small size, to try the workflow. The numbers are too noisy to compare with the paper.
results: results/quick
replications: 4
workers: 1
cases: {II: null, III: null, V: null}
tone: {n_init: 20, plain_em_starts: 3, scale_bounds: [0.1]}
plain_em_variants: {max_iterations: [], least_gain: [], least_share: [0.1]}
surveys:
  knhanes: {synthetic_rows: 600, n_init: 2, folds: 3}
precise: {replications: 6, plain_em_replications: 2}
extensions:
  replications: 2
  n_bootstrap: 10
  new_rows: 100
  censored_shares: [0, 0.4]
  default_choice: {replications: 1, sample_size: 200}
  calibration: {replications: 2, cells: [[1, 4, 3], [1, 4, 6], [2, 4, 3]]}
  richer_terms: {replications: 1, interval_replications: 2, sample_size: 100}
  random_effects: {replications: 2, people: 60}
  missing_covariates: {replications: 1, sample_size: 400, imputations: 5}
other_methods: {replications: 2, flexmix_replications: {five_starts: 1, defaults: 2}}
sensitivity:
  replications: 2
  variants:
    {10 random starts: null, 20 mixed starts: null, NPMLE scale bound 0.1: null,
     All scale bounds 0.05: null, Gate bound 1000: null}
theory: {sizes: [[200, 3], [400, 3], [800, 3]]}
