# The paper's study. workflow/schemas/ describes every key; docs/study/config.md shows how to change them.
results: results
seed: 20240101
replications: 200
block_size: 200
workers: auto
methods: [normal, t, npmle]
competitors: {}  # For example {Mine: mine.py}. See docs/study/competitors.md.
competitor_time_limit: 60

estimator:
  n_init: 10
  init: mixed
  min_scale_fraction: {normal: null, t: null, npmle: null}  # Null: each expert's own bound.
  min_df: 1.0
  gate_bound: 100
  gate_penalty: null
  max_iter: null
  tol: null

criteria:
  npmle_parameters: 2S-1
  entropy_weight: 1.0

ami_normalization: arithmetic

# How the audit reads the paper's words, in percent. Set them before a run, never after it.
margins:
  nearly: 5
  usually: 90
  practical: 2

# Plain EM from one start, which the audit tries as a cause. Each variant changes one constant.
plain_em: {max_iterations: 200, least_gain: 1.0e-4, least_share: 0.05}
plain_em_variants:
  max_iterations: [50, 1000]
  least_gain: [1.0e-2, 1.0e-6]
  least_share: [0.02, 0.1]

simulation:
  covariate_sd: 10
  gate_coefficients: [[0, 1, 1]]
  expert_coefficients: [[0, -3, 3], [0, 3, -3]]
  sample_sizes: [200, 400]
  selection_size: 200
  experts: [1, 2, 3]
  label_matching: experts
  test_size: 2000
  test_errors: [{family: normal}]
  prediction: mean

cases:
  I:
    errors: [{family: normal}]
  II:
    errors: [{family: t, df: 3}]
  III:
    errors: [{family: laplace}]
  IV:
    errors:
      - {weight: 0.8, family: normal}
      - {weight: 0.2, family: normal, scale: 5}
  V:
    expert1:
      - {weight: 0.8, family: normal}
      - {weight: 0.2, family: normal, scale: 5}
    expert2:
      - {weight: 0.5, family: normal}
      - {weight: 0.3, family: normal, scale: 5}
      - {weight: 0.2, family: normal, scale: 9}
  VI:
    expert1:
      - {weight: 0.5, family: t, df: 3, noncentrality: -1}
      - {weight: 0.5, family: t, df: 3, noncentrality: 1}
    expert2:
      - {weight: 0.5, family: normal}
      - {weight: 0.3, family: normal, scale: 5}
      - {weight: 0.2, family: normal, scale: 9}

tone:
  n_init: auto
  experts: [1, 2, 3]
  outliers: [[1.5, 4], [2.5, 5], [2, 3.5]]
  plain_em_starts: 30
  # Only the audit tries these. They are finer near 0.02, a choice made knowing the paper's Table 4.
  scale_bounds: [0.002, 0.005, 0.01, 0.015, 0.017, 0.018, 0.019, 0.02, 0.025, 0.03, 0.04, 0.05, 0.1, 0.15, 0.2]
  reported_experts:
    tone: {normal: 2, t: 2, npmle: 2}
    tone_outliers: {normal: 3, t: 2, npmle: 2}

surveys:
  knhanes:
    title: 2021 KNHANES
    files: []  # For example [data/hn21_all.sas7bdat]. With none, synthetic rows stand in.
    synthetic_rows: 2200
    response: {column: HEI, label: Healthy Eating Index}
    covariates:
      - name: gender
        column: sex
        label: Gender
        levels:
          - {code: 1, name: male, label: Male}
          - {code: 2, name: female, label: Female}
      - {name: age, column: age, label: Age}
      - name: income
        column: ho_incm
        label: Income
        levels:
          - {code: 1, name: income_low, label: Low}
          - {code: 2, name: income_lower_middle, label: Lower-middle}
          - {code: 3, name: income_upper_middle, label: Upper-middle}
          - {code: 4, name: income_high, label: High}
      - name: education
        column: edu
        label: Education
        levels:
          - {code: 1, name: education_elementary, label: Elementary or less}
          - {code: 2, name: education_middle, label: Middle}
          - {code: 3, name: education_high, label: High}
          - {code: 4, name: education_college, label: College or more}
      - {name: bmi, column: HE_BMI, label: BMI}
      - {name: glucose, column: HE_glu, label: Glucose}
      - {name: cholesterol, column: HE_chol, label: Cholesterol}
      - {name: energy, column: N_EN, label: Energy}
      - {name: water, column: N_WATER, label: Water}
      - {name: protein, column: N_PROT, label: Protein}
      - {name: fat, column: N_FAT, label: Fat}
      - {name: sodium, column: N_NA, label: Sodium}
    experts: [1, 2, 3]
    reported_experts: 2
    n_init: auto
    folds: 10
    order_clusters_by: energy
    box_plots: [age, energy, water, protein, fat, sodium]
    bar_plots: [gender, income, education]

