# Node-wise logistic lasso with glmnet, for bench_ising.py.
# Usage: Rscript bench_ising.R FOLDER THRESHOLD
# Reads spins.txt and lambdas.txt, writes glmnet.txt (response, predictor, λ number; from 0), prints CPU seconds.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
spins <- as.matrix(read.table(file.path(folder, "spins.txt")))
lambdas <- scan(file.path(folder, "lambdas.txt"), quiet = TRUE)
predictors <- 2 * spins
nodes <- seq_len(ncol(spins))

regress <- function(node) {
  glmnet(predictors[, -node], spins[, node], family = "binomial", lambda = lambdas,
         standardize = FALSE, thresh = as.numeric(arguments[2]))$beta
}
invisible(regress(1))
seconds <- sum(system.time(paths <- lapply(nodes, regress))[c("user.self", "sys.self")])

found <- lapply(nodes, function(node) {
  stopifnot(ncol(paths[[node]]) == length(lambdas))
  at <- which(as.matrix(paths[[node]]) != 0, arr.ind = TRUE)
  cbind(rep(node, nrow(at)), nodes[-node][at[, 1]], at[, 2]) - 1
})
write.table(do.call(rbind, found), file.path(folder, "glmnet.txt"), row.names = FALSE, col.names = FALSE)
cat(seconds)
