"""Paths: their dates, market scenarios and defaults, and the threads and memory that they use."""