# The targets below are outside the default run.
precise:
  replications: 5000
  plain_em_replications: 600

extensions:
  cases: [I, IV, VI]
  replications: 200
  sample_size: 400
  level: 0.95
  n_bootstrap: 200
  new_rows: 500
  procedures:
    - {method: normal}
    - {method: t}
    - {method: t, gate_penalty: firth}
    - {method: npmle}
    - {method: npmle, bootstrap: true}
  method: npmle
  censored_shares: [0, 0.2, 0.4]
  group_size: 5
  shrinkage: 0.02
  default_choice: {replications: 35, sample_size: 1000}
  calibration:
    replications: 60
    # True experts, coefficients of each, and rows for each coefficient.
    cells: [[1, 4, 3], [1, 4, 6], [1, 4, 15], [1, 4, 30], [1, 4, 100], [1, 16, 3], [1, 2, 25],
            [2, 4, 3], [2, 4, 6], [2, 4, 15], [2, 4, 30], [2, 4, 100]]
  richer_terms: {replications: 25, interval_replications: 300, sample_size: 400}
  random_effects: {replications: 100, people: 120}
  missing_covariates: {replications: 55, sample_size: 1000, imputations: 20}

further_cases:
  Narrow spike:
    - {weight: 0.2, family: normal, scale: 0.1}
    - {weight: 0.8, family: normal, scale: 3}
  Gross outliers:
    - {weight: 0.95, family: normal}
    - {weight: 0.05, family: normal, scale: 100}
  Skewed:
    - {weight: 0.8, family: normal, location: -0.8}
    - {weight: 0.2, family: normal, location: 3.2, scale: 3}

other_methods:  # It needs R with flexmix.
  cases: [I, II, III, IV, V, VI]
  replications: 40
  methods: [normal, t, npmle, laplace, skew-t, skew-npmle]
  skewed_cases:  # Each is moved to a mean of zero.
    Skewed gamma: [{family: gamma, shapes: [2], location: -2}]
    Skewed lognormal: [{family: lognorm, shapes: [0.5], location: -1.1331484531}]
  flexmix_replications: {five_starts: 4, defaults: 40}

sensitivity:
  cases: [I, IV, V, VI]
  replications: 200
  entropy_weights: [0.5, 1, 2]
  variants:
    1 random start: {n_init: 1, init: random}
    10 random starts: {n_init: 10, init: random}
    3 mixed starts: {n_init: 3, init: mixed}
    20 mixed starts: {n_init: 20, init: mixed}
    NPMLE scale bound 0.1: {min_scale_fraction: {npmle: 0.1}}
    NPMLE scale bound 0.4: {min_scale_fraction: {npmle: 0.4}}
    All scale bounds 0.05: {min_scale_fraction: {normal: 0.05, t: 0.05, npmle: 0.05}}
    All scale bounds 0.8: {min_scale_fraction: {normal: 0.8, t: 0.8, npmle: 0.8}}
    Gate bound 30: {gate_bound: 30}
    Gate bound 1000: {gate_bound: 1000}

theory:
  cases: [I, IV, VI]
  sizes: [[200, 60], [400, 60], [800, 40], [1600, 30], [3200, 30], [6400, 20], [12800, 20]]
