"""Figures from whole commands, one at a time: speed and memory, as ratios within one run."""
