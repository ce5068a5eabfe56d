# The keys of the targets outside the default run.
$defs:
  replications: &replications {type: integer, minimum: 2, maximum: 1000000}
  positive: &positive {type: number, exclusiveMinimum: 0}
  cases: &cases
    type: array
    items: {type: string}
    minItems: 1
    uniqueItems: true
    description: The error cases to run. The default list skips any that `cases` has removed.

properties:
  precise:
    type: object
    additionalProperties: false
    description: The simulations with more replications, to decide the paper's claims.
    properties:
      replications: {<<: *replications, description: "Data sets for each case and size, the main study's first."}
      plain_em_replications:
        <<: *replications
        description: Data sets, beyond the main study's, on which the audit's plain EM is confirmed.

  extensions:
    type: object
    additionalProperties: false
    description: Studies beyond the paper. Table 1 with the Firth gate follows the main study's settings.
    properties:
      cases: *cases
      replications: {<<: *replications, description: Data sets for each case.}
      sample_size: {type: integer, minimum: 20, description: Rows in each data set.}
      level: {<<: *positive, exclusiveMaximum: 1, description: The intervals' nominal coverage.}
      n_bootstrap: {type: integer, minimum: 10, description: Resamples in each bootstrap.}
      new_rows: {type: integer, minimum: 1, description: New responses to test prediction intervals on.}
      procedures:
        type: array
        minItems: 1
        uniqueItems: true
        description: The ways of making intervals that are compared.
        items:
          type: object
          additionalProperties: false
          required: [method]
          properties:
            method: {type: string, $ref: "#/$defs/family", description: The error family.}
            gate_penalty:
              type: [string, "null"]
              enum: [firth, null]
              default: null
              description: Null for maximum likelihood, or firth.
            bootstrap:
              type: boolean
              default: false
              description: Use the bootstrap in place of the observed information.
      method: {type: string, $ref: "#/$defs/family", description: The error family for censored and grouped rows.}
      censored_shares:
        type: array
        items: {type: number, minimum: 0, maximum: 0.9}
        minItems: 1
        uniqueItems: true
        description: The expected shares of responses that are cut off at an upper limit.
      group_size: {type: integer, minimum: 2, description: Rows in each group of the grouped data.}
      shrinkage:
        <<: *positive
        description: Multiplies the true coefficients of the grouped data, so that the experts overlap.
      default_choice:
        type: object
        additionalProperties: false
        description: What spmoe.fit chooses by default under skewed errors. Its true model is its own.
        properties:
          replications: {type: integer, minimum: 1, description: Data sets for each error distribution and true K.}
          sample_size: {type: integer, minimum: 100, description: Rows in each data set.}
      calibration:
        type: object
        additionalProperties: false
        description: The default's intervals, error and choice of K, from few rows to many.
        properties:
          replications: {<<: *replications, description: Data sets for each cell and error distribution.}
          cells:
            type: array
            minItems: 1
            uniqueItems: true
            description: The true experts (1 or 2), the coefficients of each, and the rows for each coefficient.
            items:
              type: array
              minItems: 3
              maxItems: 3
              prefixItems: [{enum: [1, 2]}, {type: integer, minimum: 2}, {type: integer, minimum: 2}]
      richer_terms:
        type: object
        additionalProperties: false
        description: Whether the default tells subpopulations from curves, interactions and spreads.
        properties:
          replications: {type: integer, minimum: 1, description: Data sets for each truth.}
          interval_replications: {<<: *replications, description: Data sets for the coverage of a spread and a shared slope.}
          sample_size: {type: integer, minimum: 50, description: Rows in each data set.}
      random_effects:
        type: object
        additionalProperties: false
        description: Whether the default with random effects finds the classes of trajectories.
        properties:
          replications: {<<: *replications, description: Data sets for each truth.}
          people: {type: integer, minimum: 30, description: Groups in each data set.}
      missing_covariates:
        type: object
        additionalProperties: false
        description: Imputation beside its alternatives. Its true model is its own.
        properties:
          replications: {type: integer, minimum: 1, description: Data sets.}
          sample_size: {type: integer, minimum: 200, description: "Rows in each data set, complete or not."}
          imputations: {type: integer, minimum: 2, description: Imputations under the mixture.}

  sensitivity:
    type: object
    additionalProperties: false
    description: The simulations at simulation.selection_size, and the tone data, under other settings.
    properties:
      cases: *cases
      replications: {<<: *replications, description: "Data sets for each case, the main study's first."}
      entropy_weights:
        type: array
        items: {type: number, minimum: 0}
        uniqueItems: true
        description: Weights of the entropy in ICL to compare.
      variants:
        type: object
        description: Changes to `estimator`, each under its name in the tables. Null drops one.
        propertyNames:
          pattern: ^(?!As in the study$)
          description: That name belongs to the run with no change.
        additionalProperties:
          type: [object, "null"]
          additionalProperties: false
          properties:
            n_init:
              anyOf: [{type: integer, minimum: 1}, {const: auto}]
              description: "Starts, for the tone data too: a whole number from 1, or auto."
            init: {type: string, enum: [mixed, random], description: The kind of starts.}
            min_scale_fraction:
              type: object
              propertyNames: {$ref: "#/$defs/family"}
              additionalProperties: {<<: *positive, type: [number, "null"]}
              description: Each method's lower bound on scales, as a fraction of the pilot scale.
            min_df: {<<: *positive, exclusiveMaximum: 200, description: The fewest degrees of freedom.}
            gate_bound: {<<: *positive, description: The bound on the gate's log-odds.}

  theory:
    type: object
    additionalProperties: false
    description: NPMLE's error as the sample grows.
    properties:
      cases: *cases
      sizes:
        type: array
        minItems: 2
        description: Pairs of a sample size and its number of replications.
        items:
          type: array
          items: {type: integer, minimum: 2}
          minItems: 2
          maxItems: 2
