# JSON Schema for the study's keys. Each file here adds top-level keys to one schema.
# `#/$defs/family` is any registered error family; spmoe/study/config/loading.py supplies it.
$defs:
  count: &count {type: integer, minimum: 1}
  starts: &starts {anyOf: [*count, {const: auto}]}
  positive: &positive {type: number, exclusiveMinimum: 0}
  method: &method {type: string, $ref: "#/$defs/family"}
  experts: &experts
    type: array
    items: {type: integer, minimum: 1, maximum: 30}
    minItems: 1
    uniqueItems: true
  # A spreadsheet would run text that starts with = + - or @ as a formula.
  name: &name
    type: string
    pattern: '^[^=+\-@\s][^\x00-\x1f]*$'
    description: A name is one line, and does not start with a space or with = + - @.
  coefficients: &coefficients
    type: array
    minItems: 1
    maxItems: 6
    items: {type: array, minItems: 2, items: {type: number}}
  mixture: &mixture
    type: array
    minItems: 1
    items:
      type: object
      additionalProperties: false
      required: [family]
      properties:
        family:
          type: string
          description: >-
            The standard form of the component: normal, t, laplace, uniform on (-1, 1), or any
            other continuous distribution of scipy.stats by its name there.
        shapes:
          type: array
          items: {type: number}
          description: The shape parameters of a distribution of scipy.stats, in its order.
        weight:
          <<: *positive
          default: 1
          description: The component's probability. A list's weights sum to 1.
        scale:
          <<: *positive
          default: 1
          description: Multiplies the standard form; for normal, the standard deviation.
        location: {type: number, default: 0, description: Added after scaling.}
        df: {<<: *positive, description: Degrees of freedom of a t component.}
        noncentrality: {type: number, description: Makes a t component noncentral.}
  arguments: &arguments
    type: object
    propertyNames:
      pattern: '^(?!(X|y|n|n_experts|seed)$)[A-Za-z][A-Za-z0-9_.]*$'
      description: >-
        An argument's name has letters, digits, dots and underscores, and is none of X, y, n,
        n_experts and seed, which the study passes.
  per_method: &per_method {type: object, propertyNames: *method, additionalProperties: *count}

