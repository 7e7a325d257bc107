"""Floors that keep quotients and logarithms finite where a value is zero, or is only rounding."""

TINY = 1e-300
"""Stands in for a zero divisor, or a zero under a logarithm."""
HUGE = 1 / TINY
"""Stands in for infinity among priorities."""
LEAST_LEFT = 1e-12
"""A perfect fit counts as leaving this much of a variance of 1."""
