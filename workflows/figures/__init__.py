"""Renews every figure and picture of the docs."""
