# A competitor in R: Normal experts with a logistic gate, by the package flexmix.
# Debian calls it r-cran-flexmix, and conda-forge r-flexmix. See docs/study/competitors.md.
suppressMessages(library(flexmix))

# minprior = 0 keeps small experts, which flexmix would otherwise remove.
fit <- function(X, y, n_experts, seed, starts = 5, std_errors = FALSE,
                control = list(minprior = 0, tolerance = 1e-8, iter.max = 500)) {
  model <- stepFlexmix(
    reformulate(colnames(X), "y"),
    data = data.frame(X, y), k = n_experts, nrep = if (n_experts > 1) starts else 1,
    concomitant = if (n_experts > 1) FLXPmultinom(reformulate(colnames(X))) else FLXPconstant(),
    control = control, verbose = FALSE
  )
  if (model@k < n_experts) stop("flexmix removed a small expert.")
  # Its gate is against the first expert, so that one goes last.
  order <- c(seq_len(n_experts)[-1], 1)
  experts <- t(parameters(model))[, seq_len(1 + ncol(X)), drop = FALSE]  # less the column of SDs
  result <- list(
    expert_coefficients = experts[order, ],
    gate_coefficients = if (n_experts > 1) t(parameters(model, which = "concomitant"))[-1, ],
    posterior = posterior(model)[, order],
    log_likelihood = model@logLik,
    n_parameters = model@df,
    converged = model@converged
  )
  # A singular Hessian costs the standard errors, and not the fit.
  refitted <- if (std_errors) try(refit(model), silent = TRUE)
  if (isS4(refitted)) {
    errors <- function(tables) do.call(rbind, lapply(tables, function(table) table[, "Std. Error"]))
    result$expert_std_errors <- errors(refitted@components[[1]])[order, ]
    if (n_experts > 1) result$gate_std_errors <- errors(refitted@concomitant)
  }
  result
}
