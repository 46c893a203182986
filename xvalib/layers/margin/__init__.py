"""Variation margin and initial margin."""
