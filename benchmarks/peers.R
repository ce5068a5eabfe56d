# Times the R packages. Arguments: the task, the number of experts, then CSV files whose last
# column is the response. Prints, for each file, CPU seconds, the log-likelihood and whether a
# component is degenerate by spmoe's rule: a posterior mass below two rows per coefficient.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
experts <- as.integer(arguments[2])

fit_flexmix <- function(data, starts = 10) {
  covariates <- names(data)[-ncol(data)]
  # By default flexmix removes small components, and so may not return the K asked for.
  control <- if (task == "strict") list(minprior = 0, tolerance = 1e-8, iter.max = 1000)
  gate <- if (experts == 1) flexmix::FLXPconstant() else flexmix::FLXPmultinom(reformulate(covariates))
  fit <- flexmix::stepFlexmix(
    reformulate(covariates, names(data)[ncol(data)]),
    data = data, k = experts, nrep = if (experts == 1) 1 else starts, control = control,
    concomitant = gate, verbose = FALSE
  )
  c(fit@logLik, min(colSums(fit@posterior$scaled)) < 2 * ncol(data))
}

fit_mixsqp <- function(data, starts) {
  residual <- data[[1]]
  scales <- exp(seq(log(0.1), log(max(abs(residual))), length.out = 100))
  density <- outer(residual, scales, function(r, s) dnorm(r, sd = s))
  weights <- mixsqp::mixsqp(density, control = list(verbose = FALSE))$x
  c(sum(log(density %*% weights)), FALSE)
}

fit <- if (task == "scales") fit_mixsqp else fit_flexmix
suppressMessages(library(if (task == "scales") "mixsqp" else "flexmix", character.only = TRUE))
set.seed(1)
files <- arguments[-(1:2)]
invisible(fit(head(read.csv(files[1]), 200), starts = 3))  # loads and compiles R's code
for (file in files) {
  data <- read.csv(file)
  time <- system.time(value <- fit(data))
  cat(time[["user.self"]] + time[["sys.self"]], format(value, digits = 15), "\n")
}
