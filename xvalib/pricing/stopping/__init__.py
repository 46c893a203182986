"""Optimal stopping: the solvers for one option with early exercise, which know nothing of the tree."""
