"""The default model, t = covariates + Z(b + u) + noise, and the sampler of its posterior."""
