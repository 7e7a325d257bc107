# What contestant.py does, for glmnet. The mode "recipe" is the paper's: a cross-validated Lasso for
# each of the H pseudo-responses, then two-means on the adjusted eigenvalues.
arguments <- commandArgs(trailingOnly = TRUE)
mode <- arguments[2]
numbers <- function(name, what, size) {
  path <- file.path(arguments[1], name)
  readBin(path, what, file.size(path) / size, size)
}
y <- numbers("y", "double", 4)
X <- matrix(numbers("X", "double", 4), length(y))
folds <- numbers("folds", "integer", 4) + 1
now <- function() proc.time()[["elapsed"]]
suppressMessages(library(glmnet))
cat("timing starts\n")
flush(stdout())
warm <- now()
on_two_cores <- function(items, work) parallel::mclapply(items, work, mc.cores = 2)

if (mode == "recipe") {
  slices <- ceiling(rank(y) * 20 / length(y))
  means <- rowsum(X, slices) / as.vector(table(slices))
  spectrum <- eigen(tcrossprod(means) / 20, symmetric = TRUE)
  values <- pmax(spectrum$values, 1e-8)
  betas <- simplify2array(on_two_cores(1:20, function(k) {
    # The last eigenvector is constant after centring, and has nothing to fit.
    if (k == 20) return(numeric(ncol(X)))
    response <- spectrum$vectors[slices, k] * sqrt(20 / values[k])
    as.vector(coef(cv.glmnet(X, response, foldid = folds), s = "lambda.min"))[-1]
  }))
  adjusted <- values * sqrt(colSums(betas^2))
  clusters <- kmeans(adjusted, range(adjusted))$cluster
  result <- list(coef = betas[, clusters == 2], penalty = 0)
} else {
  # cv.glmnet's own steps, since its parallel mode needs a package that Debian's glmnet lacks.
  fits <- on_two_cores(0:10, function(k) {
    if (k == 0) glmnet(X, y) else glmnet(X[folds != k, ], y[folds != k])
  })
  whole <- fits[[1]]
  errors <- sapply(1:10, function(k) {
    colSums((y[folds == k] - predict(fits[[k + 1]], X[folds == k, ], s = whole$lambda))^2)
  })
  best <- which.min(rowSums(errors))
  result <- list(coef = whole$beta[, best], penalty = whole$lambda[best])
}
seconds <- now() - warm
writeBin(as.vector(result$coef), file.path(arguments[1], "coef"))
cat(sprintf('{"seconds": %f, "penalty": %.12f}\n', seconds, result$penalty))
