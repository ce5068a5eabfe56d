# flexmix as it comes: one random start, and its own rules for stopping and for small experts.
source("flexmix.R")

thorough_fit <- fit
fit <- function(X, y, n_experts, seed) thorough_fit(X, y, n_experts, seed, starts = 1, control = NULL)
