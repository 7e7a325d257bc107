"""A calibrated test of each feature, against what the fit leaves of the latent trait."""
