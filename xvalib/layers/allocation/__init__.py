"""Euler's rule: each netting set's and each trade's share of a figure is the figure's derivative to its size."""
