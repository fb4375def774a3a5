# Writes the files beside it. Needs the packages Matrix, bit64 and SingleCellExperiment.
suppressMessages({library(Matrix); library(bit64); library(SingleCellExperiment)})
values <- outer(1:12, 1:4, function(i, j) (i * i * j + j) %% 7)
dimnames(values) <- list(paste0("s", 1:12), c("a", "b?", "c d", "\u00e9"))

local({
  counts <- values
  bytes <- as.raw(0:255)
  compiled <- compiler::cmpfun(function(x, ...) {
    twice <- function(y = x) if (y > 0) y * 2 else structure(y, z = 1i)
    for (i in 1:3) x <- twice(x) + twice(x)
    x
  })
  environment(compiled) <- .BaseNamespaceEnv
  others <- list(new.env(parent = emptyenv()), new("externalptr"), sum, `if`, asNamespace("stats"), 1:1e5 > 0,
                 as.character(1:3), sort(c(2, 1)), as.formula(paste("y ~", paste0("x", 1:1500, collapse = "+")), globalenv()))
  delayedAssign("promised", 1 + 1, globalenv(), others[[1]])
  save(bytes, compiled, others, counts, file = "workspace.rda", compress = "xz")
  save(bytes, compiled, others, counts, file = "ascii.rda", ascii = TRUE, version = 2, compress = "xz")
})

by_column <- as(values, "CsparseMatrix")
dgT <- as(by_column, "TsparseMatrix"); dgR <- as(by_column, "RsparseMatrix"); dge <- as(by_column, "denseMatrix")
ngC <- as(by_column, "nMatrix"); lgT <- as(by_column > 0, "TsparseMatrix")
large <- data.frame(id = as.integer64("9007199254740992") + 1:12, a = as.integer64(values[, 1] * 29e9), values[, -1],
                    row.names = NULL)
large$a[3] <- NA
save(dgT, dgR, dge, ngC, lgT, large, file = "classes.rda", compress = "xz")

plain <- SummarizedExperiment(list(counts = t(values), doubled = 2 * t(by_column)), rowData = DataFrame(symbol = LETTERS[1:4]),
                              colData = DataFrame(group = factor(rep(c("ill", "well"), 6))))
cells <- as(plain, "SingleCellExperiment")
ranged <- plain
rowRanges(ranged) <- setNames(GRanges("1", IRanges(1:4, 9), symbol = LETTERS[1:4]), colnames(values))
save(plain, cells, ranged, file = "experiments.rda", compress = "xz")

rated <- function(x) ordered(x %% 3, 0:2, c("never", "sometimes", "often"))
ratings <- data.frame(lapply(data.frame(values), rated), site = factor(c("north", "south", "west")), row.names = rownames(values))
ratings[2, 1] <- NA
staged <- data.frame(values, stage = rated(values[, 1] + 1:12))
save(ratings, staged, file = "ratings.rda", compress = "xz")
