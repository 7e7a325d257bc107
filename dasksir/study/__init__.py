"""What every solver starts from: the response, covariates, folds, and the design of X."""
