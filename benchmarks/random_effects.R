# Times y ~ year + (1 + year | id). Arguments: the number of experts, then a CSV file. Prints CPU
# seconds and the log-likelihood: lme4's for one expert, and else that of one start of flexmix.
arguments <- commandArgs(trailingOnly = TRUE)
experts <- as.integer(arguments[1])
data <- read.csv(arguments[2])
suppressMessages(library(if (experts == 1) "lme4" else "flexmix", character.only = TRUE))

fit <- function(data, iterations = 1000) {
  if (experts == 1) {
    return(as.numeric(logLik(lmer(y ~ year + (1 + year | id), data, REML = FALSE))))
  }
  model <- FLXMRlmm(random = ~ 1 + year)
  flexmix(y ~ year | id, data, k = experts, model = model, control = list(iter.max = iterations))@logLik
}

set.seed(1)
invisible(suppressMessages(fit(head(data, 300), iterations = 2)))  # loads and compiles R's code
repeats <- if (experts == 1 && nrow(data) < 5000) 5 else 1
time <- system.time(for (each in seq_len(repeats)) value <- suppressMessages(fit(data)))
cat((time[["user.self"]] + time[["sys.self"]]) / repeats, format(value, digits = 15), "\n")
