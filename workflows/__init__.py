"""Commands that are run from a checkout, as `python -m workflows.NAME`."""
