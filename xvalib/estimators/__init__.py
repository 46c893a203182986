"""Regression, tail measures and error estimates."""
