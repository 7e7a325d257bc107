"""A fitted model: making one, storing it, and scoring samples with it."""