properties:
  results:
    type: string
    pattern: '^[^{}]+$'
    description: The output folder, relative to the working directory, with no braces in its name.
  seed:
    type: integer
    minimum: 0
    description: The master seed, from which every data set, start and fold is derived.
  replications:
    type: integer
    minimum: 2
    maximum: 1000000
    description: Data sets for each case and sample size.
  block_size:
    <<: *count
    description: The most replications of a case that one job fits. It changes no result.
  workers:
    anyOf: [*count, {const: auto}]
    description: >-
      Worker processes in a fitting job: a whole number from 1, or auto to share out the local
      cores (one on a cluster). It changes no result.
  methods:
    type: array
    items: *method
    minItems: 1
    uniqueItems: true
    description: The error families to compare.
  competitors:
    type: object
    description: Your own methods, each a row of Tables 1-3 under its name. Null removes one.
    propertyNames: *name
    additionalProperties:
      type: [string, object, "null"]
      pattern: '\.(py|R|r)$'
      description: &competitor A competitor is a .py or .R file that defines fit(X, y, n_experts, seed).
      additionalProperties: false
      required: [file]
      properties:
        file: {type: string, pattern: '\.(py|R|r)$', description: *competitor}
        with: {<<: *arguments, description: Further arguments of its fit.}
  competitor_time_limit:
    <<: *positive
    description: Seconds of wall time after which a competitor's fit is ended, and counts as failed.

  estimator:
    type: object
    additionalProperties: false
    description: Settings of MixtureOfExperts for every fit. Null keeps the estimator's default.
    properties:
      n_init: {<<: *starts, description: "Starts for each fit in the simulations: a whole number from 1, or auto."}
      init: {type: string, enum: [mixed, random], description: The kind of starts.}
      min_scale_fraction:
        type: object
        propertyNames: *method
        additionalProperties: {<<: *positive, type: [number, "null"]}
        description: >-
          Each method's lower bound on scales, as a fraction of the pilot residual scale. Null gives
          each expert a bound of its own.
      min_df: {<<: *positive, exclusiveMaximum: 200, description: The fewest degrees of freedom of t errors.}
      gate_bound:
        type: [number, "null"]
        exclusiveMinimum: 0
        description: The bound on the gate's root-mean-square log-odds, which holds a separated gate.
      gate_penalty:
        type: [string, "null"]
        enum: [firth, null]
        description: Null for the paper's maximum likelihood, or firth for a bias-reduced gate.
      max_iter: {type: [integer, "null"], minimum: 1, description: The most ECM iterations of a start.}
      tol: {type: [number, "null"], exclusiveMinimum: 0, description: The convergence tolerance.}

  criteria:
    type: object
    additionalProperties: false
    description: How BIC and ICL are defined.
    properties:
      npmle_parameters:
        type: string
        enum: [2S-1, 2S, S, "1"]
        description: Parameters counted for an NPMLE error distribution with S support points.
      entropy_weight:
        type: number
        minimum: 0
        description: ICL is BIC plus this multiple of the posterior's entropy. The usual one is 2.

  ami_normalization:
    type: string
    enum: [arithmetic, max]
    description: Table 2's AMI divides by the mean of the two entropies, or by the larger. Both are stored.

  margins:
    type: object
    additionalProperties: false
    description: How the audit reads the paper's words, in percent.
    properties:
      nearly: {<<: *positive, description: 'The change that "little", "nearly" and "substantially" stand for.'}
      usually: {<<: *positive, maximum: 100, description: 'The frequency that "with high probability" stands for.'}
      practical: {type: number, minimum: 0, description: A smaller change is no difference of practical size.}

  plain_em:
    type: object
    additionalProperties: false
    description: The constants of plain EM from one random start, which the audit tries as a cause.
    properties:
      max_iterations: &plain_iterations {type: integer, minimum: 1, description: The most iterations.}
      least_gain: &plain_gain {<<: *positive, description: It stops when an iteration gains less log-likelihood.}
      least_share: &plain_share {<<: *positive, exclusiveMaximum: 1, description: A fit is discarded if an expert's share falls below this.}
  plain_em_variants:
    type: object
    additionalProperties: false
    description: Other values of those constants, tried one at a time on the Normal model.
    properties:
      max_iterations: {type: array, uniqueItems: true, items: *plain_iterations, description: Other limits on the iterations.}
      least_gain: {type: array, uniqueItems: true, items: *plain_gain, description: Other least gains.}
      least_share: {type: array, uniqueItems: true, items: *plain_share, description: Other least shares.}

  simulation:
    type: object
    additionalProperties: false
    description: The true model and the design of Simulations 1-3.
    properties:
      covariate_sd: {<<: *positive, description: Standard deviation of the independent Normal covariates.}
      gate_coefficients:
        <<: *coefficients
        description: The true gate's intercept and slopes, for each expert but the last.
      expert_coefficients:
        <<: *coefficients
        minItems: 2
        description: Each true expert's intercept and slopes.
      sample_sizes:
        type: array
        items: {type: integer, minimum: 10, maximum: 10000000}
        minItems: 1
        uniqueItems: true
        description: The sample sizes of Table 1.
      selection_size: {<<: *count, description: "The sample size of Tables 2 and 3, one of sample_sizes."}
      experts: {<<: *experts, description: The numbers of experts that BIC and ICL choose among.}
      label_matching:
        type: string
        enum: [experts, all]
        description: >-
          Table 1 pairs fitted and true experts so that the expert coefficients are closest
          (experts), or the gate and expert coefficients together (all).
      test_size: {<<: *count, maximum: 10000000, description: Test rows in each replication.}
      test_errors: {<<: *mixture, description: Every expert's errors in the test rows.}
      prediction:
        type: string
        enum: [mean, most_probable]
        description: Table 3 predicts with the gate-weighted mean, or the gate's most probable expert.

  cases:
    type: object
    description: The cases by name. Null removes one.
    propertyNames: *name
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      properties:
        errors:
          <<: *mixture
          type: [array, "null"]
          description: >-
            The error mixture of every expert that has none of its own beside it. It replaces all
            that an earlier file set for the case.
        draw:
          type: string
          pattern: '\.(py|R|r)$'
          description: A generator is a .py or .R file that defines draw(n, seed).
        with:
          <<: *arguments
          description: >-
            Further arguments of its draw. A list makes a case for each value, and several lists
            make their grid.
      patternProperties:
        '^expert[1-9]$':
          <<: *mixture
          type: [array, "null"]
          description: One expert's own error mixture.

  further_cases:
    type: object
    description: Both experts' errors in more cases, on which `extensions` compares the methods. Null drops one.
    propertyNames: *name
    additionalProperties: {<<: *mixture, type: [array, "null"]}

  other_methods:
    type: object
    additionalProperties: false
    description: The target that runs flexmix and our other families, at simulation.selection_size.
    properties:
      cases:
        type: array
        items: {type: string}
        minItems: 1
        uniqueItems: true
        description: The error cases to run. The default list skips any that `cases` has removed.
      replications: {<<: *count, minimum: 2, description: Data sets for each case in the comparison of families.}
      methods: {type: array, items: *method, minItems: 1, uniqueItems: true, description: The families to compare.}
      skewed_cases:
        type: object
        description: Both experts' errors in more cases, for the comparison of families. Null drops one.
        propertyNames: *name
        additionalProperties: {<<: *mixture, type: [array, "null"]}
      flexmix_replications:
        type: object
        additionalProperties: false
        description: Data sets for each case that flexmix fits.
        properties:
          five_starts: {<<: *count, description: With five starts and a strict rule for stopping.}
          defaults: {<<: *count, description: With one start and flexmix's own rules.}

  tone:
    type: object
    additionalProperties: false
    description: The tone perception analysis.
    properties:
      n_init: {<<: *starts, description: "Starts for each fit, all run to convergence: a whole number from 1, or auto."}
      experts: {<<: *experts, description: The numbers of experts in Table 4.}
      outliers:
        type: array
        minItems: 1
        items: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
        description: The added (stretchratio, tuned) points.
      plain_em_starts: {<<: *count, description: Single random starts that the audit tries on each fit.}
      scale_bounds:
        type: array
        items: *positive
        uniqueItems: true
        description: Fixed bounds on NPMLE's scales, in the response's units, that the audit tries on Table 4.
      reported_experts:
        type: object
        additionalProperties: false
        description: Each method's K in Table 5 and Figure 2; the paper's choice, or else 2.
        properties:
          tone: {<<: *per_method, description: For the original data.}
          tone_outliers: {<<: *per_method, description: With the outliers.}

  surveys:
    type: object
    description: The surveys, by the name of their output folder. Null removes one.
    propertyNames:
      pattern: '^[A-Za-z][A-Za-z0-9_]*$'
      description: A survey's name is a letter followed by letters, digits and underscores.
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      required: [files, response, covariates]
      properties:
        title: {<<: *name, description: "The survey's name in captions: one line, not starting with = + - @."}
        files:
          type: array
          items: {type: string, pattern: '^[^{}]+$', description: A path has no braces.}
          description: >-
            The data files, which are stacked. Only knhanes may have none, and then runs on
            synthetic rows.
        synthetic_rows:
          type: integer
          minimum: 300
          description: Synthetic people drawn when there are no files. About a tenth are incomplete.
        read:
          type: object
          additionalProperties: false
          description: How to read the files, where that cannot be detected.
          properties:
            encoding: {type: string, description: "The text encoding, such as cp949."}
            delimiter: {type: string, description: The character between a text file's cells.}
            decimal: {type: string, enum: [".", ","], description: The decimal mark.}
            sheet: {type: string, description: The sheet of an Excel file.}
            header_row: {<<: *count, description: "The row with the column names, from 1."}
            skip_rows: {type: array, items: *count, description: Rows to leave out.}
            missing: {type: array, items: {type: string}, description: More spellings of a missing value.}
            not_missing: {type: array, items: {type: string}, description: Spellings to keep as values.}
        design:
          type: [object, "null"]
          additionalProperties: false
          minProperties: 1
          description: >-
            The sampling design. It adds weighted.csv: the reported models refitted with the
            weights, with linearized standard errors. All other outputs stay unweighted.
          properties:
            weights: {type: string, description: The column of sampling weights.}
            strata: {type: string, description: The column of strata.}
            psu: {type: string, description: The column of primary sampling units within strata.}
            lonely_psu:
              type: string
              enum: [fail, adjust, certainty, average]
              description: What to do with a stratum that has one PSU. The default is fail.
        response:
          type: object
          additionalProperties: false
          required: [column]
          description: The numeric response, which is standardized.
          properties:
            column: &column {type: string, description: "The column in the file, in any letter case."}
            label: &label {<<: *name, description: "For tables and figures: one line, not starting with = + - @."}
        covariates:
          type: array
          minItems: 1
          description: The covariates of the gate and the experts. Numeric ones are standardized.
          items:
            type: object
            additionalProperties: false
            required: [column]
            properties:
              column: *column
              name: {<<: *name, description: "For result files: one line, not starting with = + - @."}
              label: *label
              levels:
                type: array
                minItems: 2
                description: Makes the covariate categorical. The first level is the reference.
                items:
                  type: object
                  additionalProperties: false
                  required: [code]
                  properties:
                    code: {description: "The value in the file, a number or text."}
                    name: {<<: *name, description: "The design column: one line, not starting with = + - @."}
                    label: *label
        experts: {<<: *experts, default: [1, 2, 3], description: The numbers of experts in Table 6.}
        reported_experts: {<<: *count, default: 2, description: The K of Table 7 and Figures 3-5.}
        n_init: {<<: *starts, default: 10, description: "Starts for each fit, also within folds: a whole number from 1, or auto."}
        folds: {type: integer, minimum: 2, default: 10, description: Folds of the cross-validation.}
        cluster_method:
          <<: *method
          description: >-
            The method whose clusters Figures 3-4 show, and with which the others are aligned.
            By default npmle, or without it the last of `methods`.
        order_clusters_by:
          type: [string, "null"]
          default: null
          description: Number the experts by ascending mean of this covariate; null for descending size.
        box_plots:
          type: array
          items: {type: string}
          description: The numeric covariates of Figure 3; by default the first six.
        bar_plots:
          type: array
          items: {type: string}
          description: The categorical covariates of Figure 4; by default the first three.
