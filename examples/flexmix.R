# A competitor in R: Normal experts with a logistic gate, by the package flexmix.
# Debian calls it r-cran-flexmix, and conda-forge r-flexmix. See docs/competitors.md.
suppressMessages(library(flexmix))

# minprior = 0 keeps small experts, which flexmix would otherwise remove.
fit <- function(X, y, n_experts, seed, starts = 5,
                control = list(minprior = 0, tolerance = 1e-8, iter.max = 500)) {
  model <- stepFlexmix(
    reformulate(colnames(X), "y"),
    data = data.frame(X, y), k = n_experts, nrep = if (n_experts > 1) starts else 1,
    concomitant = if (n_experts > 1) FLXPmultinom(reformulate(colnames(X))) else FLXPconstant(),
    control = control, verbose = FALSE
  )
  if (model@k < n_experts) stop("flexmix removed a small expert.")
  experts <- t(parameters(model))[, seq_len(1 + ncol(X)), drop = FALSE]  # less the column of SDs
  gate <- t(parameters(model, which = "concomitant"))  # against the first expert
  list(
    expert_coefficients = experts,
    gate_coefficients = if (n_experts > 1) sweep(gate, 2, gate[n_experts, ])[-n_experts, ],
    posterior = posterior(model),
    log_likelihood = model@logLik,
    n_parameters = model@df
  )
}
