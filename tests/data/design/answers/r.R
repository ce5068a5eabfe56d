# R 4.2.2's answers for the formulas of ../grammar.py, which runs this.
#
# A column space is stored as its rank and as u'Pu, u'Pv and v'Pv, where P projects on it and u and
# v are random vectors: two spaces that differ almost surely differ in these.
library(splines)
files <- commandArgs(trailingOnly = TRUE)
table <- read.csv(files[1], check.names = FALSE)
table$flag <- table$flag == "True"
table$h <- factor(table$h, levels = c("never", "low", "high"))
fitted_rows <- seq_len(as.integer(files[2]))
probes <- as.matrix(table[fitted_rows, c("probe1", "probe2")])
table$probe1 <- table$probe2 <- NULL

# spmoe's two additions to R.
center <- function(x) scale(x, scale = FALSE)
C <- function(x, ref) if (missing(ref)) factor(x) else relevel(factor(x), ref)

answer <- function(text) {
  fit <- suppressWarnings(lm(as.formula(text), table[fitted_rows, ]))
  X <- model.matrix(fit)
  u <- probes[as.integer(rownames(X)), ]
  projected <- crossprod(u, qr.fitted(qr(X), u))
  # predict() recomputes a nested scale() on the new rows, and aliased columns leave it arbitrary.
  comparable <- fit$rank == ncol(X) && !grepl("center\\(|scale\\(y", text)
  predicted <- if (comparable) sum(predict(fit, table[-fitted_rows, ])) else NA
  values <- c(fit$rank, projected[c(1, 2, 4)], sum(residuals(fit)^2), predicted)
  paste(c(text, signif(values, 9)), collapse = "\t")
}
header <- "formula\trank\tuPu\tuPv\tvPv\trss\tpredicted"
writeLines(c(header, vapply(readLines(files[3]), answer, "")), files[4])
