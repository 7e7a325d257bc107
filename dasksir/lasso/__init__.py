"""Cross-validated penalised regression over all features, by working sets and KKT passes."""
