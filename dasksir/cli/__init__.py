"""The `dasksir` command."""
