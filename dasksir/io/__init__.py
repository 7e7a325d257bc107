"""File formats: matrices, sample tables and the store."""
