# The program that calls a user's `fit` or `draw` in R, with base R alone. runner.py describes the
# lines that it reads and writes. It runs below the global environment, where the user's file may
# define a `t` or a `c` of its own.
local(envir = new.env(parent = baseenv()), {
  path <- commandArgs(trailingOnly = TRUE)[1]
  name <- commandArgs(trailingOnly = TRUE)[2]
  keys <- commandArgs(trailingOnly = TRUE)[-(1:2)]
  options(warn = 1)  # R would keep the warnings until it ends, which is by a signal
  line <- NULL  # of the user's file, where an error arose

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
    if (!exists(name, globalenv(), mode = "function", inherits = FALSE)) {
      stop(basename(path), " defines no function ", name, ".")
    }
    c("ready", attr(get(name, globalenv()), "srcref")[1])
  }

  field <- function(key, value) {
    if (is.data.frame(value)) value <- as.matrix(value)
    if (!is.numeric(value) && !is.logical(value)) stop(key, " must be a number or a matrix of numbers.")
    shape <- if (is.null(dim(value))) length(value) else dim(value)
    by_rows <- as.double(if (is.matrix(value)) t(value) else value)
    by_rows[is.na(by_rows)] <- NaN
    bytes <- paste(writeBin(by_rows, raw(), endian = "little"), collapse = "")
    paste(key, paste(shape, collapse = "x"), bytes)
  }

  fit_arguments <- function(numbers) {
    n <- numbers[1]
    p <- numbers[2]
    X <- matrix(numbers[4 + seq_len(n * p)], n, p, byrow = TRUE, dimnames = list(NULL, paste0("x", 1:p)))
    list(X, numbers[4 + n * p + seq_len(n)], as.integer(numbers[3]), as.integer(numbers[4]))
  }

  call_with <- function(request) {
    parts <- strsplit(request, "\t", fixed = TRUE)[[1]]
    numbers <- as.numeric(strsplit(parts[2], " ", fixed = TRUE)[[1]])
    given <- if (name == "draw") as.list(as.integer(numbers)) else fit_arguments(numbers)
    set.seed(given[[length(given)]])
    # By name, or a message about the call would spell out the data.
    names(given) <- if (name == "draw") c("n", "seed") else c("X", "y", "n_experts", "seed")
    arguments <- c(lapply(names(given), as.name), eval(str2lang(parts[1]), baseenv()))
    started <- proc.time()
    result <- do.call(name, arguments, envir = list2env(given, parent = globalenv()))
    seconds <- sum((proc.time() - started)[1:2])
    if (!is.list(result)) stop(name, " must return a named list, not ", class(result)[1], ".")
    known <- Filter(function(key) !is.null(result[[key]]), keys)
    unknown <- sprintf("? %s", gsub("\\s+", " ", setdiff(names(result), keys)))
    c("result", field("<seconds>", seconds), vapply(known, function(key) field(key, result[[key]]), ""), unknown)
  }

  # A connection for each request, since the user's code may close them all.
  next_request <- function() {
    requests <- file("stdin", "r")
    on.exit(close(requests))
    readLines(requests, 1)
  }

  loaded <- attempt(load_file())
  answer(loaded)
  while (loaded[1] == "ready" && length(request <- next_request())) {
    answer(attempt(call_with(request)))
  }
})
