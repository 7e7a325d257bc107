"""Cross-validated penalised regression over all features, by candidates and KKT passes."""
