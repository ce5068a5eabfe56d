# The program that calls an R competitor's `fit`, with base R alone. runner.py describes the lines
# that it reads and writes.
local({
  path <- commandArgs(trailingOnly = TRUE)[1]
  keys <- c("expert_coefficients", "gate_coefficients", "posterior", "log_likelihood", "n_parameters")
  line <- NULL  # of the competitor's file, where an error arose

  answer <- function(fields) {
    force(fields)
    while (sink.number() > 0) sink()
    cat("\n<spmoe-answer>\t", paste(fields, collapse = "\t"), "\n", sep = "")
    flush(stdout())
  }

  note_line <- function(error) {
    for (call in sys.calls()) {
      place <- attr(call, "srcref")
      if (identical(attr(place, "srcfile")$filename, basename(path))) line <<- place[1]
    }
  }

  # The fields that `action` gives, or those of its error.
  attempt <- function(action) {
    line <<- NULL
    tryCatch(withCallingHandlers(action, error = note_line), error = function(error) {
      place <- if (!is.null(line)) sprintf(" (%s, line %d)", basename(path), line)
      c("error", gsub("\\s+", " ", paste0("Error: ", conditionMessage(error), place)))
    })
  }

  load_file <- function() {
    # In the file's own folder, so that it can source() its neighbours.
    before <- setwd(dirname(path))
    on.exit(setwd(before))
    statements <- parse(basename(path), keep.source = TRUE)
    for (i in seq_along(statements)) {
      line <<- attr(statements, "srcref")[[i]][1]
      eval(statements[[i]], globalenv())
    }
    line <<- NULL
    if (!exists("fit", globalenv(), mode = "function", inherits = FALSE)) {
      stop(basename(path), " defines no function fit(X, y, n_experts, seed).")
    }
    "ready"
  }

  field <- function(key, value) {
    if (is.data.frame(value)) value <- as.matrix(value)
    if (!is.numeric(value) && !is.logical(value)) stop(key, " must be a number or a matrix of numbers.")
    shape <- if (is.null(dim(value))) length(value) else dim(value)
    by_rows <- as.double(if (is.matrix(value)) t(value) else value)
    by_rows[is.na(by_rows)] <- NaN
    paste(c(key, paste(shape, collapse = "x"), sprintf("%.17g", by_rows)), collapse = " ")
  }

  fit_request <- function(request) {
    numbers <- as.numeric(strsplit(request, " ", fixed = TRUE)[[1]])
    n <- numbers[1]
    p <- numbers[2]
    X <- matrix(numbers[4 + seq_len(n * p)], n, p, byrow = TRUE, dimnames = list(NULL, paste0("x", 1:p)))
    y <- numbers[4 + n * p + seq_len(n)]
    set.seed(numbers[4])
    started <- proc.time()
    result <- get("fit", globalenv())(X, y, as.integer(numbers[3]), as.integer(numbers[4]))
    seconds <- sum((proc.time() - started)[1:2])
    if (!is.list(result)) stop("fit must return a named list, not ", class(result)[1], ".")
    given <- Filter(function(key) !is.null(result[[key]]), keys)
    c("result", field("seconds", seconds), vapply(given, function(key) field(key, result[[key]]), ""))
  }

  loaded <- attempt(load_file())
  answer(loaded)
  requests <- file("stdin", "r")
  while (loaded[1] == "ready" && length(request <- readLines(requests, 1))) {
    answer(attempt(fit_request(request)))
  }
})
