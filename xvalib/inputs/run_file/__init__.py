"""The run file and its overrides, as validated settings."""
