# Usage: Rscript susier.R FOLDER TASKS ROWS VARIABLES L TOLERANCE
# Fits each task's file of doubles (X by column, then y), and writes its PIPs and credible sets beside it.
# Prints the seconds that all fits took, after one warm-up fit.
arguments <- commandArgs(trailingOnly = TRUE)
size <- as.numeric(arguments[-1])
rows <- size[2]
variables <- size[3]
invisible(susieR::susie(matrix(rnorm(500), 50), rnorm(50), L = 2))
seconds <- 0
for (task in seq_len(size[1])) {
  path <- file.path(arguments[1], task)
  table <- matrix(readBin(path, "double", rows * (variables + 1)), rows)
  X <- table[, seq_len(variables)]
  timing <- system.time(fit <- susieR::susie(X, table[, variables + 1], L = size[4], tol = size[5]))
  seconds <- seconds + timing[["elapsed"]]
  writeBin(as.numeric(fit$pip), paste0(path, ".pip"))
  writeLines(vapply(fit$sets$cs, function(set) paste0("x", set, collapse = " "), ""), paste0(path, ".sets"))
}
cat(seconds)
