"""Figures on how right the answers are. Their runs go side by side."""
