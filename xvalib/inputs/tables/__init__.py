"""The input tables, as a snapshot."""
