# susieR on FOLDER/X (bytes of float32, features x samples) and FOLDER/y; writes FOLDER/sets.tsv.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
X <- matrix(readBin(file.path(folder, "X"), "double", n * p, size = 4), n, p)
y <- readBin(file.path(folder, "y"), "double", n)
seconds <- system.time(fit <- susieR::susie(X, y, L = as.integer(arguments[4])))[["elapsed"]]
sets <- fit$sets$cs
members <- data.frame(set = rep(seq_along(sets), lengths(sets)), column = as.integer(unlist(sets)) - 1L)
write.table(members, file.path(folder, "sets.tsv"), sep = "\t", row.names = FALSE)
cat(seconds)
