# glmnet's Cox Lasso on FOLDER/train.tsv (time, event, features); prints the risks for test.tsv.
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) matrix(scan(file.path(folder, name), quiet = TRUE), length(readLines(file.path(folder, name))), byrow = TRUE)
train <- read("train.tsv")
set.seed(1)
fit <- glmnet::cv.glmnet(train[, -(1:2)], survival::Surv(train[, 1], train[, 2]), family = "cox", lambda.min.ratio = 0.2, nlambda = 30)
cat(predict(fit, read("test.tsv"), s = "lambda.min"))
