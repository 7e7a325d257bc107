"""Made-up studies with a known truth, and plain methods to measure against."""
