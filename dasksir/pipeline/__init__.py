"""One run: its inputs, cluster, checkpoints and outputs."""
