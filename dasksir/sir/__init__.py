"""Sliced inverse regression: slicing, the eigen step, and the methods built on them."""
